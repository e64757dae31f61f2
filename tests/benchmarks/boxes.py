"""Test particles in a random choice of a grid's boxes."""

import numpy as np

from openmix.core.grid import Grid
from openmix.core.types import Array, Indices


def some_boxes(grid: Grid, count: int) -> Indices:
    """The numbers of so many boxes, the same in every run."""
    return np.sort(np.random.default_rng(0).choice(grid.states, count, replace=False))


def particles(grid: Grid, boxes: Indices, fractions: Array) -> Array:
    """Points at these fractions of each box's sides. Both have a row for each point."""
    corners = np.column_stack(np.unravel_index(boxes, grid.shape))
    in_box_sides = corners[:, np.newaxis] + fractions
    return (grid.lower + in_box_sides * grid.sides).reshape(-1, len(grid.shape))
