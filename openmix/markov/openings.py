"""What enters a chain and what leaves it, and by which inlet or outlet.

Every inlet and outlet is a list of *faces*, joined to the states by three sparse matrices. `slabs` and `regions`
construct them for openings that are made of states. Where fluid crosses a surface, the counting gives them directly.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..core import checks
from ..core.grid import Grid
from ..core.partition import Partition
from ..core.types import Array, Indices, Mask, Points

OFF_SURFACE = 1e-9  # of a box. A source is read this far to one side of a surface, so that rounding cannot choose.


@dataclass(frozen=True, eq=False)
class Faces:
    """All the inlets, or all the outlets. A face is one piece of an opening, during one part of the period."""

    names: tuple[str, ...]
    """The name of each opening."""

    opening: Indices
    """For each face, the number of its opening in `names`."""

    flux: Array
    """The volume that crosses it in a period, in the partition's unit."""

    phase: Array
    """When that fluid enters or leaves the mixer, as a fraction of the period."""

    state: Indices
    """The state that it belongs to, or lies beside."""

    points: Points
    """Where a source is evaluated."""

    shown_at: Points
    """Where it lies in a field. Outside a window, it is the further out the earlier it left or the later it enters."""

    extents: Array | None = None
    """For the face of a mesh, the sides of a box round it."""

    def __len__(self) -> int:
        return len(self.flux)

    def named(self, name: str) -> Mask:
        """The faces of one opening."""
        return np.asarray(self.opening == self.names.index(checks.choice("name", name, self.names)))


@dataclass(frozen=True, eq=False)
class Openings:
    """The three blocks that complete a chain's matrix P. Each entry is a share of its row's fluid.

    With the inflow s, a row vector over the inlet's faces, a period takes the mass v to v P + s `entering`, and lets
    out v `leaving` + s `direct`.
    """

    inlet: Faces
    outlet: Faces
    entering: sparse.csr_array
    leaving: sparse.csr_array
    direct: sparse.csr_array

    inside: Mask
    """The states of the mixer itself. The others hold fluid that has yet to enter it, or has left it."""

    are_surfaces: bool = False
    """Whether the faces sample the flux through a surface, with exact phases. If not, times are whole periods."""

    overhang: float = 0.0
    """The volume by which the states `inside` reach past the outlet's surface, over the flux."""

    is_steady: bool = False
    """Whether the phases only time the crossings, so that a field shows their mean."""

    @property
    def lie_on_boundary(self) -> bool:
        """Whether the faces are not states, so that a field has no values for them."""
        return self.are_surfaces and bool(self.inside.all())

    @cached_property
    def renewed(self) -> Array:
        """The volume that the inlets add to each state in a period."""
        return np.asarray(self.inlet.flux @ self.entering)

    @cached_property
    def drained(self) -> Array:
        """The share of each state that leaves by the outlets in a period."""
        return np.asarray(self.leaving.sum(axis=1))

    def outflow(self, mass: Array, inflow: Array) -> Array:
        """What crosses each face of the outlet in the next period."""
        return np.asarray(mass @ self.leaving + inflow @ self.direct)

    def draining_at_most(self, shares: Array) -> "Openings":
        """The same, where a changed matrix leaves only these shares of the states for the outlets."""
        factors = np.minimum(np.maximum(shares, 0) / np.where(self.drained > 0, self.drained, 1), 1)
        return replace(self, leaving=sparse.csr_array(sparse.diags_array(factors) @ self.leaving))

    def of_mixer(self, matrix: sparse.csr_array) -> "Openings":
        """The same faces, joined straight to the states `inside`. A face that is a state outside takes its place."""
        if self.inside.all():
            return self
        inside = sparse.diags_array(self.inside.astype(float))
        from_inlet = matrix[self.inlet.state]
        leaving = inside @ matrix[:, self.outlet.state]
        return replace(self, entering=from_inlet @ inside, leaving=leaving, direct=from_inlet[:, self.outlet.state])


def regions(partition: Partition, inlets: Mapping[str, Array], outlets: Mapping[str, Array]) -> Openings:
    """Openings from the share of each state that each inlet renews, and each outlet drains, in a period.

    Openings that nothing passes are left out. A closed chain has none. The times of crossing are unknown, so they are
    taken as the middle of the period.
    """

    def faces(by_name: Mapping[str, Array]) -> Faces:
        used = {name: shares for name, shares in by_name.items() if shares.any()}
        shares = np.array(list(used.values()), float).reshape(len(used), partition.states)
        opening, state = shares.nonzero()
        points = partition.positions[:, state] if used else np.empty((0, 0))
        flux = shares[opening, state] * partition.volumes[state]
        return Faces(tuple(used), opening, flux, np.full(len(state), 0.5), state, points, points)

    return _of_states(partition, faces(inlets), faces(outlets), inside=np.ones(partition.states, bool))


