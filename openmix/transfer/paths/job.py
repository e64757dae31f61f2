"""The map from start points to end points that a matrix needs, described alike for every kind of flow."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...core import wrap as wrapping
from ...core.grid import Grid
from ...core.types import Array, Mask, Points

Follow: TypeAlias = Callable[[Points], Array]
"""From starts of shape (dim, n), which it may overwrite, to ends of shape (outputs, n)."""


@dataclass(frozen=True, eq=False)
class Job:
    """About `samples` paths start in each box of `grid`, and end among the boxes of `target`.

    The first outputs are the position there. Any others are scaled so that a change of 1 matters as much as a box.

    Attributes
    ----------
    direct
        Integrates them with the user's step, without interpolation.
    refined
        Takes a fraction of that step, and returns a more accurate integrator, which gives NaN where no path can start.
    is_regular
        Which ends may be interpolated. Not, for instance, one that lies in a wall.
    batch
        The largest number of paths to integrate in one call.
    gains_by_locating
        Whether `refined` locates a discontinuity that `direct` steps over, and so is more accurate at the same step.
    importance
        The weight of each end's error, up to 1. It keeps a few inaccurate ends from loosening the tolerance for all.
    fewest
        With fewer particles, a trial would cost more than interpolation could save.
    seams
        The columns of boxes at which the ends are known to have a kink.
    """

    grid: Grid
    target: Grid
    samples: float
    direct: Follow
    refined: Callable[[float], Follow]
    is_regular: Callable[[Array], Mask]
    batch: int
    gains_by_locating: bool = False
    importance: Callable[[Array], Array] = lambda ends: np.ones(ends.shape[1])
    fewest: int = 25_000
    seams: tuple[int, ...] = ()

    def units(self, outputs: int) -> Array:
        """For each output, the change that counts as one box."""
        sides = self.target.sides
        return np.concatenate([sides, np.ones(outputs - len(sides))])

    def fold(self, ends: Array) -> Array:
        """Wrap ends into the target along its periodic axes, in place."""
        return wrapping.fold(ends, self.target.bounds, self.target.wrap)

    def shortest(self, differences: Array) -> Array:
        """Reduce differences between ends to their shortest periodic image, in place."""
        return wrapping.shortest(differences, self.target.bounds, self.target.wrap)

    def distances(self, ends: Array, reference: Array) -> Array:
        """In boxes, and at most 1: a particle that is further off is no more wrong than one in the next box."""
        in_boxes = self.shortest(ends - reference) / self.units(len(ends))[:, None]
        return np.fmin(np.linalg.norm(in_boxes, axis=0), 1)
