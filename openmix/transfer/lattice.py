"""Quasi-random particles: a lattice rule, shifted at random in each box so that every entry is unbiased."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..core import checks
from ..core.types import Array, Indices
from .domains import offsets
from .settings import Settings

CANDIDATES = 128  # the most generators a that are compared


@cache
def lattice(samples: int, dim: int) -> Array:
    """Korobov's points (k + 1/2) (1, a, a^2) / n modulo 1, of shape (dim, n), for the best of many a.

    Along each axis they are evenly spaced, and point k mirrors point n - 1 - k.
    """
    checks.memory(100.0 * dim * samples, f"samples={samples:,}", "Use fewer samples.")
    k = np.arange(samples)

    def points(a: int) -> Array:
        return np.outer(float(a) ** np.arange(dim) % (2 * samples), k + 0.5) / samples % 1

    def worst_error(a: int) -> float:
        """Of integrating smooth periodic functions; Sloan and Joe's criterion P2."""
        x = np.outer(float(a) ** np.arange(dim) % samples, k) / samples % 1
        return float(np.prod(1 + 2 * np.pi**2 * (x**2 - x + 1 / 6), axis=0).mean())

    usable = [a for a in range(1, samples + 1, 2) if math.gcd(a, samples) == 1]
    stride = math.ceil(len(usable) / CANDIDATES)
    return points(min(usable[::stride], key=lambda a: round(worst_error(a), 12)))


@dataclass(frozen=True)
class Scatter:
    """Places the particles `within` a box in many boxes. With a `seed`, each box shifts them by its own amount."""

    within: Array
    seed: int | None

    @classmethod
    def of(cls, settings: Settings, dim: int) -> "Scatter":
        if settings.layout == "midpoint":
            return cls(offsets("midpoint", settings.samples, dim, 0), None)
        return cls(lattice(settings.samples, dim), settings.seed)

    def __call__(self, index: Indices) -> Array:
        """From boxes' indices, of shape (dim, n), to particles' positions in boxes, of shape (dim, n * samples)."""
        shifts = np.zeros(index.shape) if self.seed is None else _shifts(index, self.seed)
        fractions = self.within[:, None, :] + shifts[:, :, None]
        fractions -= fractions >= 1
        fractions += index[:, :, None]
        return fractions.reshape(len(index), -1)


def _shifts(index: Indices, seed: int) -> Array:
    """Uniform numbers that depend on the seed and the box alone, and not on which boxes share a task."""
    state = np.full(index.shape[1], np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])
    for line in index:
        state = _scrambled(state + line.astype(np.uint64))
    return np.array([_scrambled(state + np.uint64(axis)) >> np.uint64(11) for axis in range(len(index))]) / 2.0**53


def _scrambled(state: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The mixing function of SplitMix64, with its published constants."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return state
