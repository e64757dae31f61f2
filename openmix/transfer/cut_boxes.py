"""The true volumes of boxes that a wall or a coast cuts.

A box is a state if its centre is in the fluid. What fluid the other boxes hold goes to the nearest state, so none is
left out, and no state is much smaller than a box.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..core import wrap as wrapping
from ..core.grid import Grid
from ..core.types import Array, Indices, Mask, Points
from ..flows.flow import Flow
from ..flows.mixer import Mixer
from .balance import with_row_sums
from .domains import has_solids, no_fluid
from .lattice import Scatter, lattice

DETECTION_POINTS = 8  # in a box, to see whether a wall is near
VOLUME_POINTS = 610  # in a box near a wall, to measure its fluid. A Fibonacci number makes a good lattice in 2D.
POINTS_AT_ONCE = 2**19
_PAST_SEAM = 8  # boxes, within which a state is looked for on the other side of a seam


@dataclass(frozen=True)
class CutBoxes:
    """`volume` and `owner` give each box's fluid and the state that it counts for."""

    grid: Grid
    volume: Array
    owner: Indices

    @classmethod
    def of(cls, grid: Grid, volume: Array, is_state: Mask, owner: Indices) -> "CutBoxes":
        """From arrays of the grid's shape. Here `owner` is still the number of a box."""
        if is_state.all() and np.ptp(volume) < 1e-12 and abs(volume.flat[0] - 1) < 1e-12:
            return cls(grid, np.ones(grid.states), owner.ravel())

        state = (np.cumsum(is_state) - 1)[owner.ravel()]
        contents = np.bincount(state, volume.ravel()).astype(float)
        return cls(replace(grid, fluid=None if is_state.all() else is_state, contents=contents), volume.ravel(), state)

    @property
    def contents(self) -> Array:
        return np.ones(self.grid.states) * self.grid.volumes

    @property
    def state_index(self) -> Indices:
        return self.index(self.grid.numbers).astype(np.int32)

    def index(self, boxes: Indices) -> Indices:
        """The boxes' indices along each axis, of shape (dim, n)."""
        return np.array(np.unravel_index(boxes, self.grid.shape))

    def state_at(self, points: Points) -> Indices:
        """The state that holds each point, or lies nearest to it."""
        return self.owner[np.ravel_multi_index(tuple(self.grid.nearest_box(points)), self.grid.shape)]

    def particles(self, flow: Flow, scatter: Scatter, boxes: Indices) -> tuple[Points, Mask]:
        """The particles of these boxes, and for each box which are in the fluid. Each state has at least one."""
        index = self.index(boxes)
        points = self.grid.point_at(scatter(index))
        in_fluid = flow.is_fluid(points).reshape(len(boxes), -1)

        missed = np.flatnonzero(~in_fluid.any(axis=1))
        first = missed * in_fluid.shape[1]
        points[:, first] = self.grid.centre_of(index[:, missed])
        in_fluid[missed, 0] = flow.is_fluid(points[:, first])
        return points, in_fluid

    def by_state(self, rows: sparse.csr_array, boxes: Indices) -> sparse.csr_array:
        """From shares in a row for each of `boxes`, to volumes in a row for each state."""
        with_row_sums(rows, self.volume[boxes])
        owners = self.owner[boxes]
        if not np.array_equal(owners, np.arange(len(boxes))):
            order = np.arange(len(boxes), dtype=np.int32)
            merge = sparse.csr_array((np.ones(len(boxes)), (owners.astype(np.int32), order)))
            rows = merge @ rows
        rows.resize(self.grid.states, rows.shape[1])
        return with_row_sums(rows, self.contents)


def cut(flow: Flow, grid: Grid) -> CutBoxes:
    """The states of a flow that fills this grid."""
    volume, is_state = measured(flow, grid)
    return CutBoxes.of(grid, volume, is_state, nearest_state(is_state, grid.wrap))


def measured(flow: Flow, grid: Grid) -> tuple[Array, Mask]:
    """The fluid in each box, in boxes, and whether its centre is fluid. Both have the grid's shape."""
    from scipy import ndimage

    if isinstance(flow, Mixer) and not has_solids(flow):
        return np.ones(grid.shape), np.ones(grid.shape, bool)

    is_state = flow.is_fluid(grid.positions).reshape(grid.shape)
    if not is_state.any():
        raise no_fluid()

    share = _fluid_share(flow, grid, np.arange(grid.states), DETECTION_POINTS).reshape(grid.shape)
    modes = wrapping.modes(grid.wrap, flow.dim)
    near_fluid = ndimage.maximum_filter((share > 0) | is_state, 3, mode=modes)
    near_solid = ndimage.maximum_filter((share < 1) | ~is_state, 3, mode=modes)
    near_wall = near_fluid & near_solid
    share[near_wall] = _fluid_share(flow, grid, np.flatnonzero(near_wall), VOLUME_POINTS)
    share[is_state] = np.maximum(share[is_state], 1 / VOLUME_POINTS)

    if grid.spherical:
        share *= np.cos(np.radians(grid.positions[1])).reshape(grid.shape)
    return share, is_state


def nearest_state(is_state: Mask, wrap: str = "") -> Indices:
    """For each box, the number of the nearest box that is a state."""
    from scipy import ndimage

    if is_state.all():
        return np.arange(is_state.size).reshape(is_state.shape)

    margins = wrapping.mask(wrap, is_state.ndim) * _PAST_SEAM
    padded = np.pad(is_state, np.column_stack([margins, margins]), mode="wrap")
    index = ndimage.distance_transform_edt(~padded, return_distances=False, return_indices=True)

    own = tuple(slice(margin, margin + count) for margin, count in zip(margins, is_state.shape, strict=True))
    unpadded = [along[own] - margin for along, margin in zip(index, margins, strict=True)]
    return np.ravel_multi_index(unpadded, is_state.shape, mode="wrap")


def _fluid_share(flow: Flow, grid: Grid, boxes: Indices, samples: int) -> Array:
    scatter = Scatter(lattice(samples, flow.dim), None)
    size = POINTS_AT_ONCE // samples

    share = np.empty(len(boxes))
    for start in range(0, len(boxes), size):
        index = np.array(np.unravel_index(boxes[start : start + size], grid.shape))
        in_fluid = flow.is_fluid(grid.point_at(scatter(index)))
        share[start : start + size] = in_fluid.reshape(-1, samples).mean(axis=1)
    return share
