"""The area method: P[i, j] is the area in which the image of box i overlaps box j.

Every edge of the grid is mapped to a curve, which its two boxes share, so the images tile the plane. The curves are
then displaced slightly, so that each image has exactly its box's area. Boxes with an edge that exceeds the budget of
points are sampled instead, and only then is there much left to balance.
"""

import math

import numpy as np
from scipy import sparse

from ...core import checks
from ...core.parallel import each
from ...core.types import Array, Indices, Points
from ...flows.flow import Flow
from ..balance import nonnegative
from ..counting import Rows, count, stack
from ..domains import BoxLayout, box_sampler, offsets
from ..paths import Paths
from . import negative_entries, polygons
from .edges import Image, map_edges

_BOXES_PER_TASK = 2048
_MAX_TASKS = 128  # each has work space as large as the grid
USUALLY_SPENT = 0.25  # the typical fraction of the budget that is used, for a map smooth enough to interpolate

# These two are divided by the budget of points per box.
_ARC_TOLERANCE = 0.1  # in boxes: the area between one arc and its curve
HARMLESS = 0.02  # in box sides: the mean error that interpolation may add to an arc's points

_MAX_SAMPLES = 1024  # for each box that is sampled instead
_SNAP_DISTANCE = 1e-8  # in box sides; well above the rounding error of an integrated path


def by_area(flow: Flow, layout: BoxLayout, paths: Paths, budget: int) -> tuple[sparse.csr_array, int]:
    """The matrix before balancing, and how many boxes were sampled. `budget` is the mean number of points per box."""
    matrix, missing = _overlaps(layout, _image(layout, paths), budget)
    negative_entries.remove(matrix)  # those that no task could remove within its own rows
    if not len(missing):
        return nonnegative(matrix), 0

    # A regular grid of particles would line up along a thin filament, and leave holes in it.
    samples = min(_MAX_SAMPLES, budget * layout.grid.states // len(missing))
    within = offsets("quasirandom", samples, 2, 0)
    sampled = count(box_sampler(flow, layout.grid, within, paths.move, paths.job.batch), missing).matrix
    place = sparse.csr_array((np.ones(len(missing)), (missing, range(len(missing)))), (matrix.shape[0], len(missing)))
    return (matrix.maximum(0) + place @ sampled).tocsr(), len(missing)


def _overlaps(layout: BoxLayout, image: Image, budget: int) -> tuple[sparse.csr_array, Indices]:
    """The signed overlaps, and the boxes whose rows are missing."""
    grid = layout.grid
    checks.memory(1500.0 * grid.states, f"The area method on {grid.states:,} boxes", "Use a larger box_size.")

    nx, ny = _mapped_shape(layout)
    nodes, edges, outlines = _mesh(nx, ny)
    curves, integrals = map_edges(
        nodes.T, edges, image, _ARC_TOLERANCE / budget, max(budget, 8) * grid.states / len(edges)
    )

    missing = np.flatnonzero((curves.counts[outlines] == 0).any(axis=1))
    extra = np.zeros(len(edges))
    if layout.has_whole_openings and not len(missing):
        areas = integrals[outlines] @ [1, 1, -1, -1]
        extra = _corrections(areas.reshape(nx, ny) - 1)

    def rows(task: Indices) -> Rows:
        is_mapped = task[:, 0] >= 0
        used, renumbered = np.unique(task[is_mapped], return_inverse=True)
        task[is_mapped] = renumbered.reshape(-1, 4)

        lines = curves.polylines(used)
        polygons.adjust_areas(*lines, extra[used])
        signed = Rows(*polygons.overlaps(*lines, task, grid.shape[0], ny, layout.has_whole_openings))

        part = stack([signed], grid.states)
        part.sort_indices()
        negative_entries.remove(part)
        return Rows(np.diff(part.indptr), part.indices, part.data)

    outlines[missing] = -1
    outlines = np.vstack([outlines, np.full((grid.states - len(outlines), 4), -1)])
    tasks = np.array_split(outlines, min(math.ceil(len(outlines) / _BOXES_PER_TASK), _MAX_TASKS))
    return stack(each(rows, tasks, "Measuring overlaps"), grid.states), missing


def _mapped_shape(layout: BoxLayout) -> tuple[int, int]:
    """The rectangle of boxes that are mapped. Under a uniform background, the outlet's boxes leave entirely."""
    nx, ny = layout.grid.shape
    return (nx - layout.grid.ends if layout.has_whole_openings else nx), ny


def _image(layout: BoxLayout, paths: Paths) -> Image:
    """The flow map, with lengths in box sides. An end within rounding error of a grid line is snapped to it.

    The boundary of the grid is never interpolated, so that what starts on a wall stays on it.
    """
    grid = layout.grid
    nx, ny = _mapped_shape(layout)
    lower = np.array(grid.lower)[:, None]
    sides = grid.sides[:, None]

    def block(starts: Points) -> Points:
        x, y = starts
        on_boundary = (x == 0) | (x == nx) | (y == 0) | (y == ny)
        ends = (paths(np.ascontiguousarray(starts * sides + lower), on_boundary) - lower) / sides
        nearest = ends.round()
        return np.where(np.abs(ends - nearest) < _SNAP_DISTANCE, nearest, ends)

    def image(starts: Points) -> Points:
        blocks = np.array_split(starts, math.ceil(starts.shape[1] / paths.job.batch), axis=1)
        return np.hstack([block(part) for part in blocks])

    return image


def _mesh(nx: int, ny: int) -> tuple[Array, Indices, Indices]:
    """The nodes' positions, each edge's two nodes, and each box's lower, right, upper and left edge."""
    nodes = np.stack(np.meshgrid(np.arange(nx + 1.0), np.arange(ny + 1.0), indexing="ij"), axis=-1).reshape(-1, 2)
    node = np.arange(len(nodes)).reshape(nx + 1, ny + 1)
    edges_along = np.column_stack([node[:-1].ravel(), node[1:].ravel()])
    edges_across = np.column_stack([node[:, :-1].ravel(), node[:, 1:].ravel()])

    along = np.arange(len(edges_along)).reshape(nx, ny + 1)
    across = along.size + np.arange(len(edges_across)).reshape(nx + 1, ny)
    outlines = np.stack([along[:, :-1], across[1:], along[:, 1:], across[:-1]], axis=-1).reshape(-1, 4)
    return nodes, np.vstack([edges_along, edges_across]), outlines


def _corrections(excess: Array) -> Array:
    """The smallest changes to the inner edges' integrals that remove each image's excess area: a Poisson problem.

    Mirrored in its walls, the grid is periodic. SciPy's cosine transform would do without that, but is slow to import.
    """
    columns, rows = excess.shape
    mirrored = np.pad(excess, ((0, columns), (0, rows)), "symmetric")
    x, y = (2 - 2 * np.cos(np.pi * np.arange(2 * size) / size) for size in excess.shape)
    laplacian = x[:, None] + y[: rows + 1]
    laplacian[0, 0] = np.inf
    potential = np.fft.irfft2(np.fft.rfft2(mirrored) / laplacian)[:columns, :rows]

    along = np.pad(-np.diff(potential, axis=1), ((0, 0), (1, 1)))
    across = np.pad(np.diff(potential, axis=0), ((1, 1), (0, 0)))
    extra = np.concatenate([along.ravel(), across.ravel()])
    return np.where(np.abs(extra) > polygons.AREA_TOLERANCE, extra, 0)
