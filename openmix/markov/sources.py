"""What is fed to the inlet: stripes, a function of the coordinates, or an array."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..core import checks
from ..core.grid import Domain
from ..core.types import Array


@dataclass(frozen=True)
class Stripes:
    """Bands of -1 and +1 in turn, from `first` at the lower wall. `interfaces` are fractions of the width."""

    interfaces: tuple[float, ...]
    axis: str = "y"
    first: int = -1

    def profile(self, boxes: int) -> Array:
        """The mean over each of so many equal boxes across the channel."""
        marks = np.r_[0, self.interfaces, 1] * boxes
        integral = np.r_[0, np.cumsum(np.diff(marks) * self.first * (-1.0) ** np.arange(len(marks) - 1))]
        return np.diff(np.interp(np.arange(boxes + 1), marks, integral)).round(12)


Source = Stripes | Callable[..., ArrayLike] | ArrayLike


def stripes(n: int = 2, axis: str = "y") -> Stripes:
    """A source of `n` equal bands across `axis`, with the values -1, +1, -1, ... from the lower wall up.

    A box that an interface cuts gets its mean. An odd `n` gives the two colours unequal shares.

    >>> om.stripes(2).profile(4)
    array([-1., -1.,  1.,  1.])
    """
    n = checks.count("n", n)
    checks.memory(100.0 * n, f"n={n:,} stripes", "Use fewer.")
    return Stripes(tuple(k / n for k in range(1, n)), checks.choice("axis", axis, ("x", "y", "z")))


def concentration(name: str, given: Any, domain: Domain | None, states: int, where: Array | None = None) -> Array:
    """One finite value for each state, and 0 outside `where`. `name` is the argument that was given."""
    if domain is None:
        if isinstance(given, Stripes) or callable(given):
            raise ValueError(f"This chain has no grid, so {name} must be an array of {states} numbers.")
        values = _numbers(name, given)
        if values.shape not in ((), (states,)):
            raise ValueError(f"{name} has shape {values.shape}. Pass one number per state: ({states},).")
        values = np.broadcast_to(values, states)
    else:
        with np.errstate(all="ignore"):
            values = domain.grid.gather(_on_grid(name, given, domain, where))
    values = np.where(True if where is None else where > 0, values, 0.0)
    if not np.isfinite(values).all():
        raise ValueError(f"{name} holds NaN or infinity in {(~np.isfinite(values)).sum():,} boxes. Fill them.")
    return values


def _numbers(name: str, given: Any) -> Array:
    try:
        if isinstance(given, str) or given is None or np.iscomplexobj(given):
            raise TypeError
        return np.asarray(given, float)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"{name} gave a {type(given).__name__}, not real numbers. "
            "Pass om.stripes(n), a function of the coordinates or an array."
        ) from error


def _on_grid(name: str, given: Any, domain: Domain, where: Array | None) -> Array:
    grid = domain.grid
    if isinstance(given, Stripes):
        axis = grid.dims.index(checks.choice("The stripes' axis", given.axis, grid.dims))
        if len(given.interfaces) >= grid.shape[axis]:
            raise ValueError(f"{name} has more stripes than the grid has boxes across. Use a smaller box_size.")
        return np.moveaxis(np.moveaxis(np.zeros(grid.shape), axis, -1) + given.profile(grid.shape[axis]), -1, axis)
    # The inlet of a channel is its first few columns, and only there need a source be defined.
    columns = domain.ends if domain.ends and where is not None else grid.shape[0]
    part = (columns, *grid.shape[1:])
    if callable(given):
        x, *across = grid.centres
        try:
            values = _numbers(name, given(*np.meshgrid(x[:columns], *across, indexing="ij")))
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{name} failed as a function of the arrays {', '.join(grid.dims)}: {error}. "
                "Write it with NumPy, such as lambda x, y: np.where(y > 0.5, 1, -1)."
            ) from error
    else:
        if isinstance(given, xr.DataArray):
            given = given.transpose(*grid.dims, ..., missing_dims="ignore")
        values = _numbers(name, given)
    if values.shape == (grid.states,) and values.shape != grid.shape[1:]:
        return grid.scatter(values)
    if values.shape == grid.shape:
        return values
    if values.shape == (np.prod(part),):
        values = values.reshape(part)
    if values.shape not in ((), part, part[1:]):
        raise ValueError(
            f"{name} has shape {values.shape}. Pass values for the whole grid {grid.shape}, "
            + (f"for the inlet {part}, " if part != grid.shape else "")
            + f"or a profile across the channel {part[1:]}."
        )
    result = np.zeros(grid.shape)
    result[:columns] = values
    return result
