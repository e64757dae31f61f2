"""Run a kernel over a span of time."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from .cache import load
from .generate import Recipe

Array = NDArray[np.float64]


def mover(recipe: Recipe, values: Sequence[float], times: Array) -> Callable[[Array], None]:
    """A function that carries points of shape (dim, n), in place, through the step boundaries `times`."""
    steps = np.diff(times)
    # The first and last stages sit a hair inside their step, and so on its side of any switch.
    hair = np.sign(steps) * 16 * np.spacing(np.abs(times).max())
    stages = np.stack([times[:-1] + hair, times[:-1] + steps / 2, times[1:] - hair], axis=1)

    @cache
    def prepared(variant: Recipe) -> Callable[[Array], NDArray[np.bool_]]:
        kernel, real = load(variant), np.dtype(f"float{variant.bits}")
        with np.errstate(all="ignore"):
            columns = kernel.coefficients(stages, *map(np.float64, values))
            table = np.empty((*stages.shape, len(columns)), real)
            for k, column in enumerate(columns):
                table[..., k] = column
        schedule = steps.astype(real), table, np.array(variant.bounds[0], real)

        def run(points: Array) -> NDArray[np.bool_]:
            failed = np.zeros(points.shape[1], bool)
            kernel.move(points, failed, np.empty((len(points) + 1, kernel.WIDTH), real), *schedule)
            return failed

        return run

    fast = prepared(recipe)

    def move(points: Array) -> None:
        failed = fast(points)
        if not failed.any():
            return
        again = np.ascontiguousarray(points[:, failed])
        if (lost := prepared(replace(recipe, bits=64, inline=False))(again)).any():
            start = tuple(again[:, lost.argmax()].round(6).tolist())
            raise FloatingPointError(
                f"The velocity is not finite on the path from {start}. Check the formula for a division by "
                "zero or a root of a negative number, or use a smaller step."
            )
        points[:, failed] = again

    return move
