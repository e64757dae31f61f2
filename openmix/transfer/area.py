"""The area method: P[i, j] is the area in which the image of box i overlaps box j.

Every edge of the grid is carried as a polyline, which its two boxes share, so the images tile the plane.
An edge doubles its points until it lies close to its curve. Boxes with an edge that outruns the budget
are left to the caller, who samples them.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, sparse

from ..core import checks
from ..core.grid import Domain, Grid
from ..core.parallel import each
from ..core.types import Array, Move
from ..flows.flow import Flow
from ..flows.stepping import carry
from . import polygons
from .sampling import stack

_MOST_SEGMENTS, _LONGEST_SEGMENT = 16384, 4.0


def faithful_step(flow: Flow, grid: Grid, t0: float, step: float) -> float:
    """`step`, halved until a typical point's error is a fraction of a box. A coarser map is far from keeping area."""
    start = np.random.default_rng(0).uniform(grid.lower, grid.upper, (2048, 2))
    coarse = flow.advect(start, t0, step=step, locate_ends=True)
    for _ in range(6):
        fine = flow.advect(start, t0, step=step / 2, locate_ends=True)
        if np.quantile(np.abs((fine - coarse) / grid.sides).max(axis=1), 0.8) < 0.2:
            break
        coarse, step = fine, step / 2
    return step


def overlap_matrix(domain: Domain, move: Move, batch: int, budget: int) -> tuple[sparse.csr_array, NDArray[np.int64]]:
    """The signed overlaps, and the boxes whose rows are missing.

    `budget` is the mean number of points per box that may be followed. An edge's tolerance, in box areas,
    is its inverse.
    """
    grid, ny = domain.grid, domain.grid.shape[1]
    checks.memory(1500.0 * grid.states, f"The area method on {grid.states:,} boxes", "Use a larger box_size.")
    # Under a uniform background the outlet leaves whole, and the rest fills a rectangle.
    rectangle = domain.outlet is None or bool(np.isin(domain.outlet, (0, 1)).all())
    nx = grid.shape[0] - domain.ends * rectangle

    def image(start: Array) -> Array:
        points = start.reshape(-1, 2) * grid.sides + grid.lower
        carry(move, points, batch)
        points -= grid.lower
        points /= grid.sides
        nearest = points.round()
        return np.where(np.abs(points - nearest) < 1e-8, nearest, points).reshape(start.shape)

    nodes = np.stack(np.meshgrid(np.arange(nx + 1.0), np.arange(ny + 1.0), indexing="ij"), axis=-1)
    number = np.arange((nx + 1) * (ny + 1)).reshape(nx + 1, ny + 1)
    pairs = np.r_[np.c_[number[:-1].ravel(), number[1:].ravel()], np.c_[number[:, :-1].ravel(), number[:, 1:].ravel()]]
    along = np.arange(nx * (ny + 1)).reshape(nx, ny + 1)
    across = along.size + np.arange((nx + 1) * ny).reshape(nx + 1, ny)
    outlines = np.stack([along[:, :-1], across[1:], along[:, 1:], across[:-1]], axis=-1).reshape(-1, 4)

    ends = nodes.reshape(-1, 2)[pairs]
    lines, active = image(nodes).reshape(-1, 2)[pairs], np.arange(len(pairs))
    starts, segments = np.zeros((2, len(pairs)), np.int64)
    finished, stored, allowance = [np.empty((0, 2))], 0, max(budget, 8) * grid.states
    while len(active) and (n := lines.shape[1] - 1) < _MOST_SEGMENTS and (allowance := allowance - n * len(active)) > 0:
        first, last = ends[active, :1], ends[active, 1:]
        finer = np.empty((len(active), 2 * n + 1, 2))
        finer[:, ::2], finer[:, 1::2] = lines, image(first + (last - first) * ((np.arange(n) + 0.5) / n)[:, None])
        done = polygons.settle(finer, 1 / budget, _LONGEST_SEGMENT)
        starts[active[done]], segments[active[done]] = stored + (2 * n + 1) * np.arange(done.sum()), 2 * n
        finished.append(finer[done].reshape(-1, 2))
        lines, active, stored = finer[~done], active[~done], stored + len(finished[-1])
    curves = np.concatenate(finished), starts, segments

    missing = np.flatnonzero((segments[outlines] == 0).any(axis=1))
    if rectangle and not len(missing):
        excess = (polygons.swept(*curves)[outlines] @ [1, 1, -1, -1] - 1).reshape(nx, ny)
        polygons.bulge(*curves, _corrections(excess))
    outlines[missing] = -1
    outlines = np.r_[outlines, np.full((grid.states - len(outlines), 4), -1)]
    tasks = np.array_split(outlines, -(-len(outlines) // 4096))
    rows = each(lambda task: polygons.overlaps(*curves, task, *grid.shape), tasks, "Measuring overlaps")
    matrix = stack(rows, grid.states)
    matrix.sort_indices()
    return matrix, missing


def _corrections(excess: Array) -> Array:
    """The least area to pass across the inner edges so that every box has none in excess: a Poisson problem."""
    x, y = (2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in excess.shape)
    laplacian = x[:, None] + y
    laplacian[0, 0] = np.inf
    potential = fft.idctn(fft.dctn(excess) / laplacian)
    along, across = (
        np.pad(-np.diff(potential, axis=1), ((0, 0), (1, 1))),
        np.pad(np.diff(potential, axis=0), ((1, 1), (0, 0))),
    )
    extra = np.r_[along.ravel(), across.ravel()]
    return np.where(np.abs(extra) > polygons.NOISE, extra, 0)
