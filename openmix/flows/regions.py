"""Named parts of a rectangle: a side, a smaller rectangle, or wherever a function is true."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core import wrap as wrapping
from ..core.types import Array, Bounds, Indices, Mask, Points

SIDES = ("left", "right", "bottom", "top", "front", "back")
SWALLOWED = 1e15
"""The x of a point that a map's sink has taken. It lies outside any window, and in no region."""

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
    return {str(key): region_of(f"{name}[{key!r}]", place, bounds) for key, place in places.items()}


def region_of(name: str, place: object, bounds: Bounds) -> Region:
    """Regions are partial functions, not closures, so that a flow can be pickled."""
    low, high = corners(bounds)
    margin = 1e-9 * (high - low)
    if isinstance(place, str):
        axis, is_far = divmod(SIDES.index(checks.choice(name, place, SIDES[: 2 * len(bounds)])), 2)
        return partial(_past_side, axis, bounds[axis][is_far], bool(is_far))
    if callable(place):
        return partial(_holds, name, place, low + margin, high - margin)
    first, last = corners(checks.bounds(name, place, len(bounds)))
    test = partial(_in_rectangle, first - 2 * margin, last + 2 * margin)
    return partial(_holds, name, test, low + margin, high - margin)


def _past_side(axis: int, level: float, is_far: bool, points: Points) -> Mask:
    return np.asarray(points[axis] >= level if is_far else points[axis] <= level)


def _in_rectangle(low: Array, high: Array, *position: Array) -> Mask:
    return np.asarray(np.all((position >= low) & (position <= high), axis=0))


def _holds(name: str, test: Callable[..., ArrayLike], low: Array, high: Array, points: Points) -> Mask:
    try:
        return np.broadcast_to(np.asarray(test(*points.clip(low, high)), bool), points.shape[1])
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} failed on arrays ({error}). Write it as lambda x, y: (x < 1) & (y > 0).") from error


def outside(points: Points, bounds: Bounds) -> Mask:
    """Which points are past a side. Those in a solid, which `Flow.marking` makes not finite, are not."""
    low, high = corners(bounds)
    return ((points < low) | (points > high)).any(axis=0) & np.isfinite(points[0])


def crossings(named: Mapping[str, Region], points: Points, gone: Mask) -> dict[str, Indices]:
    """Split the points that are `gone` between the regions; the first that fits has it, else "other"."""
    found: dict[str, Indices] = {}
    rest = np.flatnonzero(gone)
    for name, region in named.items():
        here = region(points[:, rest]) & (points[0, rest] != SWALLOWED)
        found[name] = rest[here]
        rest = rest[~here]
    return {**found, "other": rest}
