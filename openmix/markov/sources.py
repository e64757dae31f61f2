"""The one reader of sources: stripes, a function of the coordinates, an array, or a dict of these by inlet."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..core import checks
from ..core.types import Array, Bounds, Indices, Mask, Points

_FLAT = 0.01  # of its longest extent. An opening that extends less than this along an axis faces along it.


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

    def at(self, fractions: Array) -> Array:
        """The concentration at these fractions of the width."""
        return np.asarray(self.first * (-1.0) ** np.searchsorted(self.interfaces, fractions))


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
        The coordinate along which the bands alternate. A box that an interface cuts gets its mean. On an inlet that
        faces along y, the default gives bands that lie across the inlet.

    Returns
    -------
    Stripes
        A source, for a chain or a passage.

    Examples
    --------
    >>> om.stripes(2).profile(4)
    array([-1., -1.,  1.,  1.])
    """
    n = checks.count("n", n)
    checks.memory(100.0 * n, f"n={n:,} stripes", "Use fewer.")
    return Stripes(tuple(k / n for k in range(1, n)), checks.choice("axis", axis, ("x", "y", "z")))


@dataclass(frozen=True, eq=False)
class Sites:
    """The points at which a source is evaluated: a chain's states or faces, or the starts of a passage's paths."""

    points: Points
    weights: Array
    """The flux or the volume that each point stands for. A source need not be defined where it is 0."""

    bounds: Bounds
    rows: tuple[int, ...]
    """Stripes span the `bounds`, which the points resolve into so many rows along each axis."""

    across: str
    """The axes along which the points extend, such as "yz"."""

    dims: tuple[str, ...]
    from_array: Callable[[str, Array], Array]
    """From an argument's name and an array over `dims`, to a value for each point."""

    names: tuple[str, ...] = ()
    opening: Indices | None = None
    """The openings, and the number of the one that each point belongs to."""

    of_opening: Callable[[str], "Sites"] | None = None
    """The same points, for a pattern that is fed to one opening alone."""

    in_boxes: bool = False
    """Whether each point stands for a whole row, over which stripes are then averaged."""

    shape: tuple[int, ...] = (-1,)
    """The shape in which a function gets the coordinates."""

    @property
    def stripe_axis(self) -> str:
        """The axis along which stripes alternate by default."""
        return "y" if "y" in self.across or not self.across else self.across[0]

    def fractions(self, axis: str) -> Array:
        """How far each point lies between the bounds of an axis, from 0 to 1."""
        low, high = self.bounds["xyz".index(axis)]
        return np.asarray((self.points["xyz".index(axis)] - low) / (high - low))

    def row(self, axis: str) -> Indices:
        """Each point's row along an axis."""
        rows = self.rows["xyz".index(axis)]
        return (self.fractions(axis) * rows).astype(int).clip(0, rows - 1)


def axes_across(bounds: Bounds) -> str:
    """The axes along which an opening with these bounds extends."""
    extents = np.ptp(bounds, axis=1)
    return "".join(axis for axis, extent in zip("xyz", extents, strict=False) if extent > _FLAT * extents.max())


def concentrations(name: str, source: Source, sites: Sites) -> Array:
    """One finite value for each site. `name` is the argument that was given. An opening left out of a dict gets 0."""
    counts = sites.weights > 0
    if not isinstance(source, Mapping):
        return _finite(name, _values(name, source, sites), counts)

    if sites.of_opening is None:
        raise ValueError(f"{name} is a dict by opening, and there are no named openings here. Pass one pattern.")
    values = np.zeros(len(counts))
    for opening, pattern in source.items():
        number = sites.names.index(checks.choice(f"An opening in {name}", opening, sites.names))
        members = counts & (sites.opening == number)
        values += _finite(name, _values(name, pattern, sites.of_opening(opening)), members)
    return values


def _values(name: str, pattern: Pattern, sites: Sites) -> Array:
    if (isinstance(pattern, Stripes) or callable(pattern)) and not len(sites.points):
        raise ValueError(f"This chain has no grid, so {name} must be an array of {len(sites.weights)} numbers.")
    if isinstance(pattern, Stripes):
        return _striped(name, pattern, sites)
    if callable(pattern):
        return _called(name, pattern, sites)

    if isinstance(pattern, xr.DataArray):
        pattern = pattern.transpose(*sites.dims, ..., missing_dims="ignore")
    values = _numbers(name, pattern)
    return sites.from_array(name, values) if values.ndim else values


def _striped(name: str, stripes: Stripes, sites: Sites) -> Array:
    axis = sites.stripe_axis if stripes.axis == "y" else stripes.axis
    checks.choice("The stripes' axis", axis, tuple("xyz"[: len(sites.points)]))
    if axis not in sites.across and not sites.in_boxes:
        raise ValueError(
            f"The inlet does not extend along {axis}, so stripes cannot alternate that way. "
            f"Use om.stripes(n, axis={sites.stripe_axis!r})."
        )

    rows = sites.rows["xyz".index(axis)]
    if len(stripes.interfaces) >= (rows if sites.in_boxes else max(sites.rows)):
        raise ValueError(f"{name} has more stripes than there are boxes across. Use a smaller box_size.")
    return stripes.profile(rows)[sites.row(axis)] if sites.in_boxes else stripes.at(sites.fractions(axis))


def _called(name: str, function: Callable[..., object], sites: Sites) -> Array:
    coordinates = [along.reshape(sites.shape).copy() for along in sites.points]
    if _is_planar(function, sites):
        coordinates = coordinates[:2]
    arguments = ", ".join("xyz"[: len(coordinates)])
    try:
        with np.errstate(all="ignore"):
            values = _numbers(name, function(*coordinates))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} failed as a function of the arrays {arguments}: {error}. "
            f"Write it with NumPy, such as lambda {arguments}: np.where(x > 0.5, 1, -1)."
        ) from error

    if values.shape in ((), coordinates[0].shape):
        return values.ravel()
    return sites.from_array(name, values)


def _is_planar(function: Callable[..., object], sites: Sites) -> bool:
    """Whether a function of just x and y is given for a 2D case, whose points also have a z."""
    if len(sites.points) < 3 or np.ptp(sites.points[2]) > _FLAT * np.ptp(sites.points, axis=1).max():
        return False
    try:
        inspect.signature(function).bind(0, 0, 0)
    except TypeError:
        return True
    except ValueError:  # it has no signature
        return False
    return False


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


def _finite(name: str, values: Array, counts: Mask) -> Array:
    values = np.where(counts, values, 0.0)
    missing = int((~np.isfinite(values)).sum())
    if missing:
        raise ValueError(f"{name} holds NaN or infinity at {missing:,} points where there is fluid. Fill them.")
    return values