def slabs(grid: Grid, renewed: Array, drained: Array, mixer_end: float, are_surfaces: bool) -> Openings:
    """A channel's two ends, from the share of each state that is renewed and that is drained in a period.

    In the paper they are slabs of channel. If they `are_surfaces`, each of their columns stands for an end plane during
    one part of the period. `mixer_end` is the x at which fluid leaves the mixer.
    """
    first_of_outlet = grid.shape[0] - grid.ends
    columns_past_end = round((grid.upper[0] - mixer_end) / grid.sides[0] - grid.ends, 9)
    lane_speeds = np.maximum(np.nan_to_num(grid.scatter(renewed)).sum(axis=0), 1e-9)  # in columns a period

    def faces(name: str, states: Indices, shares: Array) -> Faces:
        index = grid.index(states)
        column, *lane = index
        speed = lane_speeds[tuple(lane)]

        # The mean time to or from the mixer, over the part of the box that is within a period of it.
        columns_between = grid.ends - 1 - column if name == "inlet" else column - first_of_outlet
        periods_away = (np.minimum(columns_between / speed, 1) + np.minimum((columns_between + 1) / speed, 1)) / 2
        phase = periods_away if name == "inlet" else 1 - periods_away - columns_past_end / speed

        centres = grid.centre_of(index)
        points = centres.copy()
        if are_surfaces and name == "inlet":
            points[0] = grid.lower[0] + (grid.ends - OFF_SURFACE) * grid.sides[0]
        flux = shares[states] * grid.volumes[states]
        return Faces((name,), np.zeros(len(states), int), flux, phase, states, points, centres)

    upstream, downstream = grid.upstream_end, grid.downstream_end
    inlet = faces("inlet", np.flatnonzero(upstream), renewed)
    outlet = faces("outlet", np.flatnonzero(downstream), drained)
    openings = _of_states(grid, inlet, outlet, inside=~upstream & ~downstream)
    return replace(openings, are_surfaces=are_surfaces, overhang=columns_past_end / grid.ends if are_surfaces else 0.0)


def window_faces(
    grid: Grid, names: list[str], opening: Indices, flux: Array, phase: Array, state: Indices, index: Indices
) -> Faces:
    """Faces on the sides of a grid, each known by the `index` of the box outside it in which it is shown."""
    on_sides = (index + 0.5).clip(OFF_SURFACE, np.array(grid.shape)[:, None] - OFF_SURFACE)
    used, opening = np.unique(opening, return_inverse=True)
    used_names = tuple(names[number] for number in used)
    return Faces(used_names, opening, flux, phase, state, grid.point_at(on_sides), grid.centre_of(index))


def side_by_side(parts: Sequence[Openings]) -> Openings:
    """The openings of the mean over several intervals. Each keeps its own faces, with its share of the flux."""
    return Openings(
        inlet=_joined([replace(part.inlet, flux=part.inlet.flux / len(parts)) for part in parts]),
        outlet=_joined([replace(part.outlet, flux=part.outlet.flux / len(parts)) for part in parts]),
        entering=sparse.vstack([part.entering for part in parts], format="csr"),
        leaving=sparse.hstack([part.leaving for part in parts], format="csr") / len(parts),
        direct=sparse.block_diag([part.direct for part in parts], format="csr"),
        inside=parts[0].inside,
        are_surfaces=any(part.are_surfaces for part in parts),
    )


def in_sequence(
    first: Openings, first_matrix: sparse.csr_array, second: Openings, second_matrix: sparse.csr_array, share: float
) -> Openings:
    """The openings of one chain's period followed by another's. The first takes this `share` of the whole time."""
    both_open = all(part.inlet or part.outlet for part in (first, second))
    if not np.array_equal(first.inside, second.inside) or (both_open and first.are_surfaces != second.are_surfaces):
        raise ValueError("The two chains have different kinds of inlet and outlet. Build them by the same method.")

    def joined(earlier: Faces, later: Faces) -> Faces:
        later = replace(later, phase=share + (1 - share) * later.phase)
        return _joined([replace(earlier, phase=share * earlier.phase), later])

    through_both = first.entering @ second.leaving
    nothing = sparse.csr_array((len(second.inlet), len(first.outlet)))
    return Openings(
        inlet=joined(first.inlet, second.inlet),
        outlet=joined(first.outlet, second.outlet),
        entering=sparse.vstack([first.entering @ second_matrix, second.entering], format="csr"),
        leaving=sparse.hstack([first.leaving, first_matrix @ second.leaving], format="csr"),
        direct=sparse.block_array([[first.direct, through_both], [nothing, second.direct]], format="csr"),
        inside=first.inside,
        are_surfaces=first.lie_on_boundary or second.lie_on_boundary,  # a channel's slabs time only one period
        is_steady=first.is_steady and second.is_steady,
    )


def _joined(parts: list[Faces]) -> Faces:
    used = [part for part in parts if part] or parts[:1]
    names = tuple(dict.fromkeys(name for part in used for name in part.names))
    opening = np.hstack([np.array([names.index(name) for name in part.names], int)[part.opening] for part in used])

    def joined(array: str) -> Array:
        return np.hstack([getattr(part, array) for part in used])

    state = np.hstack([part.state for part in used])
    extents = None if used[0].extents is None else joined("extents")
    return Faces(names, opening, joined("flux"), joined("phase"), state, joined("points"), joined("shown_at"), extents)


def _of_states(partition: Partition, inlet: Faces, outlet: Faces, inside: Mask) -> Openings:
    """Each face feeds, or drains, just its own state."""
    states = partition.states
    entering = sparse.csr_array((np.ones(len(inlet)), (np.arange(len(inlet)), inlet.state)), (len(inlet), states))
    shares = outlet.flux / partition.volumes[outlet.state]
    leaving = sparse.csr_array((shares, (outlet.state, np.arange(len(outlet)))), (states, len(outlet)))
    leaving.eliminate_zeros()
    return Openings(inlet, outlet, entering, leaving, sparse.csr_array((len(inlet), len(outlet))), inside)
