"""Lyapunov exponents, and the fractal dimension of a saddle's manifolds, from particles alone."""

import numpy as np
import xarray as xr

from ..core import checks
from ..core.grid import Grid
from ..core.parallel import progress
from ..core.types import Array
from ..flows.flow import Flow
from ..flows.stepping import batch, carry
from ..markov import fields
from ..transfer.domains import domain_of


def _carried(flow: Flow, points: Array, t0: float, t1: float, step: float) -> Array:
    moved = np.array(points, order="C")
    move = flow.marking(flow.mover(t0, t1, step, locate=True))
    carry(move, moved.reshape(-1, flow.dim), batch(abs(t1 - t0) / step))
    return moved


def _metric(grid: Grid, points: Array) -> Array:
    scale = np.ones_like(points)
    if grid.spherical:
        scale[..., 0] = np.cos(np.radians(points[..., 1]))
    return scale


def _gradient(flow: Flow, grid: Grid, points: Array, t0: float, t1: float, step: float) -> Array:
    """The flow map's Jacobians, by central differences. NaN where a path leaves the flow's data."""
    reach = 1e-8 * np.subtract(grid.upper, grid.lower).max()
    nudges = reach * np.eye(flow.dim)
    plus, minus = _carried(flow, points[:, None] + np.array([nudges, -nudges])[:, None], t0, t1, step)
    with np.errstate(invalid="ignore"):
        jacobian = (plus - minus) * _metric(grid, plus) / (2 * reach * _metric(grid, points)[..., None])
    jacobian[flow.stopped(plus).any(axis=1) | flow.stopped(minus).any(axis=1)] = np.nan
    return jacobian.transpose(0, 2, 1)


def ftle(
    flow: Flow, duration: float | None = None, t0: float = 0, box_size: float | None = None, step: float | None = None
) -> xr.DataArray:
    """The finite-time Lyapunov exponent, log(largest stretch) / abs(duration), at each box's centre.

    `duration` defaults to one period. Ridges mark stable manifolds, or unstable ones if it is negative. Where a
    path leaves a window or strands, the exponent is NaN, and a warning counts those boxes.

    >>> float(abs(om.ftle(om.double_gyre(alpha=0), box_size=1 / 8)).max().round(6))
    0.0
    """
    t0, step = checks.number("t0", t0), flow.step_size(step)
    if not (duration := flow.period if duration is None else checks.number("duration", duration)):
        raise ValueError("duration is 0. Pass a time to stretch over, such as one period.")
    domain = domain_of(flow, None if box_size is None else checks.number("box_size", box_size, above=0))
    grid = domain.grid
    checks.memory(300.0 * flow.dim * grid.states, f"An FTLE field of {grid.states:,} boxes", "Use a larger box_size.")
    jacobian = _gradient(flow, grid, grid.positions.T, t0, t0 + duration, step)
    known, exponents = np.isfinite(jacobian).all(axis=(1, 2)), np.full(grid.states, np.nan)
    exponents[known] = np.log(np.linalg.norm(jacobian[known], 2, axis=(1, 2))) / abs(duration)
    if not known.all():
        checks.warn(f"The paths from {(~known).sum():,} boxes leave the window or strand. Their exponents are NaN.")
    return fields.field(domain, exponents, "FTLE")


def _box_dimension(points: Array, grid: Grid) -> float:
    """The slope of log(boxes that hold a point) against log(boxes across), over the last three doublings.

    Refining stops at ten points a box, after which boxes would be empty only for want of points.
    """
    scaled = (points - grid.lower) / np.subtract(grid.upper, grid.lower).min()
    across, occupied = np.round(2 ** np.arange(1, 11, 0.5)), list[int]()
    for n in across:
        count = len(np.unique((scaled * n).astype(int) @ [2**32, 1]))
        if len(occupied) >= 7 and 10 * count > len(points):
            break
        occupied.append(count)
    return float(np.polyfit(np.log(across[: len(occupied)][-7:]), np.log(occupied[-7:]), 1)[0])


def manifold_dimension(flow: Flow, periods: int = 10, particles: int = 2_000_000, seed: int = 0) -> dict[str, float]:
    """The box-counting dimension of a 2D saddle's manifolds, and what the Kantz-Grassberger relation predicts.

    Of particles sprinkled evenly, those that stay for `periods` start near the `stable` manifold and end near the
    `unstable` one. Boxes are counted on the finest grids that they fill. The survivors also give the
    `escape_rate` and the `lyapunov` exponent, each per period, and `kantz_grassberger` is 2 minus their ratio.
    Strictly that is the information dimension, which is a little under the box-counting one.
    """
    periods, particles = checks.count("periods", periods, at_least=6), checks.count("particles", particles)
    if flow.dim != 2:
        raise ValueError("flow has three dimensions, and the Kantz-Grassberger relation is for two.")
    checks.memory(100.0 * particles, f"particles={particles:,}", "Use fewer.")
    grid, step, period = domain_of(flow).grid, flow.step_size(None), flow.period
    rng = np.random.default_rng(checks.count("seed", seed, at_least=0))
    start = now = rng.uniform(grid.lower, grid.upper, (particles, 2))
    alive = []
    for n in progress(range(periods), "Sprinkling"):
        now = _carried(flow, now, n * period, (n + 1) * period, step)
        stays = ((now >= grid.lower) & (now <= grid.upper)).all(axis=1)
        start, now = start[stays], now[stays]
        alive.append(len(now))
        if len(now) < 2000:
            raise ValueError(
                f"Only {len(now)} particles stay for {n + 1} periods, too few to count boxes. Use more particles "
                "or fewer periods; or the flow has no saddle."
            )
    # Only in the middle of their stay are the survivors on the saddle itself.
    points, rates = start[:5000], []
    direction = rng.normal(size=points.shape)
    for n in range(2 * periods // 3):
        direction /= np.linalg.norm(direction, axis=1, keepdims=True)
        span = n * period, (n + 1) * period, step
        direction = np.einsum("nij,nj->ni", _gradient(flow, grid, points, *span), direction)
        rates.append(np.nanmean(np.log(np.linalg.norm(direction, axis=1))))
        points = _carried(flow, points, *span)
    lyapunov, escape = float(np.mean(rates[periods // 3 :])), float(np.log(alive[-4] / alive[-1]) / 3)
    if lyapunov <= max(escape, 1e-6):
        raise ValueError("The fluid that stays is stretched less than it escapes, so this flow has no chaotic saddle.")
    found = {"stable": _box_dimension(start, grid), "unstable": _box_dimension(now, grid)}
    return {**found, "escape_rate": escape, "lyapunov": lyapunov, "kantz_grassberger": 2 - escape / lyapunov}
