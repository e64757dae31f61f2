"""Run a kernel over a span of time."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from ..core.types import Array, Mask, Move, Points
from .cache import load
from .recipe import Recipe

_STAGE_INSET = 16  # units in the last place of the time

_loaded = cache(load)


class NotFiniteError(FloatingPointError, ValueError):
    """A path met a velocity that is NaN or infinite, which is a fault of the formula."""


def mover(recipe: Recipe, values: Sequence[float], times: Array) -> Move:
    """A function that carries points in place through the step boundaries `times`, with the parameters' `values`."""
    fast = _Schedule(recipe, values, times)

    @cache
    def careful() -> _Schedule:
        """For the rare particle that passes the range of an inlined function, or of single precision."""
        return _Schedule(replace(recipe, bits=64, inline=False), values, times)

    def move(points: Points) -> None:
        failed = fast.run(points)
        if not failed.any():
            return

        again = np.ascontiguousarray(points[:, failed])
        lost = careful().run(again)
        if lost.any():
            start = tuple(again[:, lost.argmax()].round(6).tolist())
            raise NotFiniteError(
                f"The velocity is not finite on the path from {start}. Check the formula for a division by "
                "zero or a root of a negative number, or use a smaller step."
            )
        points[:, failed] = again

    return move


class _Schedule:
    """A kernel, with its steps and the table of its coefficients at the start, middle and end of each."""

    def __init__(self, recipe: Recipe, values: Sequence[float], times: Array) -> None:
        self.kernel = _loaded(recipe)
        self.precision = np.dtype(f"float{recipe.bits}")
        self.span = np.array(recipe.bounds[0], self.precision)

        steps = np.diff(times)
        self.steps = steps.astype(self.precision)

        # The first and last stages lie just inside their step, and so on its side of any switch.
        inset = np.sign(steps) * _STAGE_INSET * np.spacing(np.abs(times).max())
        stages = np.stack([times[:-1] + inset, times[:-1] + steps / 2, times[1:] - inset], axis=1)

        with np.errstate(all="ignore"):
            columns = self.kernel.coefficients(stages, *map(np.float64, values))
            self.table = np.empty((*stages.shape, len(columns)), self.precision)
            for number, column in enumerate(columns):
                self.table[..., number] = column

    def run(self, points: Points) -> Mask:
        """Carry the points, and say which failed. Those stay where they were."""
        dim, count = points.shape
        failed = np.zeros(count, bool)
        group = np.empty((dim + 1, self.kernel.WIDTH), self.precision)
        self.kernel.move(points, failed, group, self.steps, self.table, self.span)
        return failed
