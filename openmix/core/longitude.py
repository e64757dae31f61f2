"""Longitude is a circle: 305 and -55 are the same meridian."""

from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .types import Array

CIRCLE = 360.0

Degrees = TypeVar("Degrees", float, Array)


def turns(longitude: Degrees, near: float | Array) -> Degrees:
    """The whole circles, in degrees, that bring a longitude as near as can be to another."""
    return CIRCLE * np.round((near - longitude) / CIRCLE)  # type: ignore[no-any-return]


def eastward(bounds: ArrayLike) -> ArrayLike:
    """Bounds in which (178, -178) has become (178, 182). What is no list of pairs is left for `checks.bounds`."""
    try:
        pairs = np.array(bounds, float)
    except (TypeError, ValueError):
        return bounds
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not pairs.size or not pairs[0, 1] < pairs[0, 0]:
        return bounds

    pairs[0, 1] += CIRCLE
    return pairs.tolist()  # type: ignore[no-any-return]
