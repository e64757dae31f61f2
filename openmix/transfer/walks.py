"""A set of random walks that all boxes share.

They come in antithetic pairs, with exactly the mean and covariance of Brownian motion, to reduce the sampling error.
"""

import numpy as np
import scipy  # which loads `fft` and `special` on first use

from ..core.types import Array
from ..markov.linear import serial

CANDIDATES = 200  # the most sets of walks that are compared


def standard_walks(within: Array, step_count: int, spread: Array, seed: int) -> Array:
    """Standard normal steps of shape (step_count, dim, samples), uncorrelated with the starting points `within` a box.

    Of many such sets we keep the one whose ends, counted in boxes, are most nearly Gaussian. `spread` is their
    standard deviation in box sides.
    """
    dim, samples = within.shape
    if samples < 4:
        raise ValueError(f"samples={samples} is too few for a random walk. Use 100 or so.")

    # The test is how a few waves decay. For a Gaussian that is exp(-k^2 s^2 / 2), times sinc^2 for the two binnings.
    directions = np.vstack([np.eye(dim), np.ones((1, dim)) / dim**0.5])
    waves = np.concatenate([k * directions for k in (0.3, 1, 2)])
    per_box = waves / np.maximum(spread, 1)
    gaussian = np.exp(-((per_box * spread) ** 2).sum(axis=1) / 2)
    exact = gaussian * (np.sinc(per_box / (2 * np.pi)) ** 2).prod(axis=1)

    def error(modes: Array) -> float:
        boxes_moved = np.floor(within + modes[0] * spread[:, None])
        decay = np.cos(per_box @ boxes_moved).mean(axis=1)
        return float((((decay - exact) / (waves**2).sum(axis=1)) ** 2).sum())

    rng = np.random.default_rng(seed)
    count = max(1, min(CANDIDATES, 100_000 // samples))
    with serial():
        best = min((_modes(within, step_count, rng) for _ in range(count)), key=error)

    # These are cosine modes in time, so the first, which is fixed first, is the whole displacement.
    return np.ascontiguousarray(scipy.fft.idct(best, axis=0, norm="ortho"))


def _modes(within: Array, step_count: int, rng: np.random.Generator) -> Array:
    """One candidate: stratified normal numbers for half the particles, and their negatives for the mirror half."""
    dim, samples = within.shape
    half = samples // 2
    count = step_count * dim

    strata = rng.permuted(np.tile((np.arange(half) + 0.5) / half, (count, 1)), axis=1).T
    modes = scipy.special.ndtri(0.5 + strata / 2) * rng.choice([-1, 1], strata.shape)

    # As many modes as there is room for are made orthogonal to the starting points, and to each other.
    room = max(0, min(half - dim, count))
    starts = (within - within[:, ::-1]).T[:half]
    orthogonal, _ = np.linalg.qr(np.hstack([starts, modes[:, :room]]))
    modes[:, :room] = orthogonal[:, dim : dim + room]

    mirrored = np.vstack([modes, np.zeros((samples % 2, count)), -modes[::-1]])
    return (mirrored / mirrored.std(axis=0)).T.reshape(step_count, dim, samples)
