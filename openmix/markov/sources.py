"""What is fed to the inlet: stripes, a function of the coordinates, or an array."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..core import checks
from ..core.grid import Domain, Grid
from ..core.surfaces import Surface
from ..core.types import Array, Mask

NUDGE = 1e-9  # of a box. A source is read this far to one side of a surface, so that rounding does not pick the side.


@dataclass(frozen=True)
class Stripes:
    """Bands of -1 and +1 in turn, from `first` at the lower wall. `interfaces` are fractions of the width."""

    interfaces: tuple[float, ...]
    axis: str = "y"
    first: int = -1

    def profile(self, boxes: int) -> Array:
        """The mean over each of so many equal boxes across the channel."""
        marks = np.array([0, *self.interfaces, 1]) * boxes
        colours = self.first * (-1.0) ** np.arange(len(marks) - 1)

        integral_at_marks = np.concatenate([[0], np.cumsum(np.diff(marks) * colours)])
        integral_at_edges = np.interp(np.arange(boxes + 1), marks, integral_at_marks)
        return np.diff(integral_at_edges).round(12)


Pattern: TypeAlias = Stripes | Callable[..., ArrayLike] | ArrayLike
"""A concentration that varies from place to place."""

Source: TypeAlias = Pattern | Mapping[str, Pattern]
"""One pattern for all the inflow, or one for each named inlet."""


def stripes(n: int = 2, axis: str = "y") -> Stripes:
    """A source of equal bands, with the concentrations -1, +1, -1, ... from the lower wall up.

    Parameters
    ----------
    n
        The number of bands. An odd one gives the two colours unequal shares.
    axis
        The coordinate along which the bands alternate. A box that an interface cuts gets its mean.

    Examples
    --------
    >>> om.stripes(2).profile(4)
    array([-1., -1.,  1.,  1.])
    """
    n = checks.count("n", n)
    checks.memory(100.0 * n, f"n={n:,} stripes", "Use fewer.")
    return Stripes(tuple(k / n for k in range(1, n)), checks.choice("axis", axis, ("x", "y", "z")))


def concentration(name: str, given: object, domain: Domain | None, states: int, where: Mask | None = None) -> Array:
    """One finite value for each state, and 0 outside `where`. `name` is the argument that was given."""
    if domain is None:
        values = _without_grid(name, given, states)
    else:
        values = domain.grid.gather(_on_grid(name, given, domain, is_feed=where is not None))

    if where is not None:
        values = np.where(where, values, 0.0)
    return _finite(name, values)


def on_surface(name: str, given: object, domain: Domain, surface: Surface, where: Mask) -> Array:
    """One finite value for each cell of a surface, and 0 outside `where`."""
    grid = domain.grid
    if callable(given):
        on_faces = (surface.index + 0.5).clip(NUDGE, np.array(grid.shape)[:, None] - NUDGE)
        values = _called(name, given, grid, list(grid.point_at(on_faces)))
        if values.shape not in ((), where.shape):
            raise ValueError(f"{name} gave the shape {values.shape}. Return one value for each point that it gets.")
    else:
        values = grid.gather(_on_grid(name, given, domain, is_feed=True))[surface.beside]
    return _finite(name, np.where(where, values, 0.0))


def _finite(name: str, values: Array) -> Array:
    missing = int((~np.isfinite(values)).sum())
    if missing:
        raise ValueError(f"{name} holds NaN or infinity in {missing:,} boxes. Fill them.")
    return values


def _numbers(name: str, given: object) -> Array:
    complaint = TypeError(
        f"{name} gave a {type(given).__name__}, not real numbers. "
        "Pass om.stripes(n), a function of the coordinates or an array."
    )
    if isinstance(given, str) or given is None:
        raise complaint
    try:
        values = np.asarray(given)
        if np.iscomplexobj(values):
            raise complaint
        return values.astype(float)
    except (TypeError, ValueError) as error:
        raise complaint from error


def _called(name: str, function: Callable[..., object], grid: Grid, position: list[Array]) -> Array:
    try:
        with np.errstate(all="ignore"):
            return _numbers(name, function(*position))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} failed as a function of the arrays {', '.join(grid.dims)}: {error}. "
            "Write it with NumPy, such as lambda x, y: np.where(y > 0.5, 1, -1)."
        ) from error


def _without_grid(name: str, given: object, states: int) -> Array:
    if isinstance(given, Stripes) or callable(given):
        raise ValueError(f"This chain has no grid, so {name} must be an array of {states} numbers.")

    values = _numbers(name, given)
    if values.shape not in ((), (states,)):
        raise ValueError(f"{name} has shape {values.shape}. Pass one number per state: ({states},).")
    return np.broadcast_to(values, states).copy()


def _on_grid(name: str, given: object, domain: Domain, is_feed: bool) -> Array:
    """An array of the grid's shape. A channel's feed need only be defined on the columns of its inlet."""
    grid = domain.grid
    if isinstance(given, Stripes):
        return _striped(name, given, grid)

    at_inlet = is_feed and domain.ends > 0
    columns = domain.ends if at_inlet else grid.shape[0]
    if callable(given):
        x, *across = grid.centres
        if at_inlet and domain.surfaces:
            x = np.full(columns, grid.lower[0] + (columns - NUDGE) * grid.sides[0])
        values = _called(name, given, grid, list(np.meshgrid(x[:columns], *across, indexing="ij")))
    elif isinstance(given, xr.DataArray):
        values = _numbers(name, given.transpose(*grid.dims, ..., missing_dims="ignore"))
    else:
        values = _numbers(name, given)
    return _filled(name, values, grid, columns)


def _striped(name: str, given: Stripes, grid: Grid) -> Array:
    axis = grid.dims.index(checks.choice("The stripes' axis", given.axis, grid.dims))
    if len(given.interfaces) >= grid.shape[axis]:
        raise ValueError(f"{name} has more stripes than the grid has boxes across. Use a smaller box_size.")

    other_axes = tuple(other for other in range(len(grid.shape)) if other != axis)
    return np.broadcast_to(np.expand_dims(given.profile(grid.shape[axis]), other_axes), grid.shape)


def _filled(name: str, values: Array, grid: Grid, columns: int) -> Array:
    """Values for the states, the grid, its first `columns` or one cross-section, as an array of the grid's shape."""
    part = (columns, *grid.shape[1:])
    if values.shape == (grid.states,) and values.shape != grid.shape[1:]:
        return grid.scatter(values)
    if values.shape == grid.shape:
        return values

    if values.shape == (np.prod(part),):
        values = values.reshape(part)
    if values.shape not in ((), part, part[1:]):
        inlet = f"for the inlet {part}, " if part != grid.shape else ""
        raise ValueError(
            f"{name} has shape {values.shape}. Pass values for the whole grid {grid.shape}, "
            f"{inlet}or a profile across the channel {part[1:]}."
        )

    result = np.zeros(grid.shape)
    result[:columns] = values
    return result
