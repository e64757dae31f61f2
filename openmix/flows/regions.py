"""Named parts of a rectangle: a side, a smaller rectangle, or wherever a function is true."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core import wrap as wrapping
from ..core.types import Array, Bounds, Indices, Mask, Points

SIDES = ("left", "right", "bottom", "top", "front", "back")

Region: TypeAlias = Callable[[Points], Mask]
Place: TypeAlias = str | Sequence[Sequence[float]] | Callable[..., ArrayLike]
"""A region as a user gives it."""

Places: TypeAlias = Mapping[str, Place] | Sequence[str] | Place | None


def corners(bounds: Bounds) -> tuple[Array, Array]:
    """The lower and the upper corner, as columns that broadcast against points."""
    low, high = np.array(bounds).T[:, :, None]
    return low, high


def regions(name: str, given: Places, bounds: Bounds, wrap: str = "") -> dict[str, Region]:
    """A test for each region in the argument `name`. None gives one region for each side that does not wrap."""
    seams = [side for axis in wrapping.axes(wrap) for side in SIDES[2 * axis : 2 * axis + 2]]
    if given is None:
        given = [side for side in SIDES[: 2 * len(bounds)] if side not in seams]

    places: Mapping[str, object]
    if isinstance(given, Mapping):
        places = given
    elif isinstance(given, str):
        places = {given: given}
    elif isinstance(given, list | tuple) and all(isinstance(side, str) for side in given):
        places = {side: side for side in given}
    else:
        places = {name.removesuffix("s"): given}

    if {"lost", "other"} & set(places):
        raise ValueError(f"{name} uses the name 'lost' or 'other', which results need. Choose another.")
    for place in places.values():
        if isinstance(place, str) and place in seams:
            raise ValueError(
                f"{name} names the side {place!r}, which wrap={wrap!r} joins to its opposite, so it is no opening. "
                "Name another side, or change wrap."
            )
    return {str(key): _region(f"{name}[{key!r}]", place, bounds) for key, place in places.items()}


def _region(name: str, place: object, bounds: Bounds) -> Region:
    low, high = corners(bounds)
    margin = 1e-9 * (high - low)

    if isinstance(place, str):
        side = SIDES.index(checks.choice(name, place, SIDES[: 2 * len(bounds)]))
        axis, is_far = divmod(side, 2)
        if is_far:
            return lambda points: points[axis] >= high[axis]
        return lambda points: points[axis] <= low[axis]

    test = place if callable(place) else _rectangle(checks.bounds(name, place, len(bounds)), 2 * margin)

    def region(points: Points) -> Mask:
        nearest_inside = points.clip(low + margin, high - margin)
        try:
            return np.broadcast_to(np.asarray(test(*nearest_inside), bool), points.shape[1])
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{name} failed on arrays ({error}). Write it as lambda x, y: (x < 1) & (y > 0)."
            ) from error

    return region


def _rectangle(bounds: Bounds, margin: Array) -> Callable[..., Mask]:
    low, high = corners(bounds)
    return lambda *position: np.all((position >= low - margin) & (position <= high + margin), axis=0)


def outside(points: Points, bounds: Bounds) -> Mask:
    """Which points are past a side. Those in a solid, which `Flow.marking` makes not finite, are not."""
    low, high = corners(bounds)
    return ((points < low) | (points > high)).any(axis=0) & np.isfinite(points[0])


def crossings(named: Mapping[str, Region], points: Points, gone: Mask) -> dict[str, Indices]:
    """Split the points that are `gone` between the regions; the first that fits has it, else "other"."""
    found: dict[str, Indices] = {}
    rest = np.flatnonzero(gone)
    for name, region in named.items():
        here = region(points[:, rest])
        found[name] = rest[here]
        rest = rest[~here]
    return {**found, "other": rest}
