"""How the fluid of some boxes moves in a period, read from the matrix. Lengths are in boxes."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..core.grid import Grid
from ..core.types import Array, Indices, Mask
from .openings import Openings

NEGLIGIBLE = 1e-6  # of a share of a box's fluid, or of a displacement in boxes
_STRAIGHT = 0.9  # of the way from inlet to outlet
_FOLLOWING = 0.1  # of the motion out of a box: with less coming in from behind, it is not part of a stream
_SPEEDING_UP = 1.2  # the next box is 1 + 1 / (unstable directions) times as fast as that of a fixed point


@dataclass(frozen=True)
class Motion:
    """One entry for each of some states.

    `kept` is the share of the fluid that stays on the grid. `distance` is the mean distance moved, with one box for
    fluid that leaves. `shift`, of shape (dim, n), is the mean displacement, to which that fluid adds nothing.
    """

    kept: Array
    distance: Array
    shift: Array


def motion(matrix: sparse.csr_array, grid: Grid, states: Indices) -> Motion:
    """How the fluid of these states moves."""
    moves = matrix[states].tocoo()
    steps = grid.steps(states[moves.row], moves.col)

    def mean(of_each_move: Array | float) -> Array:
        return np.bincount(moves.row, moves.data * of_each_move, len(states)).astype(float)

    kept = mean(1.0)
    distance = mean(np.sqrt((steps**2).sum(axis=0))) + (1 - kept)
    return Motion(kept, distance, np.array([mean(step) for step in steps]))


def headings(matrix: sparse.csr_array, grid: Grid, states: Indices) -> Array:
    """A unit vector along each state's motion, of shape (dim, n); zero where there is none."""
    moves = motion(matrix, grid, states)
    shift = moves.shift

    # Where some fluid leaves the grid, the rest does not show which way the box moves. What arrives there does.
    leaking = moves.kept < 1 - NEGLIGIBLE
    if leaking.any():
        shift[:, leaking] = -motion(matrix.T.tocsr(), grid, states[leaking]).shift

    length = np.linalg.norm(shift, axis=0)
    return np.divide(shift, length, out=np.zeros_like(shift), where=length > NEGLIGIBLE)


def starts_from_rest(matrix: sparse.csr_array, grid: Grid, states: Indices) -> Mask:
    """Whether each state's fluid sets off as from a hyperbolic point: it gathers speed, and nothing follows it."""
    found = _speeds_up(matrix, grid, states)
    if found.any():
        leaving = motion(matrix, grid, states[found]).shift
        arriving = -motion(matrix.T.tocsr(), grid, states[found]).shift
        found[found] = (arriving * leaving).sum(axis=0) < _FOLLOWING * (leaving**2).sum(axis=0)
    return found


def _speeds_up(matrix: sparse.csr_array, grid: Grid, states: Indices) -> Mask:
    """Whether each state's fluid moves on to much faster boxes."""
    moves = matrix[states].tocoo()
    onward = moves.data * (moves.col != states[moves.row])

    destinations, destination_of_move = np.unique(moves.col, return_inverse=True)
    next_distance = motion(matrix, grid, destinations).distance[destination_of_move]

    moved = np.bincount(moves.row, onward, len(states))
    moved_next = np.bincount(moves.row, onward * next_distance, len(states))
    return moved_next > _SPEEDING_UP * moved * motion(matrix, grid, states).distance


def is_oblique(matrix: sparse.csr_array, grid: Grid, states: Indices) -> bool:
    """Whether fluid both leaves and enters these states along the same axis.

    At a hyperbolic point whose manifolds follow the grid's lines, it leaves along some axes and enters along others.
    """

    def axes_used(transitions: sparse.csr_array) -> Mask:
        moves = transitions[states].tocoo()
        changes = grid.index(moves.col) != grid.index(states[moves.row])
        return changes @ moves.data > _FOLLOWING * (changes.any(axis=0) @ moves.data)

    return bool((axes_used(matrix) & axes_used(matrix.T.tocsr())).any())


def duct_axis(grid: Grid, openings: Openings) -> int | None:
    """In three dimensions, the axis along which the outlet faces the inlet, if there is one.

    Fluid can swirl about it quickly, and still get no nearer to the outlet.
    """
    if len(grid.shape) < 3 or not openings.inlet or not openings.outlet:
        return None

    places = grid.index(np.arange(grid.states))
    way = np.abs(np.average(places, 1, openings.drained) - np.average(places, 1, openings.renewed / grid.volumes))
    return int(way.argmax()) if way.max() > _STRAIGHT * way.sum() else None
