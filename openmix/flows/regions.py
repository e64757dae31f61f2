"""Named parts of a rectangle: a side, a smaller rectangle, or wherever a function is true."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..core import checks
from ..core.types import Array, Bounds

Region = Callable[[Array], Any]
SIDES = ("left", "right", "bottom", "top", "front", "back")


def regions(name: str, given: Any, bounds: Bounds) -> dict[str, Region]:
    """For each name, a test of points of shape (dim, n). None gives one region for each side."""
    if given is None:
        given = SIDES[: 2 * len(bounds)]
    if isinstance(given, list | tuple) and all(isinstance(side, str) for side in given):
        given = {side: side for side in given}
    if not isinstance(given, Mapping):
        given = {given if isinstance(given, str) else name.removesuffix("s"): given}
    if {"lost", "other"} & set(given):
        raise ValueError(f"{name} uses the name 'lost' or 'other', which results need. Choose another.")
    return {str(key): _region(f"{name}[{key!r}]", value, bounds) for key, value in given.items()}


def _region(name: str, given: Any, bounds: Bounds) -> Region:
    low, high = np.array(bounds).T[:, :, None]
    margin = 1e-9 * (high - low)
    if isinstance(given, str):
        axis, far = divmod(SIDES.index(checks.choice(name, given, SIDES[: 2 * len(bounds)])), 2)
        return lambda points: points[axis] >= high[axis] if far else points[axis] <= low[axis]
    if callable(given):
        test = given
    else:
        start, stop = np.array(checks.bounds(name, given, len(bounds))).T[:, :, None]

        def test(*position: Array) -> Any:
            return ((position >= start - 2 * margin) & (position <= stop + 2 * margin)).all(axis=0)

    def region(points: Array) -> Any:
        try:  # a point that has left counts as the nearest one inside
            return np.broadcast_to(np.asarray(test(*points.clip(low + margin, high - margin)), bool), points.shape[1])
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{name} failed on arrays ({error}). Write it as lambda x, y: (x < 1) & (y > 0)."
            ) from error

    return region


def outside(points: Array, bounds: Bounds) -> Any:
    """Which points of shape (dim, n) are past a side. Stranded ones, marked as not finite, are not."""
    low, high = np.array(bounds).T[:, :, None]
    return ((points < low) | (points > high)).any(axis=0) & np.isfinite(points[0])


def crossings(named: dict[str, Region], points: Array, gone: Any) -> dict[str, Any]:
    """Split the points that are `gone` between the regions; the first that fits has it, else "other"."""
    result, rest = {}, np.flatnonzero(gone)
    for name, region in named.items():
        here = region(points[:, rest])
        result[name], rest = rest[here], rest[~here]
    return {**result, "other": rest}
