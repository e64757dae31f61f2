"""Molecular diffusion, as a random walk between short stretches of the flow (Strang splitting).

Every box uses the same walks. They come in mirror pairs, with exactly the mean and covariance of Brownian
motion, so few particles go a long way. Walks reflect at the walls. In a channel they also reflect at the
rear of the newest fluid and at the front of the fluid that stays, so a period's inflow and outflow are
what they would be without diffusion.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import fft, special

from ..core import checks
from ..core.grid import EARTH, Domain, Grid
from ..core.parallel import jit
from ..core.types import Array, Move
from ..flows.flow import Flow
from ..flows.function import Map
from ..markov.linear import serial
from .domains import lane_speeds

_CANDIDATES = 200


def _walks(within: Array, kicks: int, spread: Array, seed: int) -> Array:
    """Standard normal steps of shape (kicks, dim, samples), uncorrelated with the starting points.

    Of many such sets we keep the one whose ends, counted in boxes, are most nearly Gaussian. `spread` is their
    standard deviation in box sides.
    """
    (dim, samples), half, rng = within.shape, within.shape[1] // 2, np.random.default_rng(seed)
    room, offsets = max(0, min(half - dim, kicks * dim)), (within - within[:, ::-1]).T[:half]

    def candidate() -> Array:
        strata = rng.permuted(np.tile((np.arange(half) + 0.5) / half, (kicks * dim, 1)), axis=1).T
        modes = special.ndtri(0.5 + strata / 2) * rng.choice([-1, 1], strata.shape)
        modes[:, :room] = np.linalg.qr(np.c_[offsets, modes[:, :room]])[0][:, dim : dim + room]
        modes = np.r_[modes, np.zeros((samples % 2, kicks * dim)), -modes[::-1]]
        return (modes / modes.std(axis=0)).T.reshape(kicks, dim, samples)

    waves = np.concatenate([k * np.r_[np.eye(dim), np.ones((1, dim)) / dim**0.5] for k in (0.3, 1, 2)])
    squares, per_box = (waves**2).sum(axis=1), waves / np.maximum(spread, 1)
    exact = np.exp(-((per_box * spread) ** 2).sum(axis=1) / 2) * (np.sinc(per_box / (2 * np.pi)) ** 2).prod(axis=1)

    def error(modes: Array) -> float:
        moved = np.floor(within + modes[0] * spread[:, None])
        return float((((np.cos(per_box @ moved).mean(axis=1) - exact) / squares) ** 2).sum())

    with serial():
        best = min((candidate() for _ in range(max(1, min(_CANDIDATES, 100_000 // samples)))), key=error)
    # These are cosine modes in time, so the first, which is fixed first, is the whole displacement.
    return np.ascontiguousarray(fft.idct(best, axis=0, norm="ortho"))


@jit
def _cell(points: Any, k: int, first: int, lower: Any, scale: Any, shape: Any) -> int:
    cell = 0
    for axis in range(first, len(shape)):
        cell = cell * shape[axis] + min(max(int((points[axis, k] - lower[axis]) * scale[axis]), 0), shape[axis] - 1)
    return cell


@jit
def _kick(points: Any, signs: Any, steps: Any, box: Any, fine: Any, limits: Any, fluid: Any, spherical: bool) -> None:
    """`limits` holds the rear and the front along x, over the cells of `fine` across the channel."""
    lower, upper, scale, shape = box
    dim, samples = steps.shape
    for k in range(points.shape[1]):
        lane = _cell(points, k, 1, lower, fine[0], fine[1]) if len(limits) > 1 else 0
        inside = limits[lane, 0] <= points[0, k] <= limits[lane, 1]
        for axis in range(1, dim):
            inside &= lower[axis] <= points[axis, k] <= upper[axis]
        if not inside or (len(fluid) and not fluid[_cell(points, k, 0, lower, scale, shape)]):
            continue
        for axis in range(dim):
            low, high = (limits[lane, 0], limits[lane, 1]) if axis == 0 else (lower[axis], upper[axis])
            before, step = points[axis, k], signs[axis, k] * steps[axis, k % samples]
            after = before + (step / math.cos(math.radians(points[1, k])) if spherical and axis == 0 else step)
            if not low <= after <= high:
                turns = math.floor((after - low) / (high - low))
                after -= turns * (high - low)
                if turns % 2:  # the rest of the walk is mirrored too, so the result is the folded free walk
                    after, signs[axis, k] = low + high - after, -signs[axis, k]
            points[axis, k] = after
            # A step onto land, or sideways out of a curved front, is refused. That too keeps dye uniform.
            to = _cell(points, k, 1, lower, fine[0], fine[1]) if len(limits) > 1 else 0
            if not limits[to, 0] <= points[0, k] <= limits[to, 1] or (
                len(fluid) and not fluid[_cell(points, k, 0, lower, scale, shape)]
            ):
                points[axis, k] = before


def walker(
    flow: Flow,
    domain: Domain,
    mover: Callable[[float, float], Move],
    t0: float,
    diffusivity: float,
    within: Array,
    seed: int,
) -> Move:
    """One period of flow and diffusion, for particles laid out box by box as `within` says."""
    grid, period, kicks = domain.grid, flow.period, 1 if isinstance(flow, Map) else 20
    if within.shape[1] < 4:
        raise ValueError(f"samples={within.shape[1]} is too few for a random walk. Use 100 or so.")
    unit = math.radians(EARTH) if grid.spherical else 1.0
    if (own := (unit * grid.sides.max()) ** 2 / (12 * period)) > diffusivity:
        checks.warn(
            f"The grid's own diffusivity, about {own:.2g}, exceeds diffusivity={diffusivity:g}, so the result "
            f"shows the grid's. Use a box_size under {math.sqrt(12 * diffusivity * period) / unit:.2g}."
        )
    spread = math.sqrt(2 * diffusivity * period) / unit
    steps = _walks(within, kicks, spread / grid.sides, seed) * spread / math.sqrt(kicks)
    times = period * (np.arange(kicks) + 0.5) / kicks
    marks = [0, period, period] if kicks == 1 else [0, *times, period]  # a map can only be taken whole
    movers = [mover(t0 + a, t0 + b) for a, b in pairwise(marks)]
    lower, upper, shape = np.array(grid.lower, float), np.array(grid.upper, float), np.array(grid.shape)
    fine = Grid(grid.lower, grid.upper, (1, *(n * (32 if flow.dim == 2 else 4) for n in grid.shape[1:])))
    speeds = lane_speeds(flow, fine.centres[1:]).ravel() if domain.ends else np.zeros(1)
    speeds = speeds if np.ptp(speeds) else speeds[:1]
    geometry = (lower, upper, 1 / grid.sides, shape), (1 / fine.sides, np.array(fine.shape))
    limits = [np.c_[lower[0] + speeds * t, upper[0] - speeds * (period - t)] for t in times]
    fluid = np.empty(0, bool) if grid.fluid is None else grid.fluid.ravel()

    def move(points: Array) -> None:
        signs = np.ones(points.shape, np.int8)
        movers[0](points)
        for step, limit, onward in zip(steps, limits, movers[1:], strict=True):
            _kick(points, signs, step, *geometry, limit, fluid, grid.spherical)
            onward(points)

    return move
