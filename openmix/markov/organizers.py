"""Which classes belong to the flow, and which only to the grid; and how the last fluid leaves.

Fluid that moves less than a box in a period is partly still in its box afterwards. So the chain lets it return,
although no path of the flow does. Such classes multiply as the grid is refined, and their eigenvalues measure the
box. They are of two kinds:

- *Drift.* The mean displacement over any invariant set is zero. A class around which all fluid moves one way
  therefore holds none, unless that way leads round an axis that wraps.
- *Wall layers.* A no-slip wall does hold fluid, but not as a saddle does. What starts at distance d from it stays
  for a time of order 1 / d, so the share that is left falls as a power of time, and there is no escape rate.
"""

import itertools
import math
from functools import cached_property

import numpy as np

from ..core import checks, wrap
from ..core.grid import Grid
from ..core.parallel import progress
from ..core.partition import Partition
from ..core.types import Array, Indices, Mask
from .geometry import MeshPartition
from .linear.classes import Classes
from .motion import NEGLIGIBLE, duct_axis, headings, starts_from_rest
from .openings import Openings
from .properties import Properties
from .saddle import Saddle
from .walls import wall_layer

_ONE_WAY = 0.3  # the least cosine between the displacements in a drift and their mean
_MOSTLY = 0.9  # of a box's fluid


class Organizers:
    """The saddles and islands of the chain that has these parts."""

    def __init__(self, classes: Classes, partition: Partition, openings: Openings, properties: Properties) -> None:
        self.classes = classes
        self.partition = partition
        self.openings = openings
        self.properties = properties
        self.diffusive = bool(properties.diffusivity)

    @cached_property
    def saddles(self) -> list[Saddle]:
        """One for each self-communicating class that is no artefact, largest eigenvalue first."""
        if self._is_advective_mesh:
            checks.warn("Without a diffusivity, most classes of a mesh are only slow cells by its walls. Give one.")

        found = []
        for label in progress(self._true_labels, "Eigenvalues"):
            eigenvalue, _ = self.classes.leading(label)
            found.append(Saddle(eigenvalue, label=label, solver=self.classes, _partition=self.partition))
        return sorted(found, key=lambda saddle: (-round(saddle.eigenvalue, 12), -saddle.size))

    @cached_property
    def algebraic(self) -> bool:
        """Whether the last fluid is that on a no-slip wall. Diffusion takes it off, and a dead zone outlasts it."""
        if self._is_advective_mesh:
            return True
        if self.diffusive or not self._wall_layer.any():
            return False
        return not self._has_dead_zone

    def eigenvalue(self) -> float:
        """The share of the last fluid that is still there a period later. NaN, with a warning, if there is none."""
        if self.algebraic:
            self._warn_of_walls()
            return math.nan

        if self._has_dead_zone:
            return 1.0

        # With diffusion, fluid does return against the stream, so every class counts.
        labels = self.classes.recurrent if self.diffusive else self._true_labels
        return max((self.classes.leading(label)[0] for label in progress(labels, "Eigenvalues")), default=0.0)

    def escape_rate(self) -> float:
        """-log of the `eigenvalue`."""
        eigenvalue = self.eigenvalue()
        return math.inf if eigenvalue == 0 else abs(math.log(eigenvalue))

    def _warn_of_walls(self) -> None:
        checks.warn(
            "This flow has no escape rate or leading eigenvalue, so they are NaN. Fluid comes to rest at a wall, as "
            "far as this grid can tell, and what is left there falls as a power of time: the tail is algebraic. "
            "See om.residence_distribution, or give a diffusivity. Any chain.saddles() have rates of their own, "
            "though a saddle whose boxes reach the wall has the grid's."
        )

    @property
    def _is_advective_mesh(self) -> bool:
        """A CFD case has no-slip walls, and cells beside them that keep some of their fluid."""
        return isinstance(self.partition, MeshPartition) and bool(self.openings.outlet) and not self.diffusive

    @property
    def _has_dead_zone(self) -> bool:
        closed = self.classes.closed
        return bool(closed.any() and np.isin(self.classes.labels[closed], self._true_labels).any())

    @cached_property
    def _open_grid(self) -> Grid | None:
        """The grid, if it can have artefacts. With no grid, or with no fluid passing through, all classes count."""
        if not isinstance(self.partition, Grid) or self.properties.lists_every_class or self.properties.is_closed:
            return None
        if not self.openings.outlet and self.classes.matrix.sum(axis=1).min() > 1 - NEGLIGIBLE:
            return None
        return self.partition

    @cached_property
    def _wall_layer(self) -> Mask:
        if self._open_grid is None:
            return np.zeros(len(self.classes.labels), bool)
        return wall_layer(self.classes.matrix, self._open_grid, self.openings)

    @cached_property
    def _true_labels(self) -> list[int]:
        """The self-communicating classes that belong to the flow."""
        classes = self.classes
        grid = self._open_grid
        if grid is None:
            return classes.recurrent

        # In the paper's layout the stream sweeps every box clear, as its ends show. Only stirring holds fluid back.
        recurrent = np.isin(classes.labels, classes.recurrent)
        is_swept = grid.ends and not self.openings.are_surfaces and not (recurrent & ~self.openings.inside).any()
        if is_swept and not self._wall_layer.any():
            return classes.recurrent

        labels = np.unique(classes.labels[recurrent & self.openings.inside & ~self._wall_layer])
        return labels[~self._drifting(grid, labels)].tolist()

    def _drifting(self, grid: Grid, labels: Indices) -> Mask:
        """For each of these classes, whether all the fluid in it and beside it moves one way."""
        classes = self.classes
        members = np.flatnonzero(np.isin(classes.labels, labels))
        class_of_member = np.searchsorted(labels, classes.labels[members])

        owner, directions = self._headings_around(grid, members, class_of_member)
        if grid.wrap:
            directions = _without_windings(directions, self._windings(grid, members, class_of_member)[:, owner])
        resultant = np.array([np.bincount(owner, part, len(labels)) for part in directions], float)
        length = np.linalg.norm(resultant, axis=0)

        along = (directions * resultant[:, owner]).sum(axis=0)
        opposed = directions.any(axis=0) & (along < _ONE_WAY * length[owner])
        drifting = length > NEGLIGIBLE
        drifting[owner[opposed]] = False

        axis = duct_axis(grid, self.openings)
        if axis is not None:  # however it swirls, fluid that keeps moving down a duct does not return
            forward = np.bincount(owner, directions[axis] > NEGLIGIBLE, len(labels))
            backward = np.bincount(owner, directions[axis] < -NEGLIGIBLE, len(labels))
            drifting |= (forward > 0) != (backward > 0)

        # A dead zone holds its fluid whatever goes on around it. And a fixed point in a corner of the grid is
        # seen from one side only, so it shows by how its fluid gathers speed.
        holds_fluid = classes.closed[members]
        in_corner = (
            (classes.sizes[classes.labels[members]] == 1)
            & _on_edge(grid, members)
            & (self.openings.renewed[members] == 0)
        )
        holds_fluid[in_corner] |= starts_from_rest(classes.matrix, grid, members[in_corner])
        drifting[class_of_member[holds_fluid]] = False
        return drifting

    def _windings(self, grid: Grid, members: Indices, class_of_member: Indices) -> Mask:
        """For each axis and class, whether fluid passes the seam without leaving the class."""
        moves = self.classes.matrix[members].tocoo()
        origins = members[moves.row]
        stays = self.classes.labels[origins] == self.classes.labels[moves.col]

        straight = grid.index(moves.col) - grid.index(origins)
        passes = stays & (grid.steps(origins, moves.col) != straight)
        count = class_of_member.max(initial=-1) + 1
        return np.array([np.bincount(class_of_member[moves.row[along]], minlength=count) > 0 for along in passes])

    def _headings_around(self, grid: Grid, members: Indices, class_of_member: Indices) -> tuple[Indices, Array]:
        """For each member and each of its neighbours: the member's class, and that box's heading."""
        places = grid.index(members)
        offsets = itertools.product((-1, 0, 1), repeat=len(grid.shape))
        neighbours = np.concatenate([grid.state_with(places + np.array(offset)[:, None]) for offset in offsets])
        owners = np.tile(class_of_member, 3 ** len(grid.shape))

        # In a wall layer that merely creeps, the heading is mostly the noise of sampling.
        is_creeping = self._wall_layer & (self.classes.diagonal > _MOSTLY)
        exists = (neighbours >= 0) & ~is_creeping[neighbours]
        states, state_of_neighbour = np.unique(neighbours[exists], return_inverse=True)
        return owners[exists], headings(self.classes.matrix, grid, states)[:, state_of_neighbour]


def _without_windings(directions: Array, windings: Mask) -> Array:
    """Unit vectors, less the components along which fluid comes round again."""
    rest = np.where(windings, 0, directions)
    length = np.linalg.norm(rest, axis=0)
    return np.divide(rest, length, out=np.zeros_like(rest), where=length > NEGLIGIBLE)


def _on_edge(grid: Grid, states: Indices) -> Mask:
    """Which states lie on a side of the grid that does not wrap."""
    places = grid.index(states).T
    at_end = (places == 0) | (places == np.subtract(grid.shape, 1))
    return np.asarray((at_end & ~wrap.mask(grid.wrap, places.shape[1])).any(axis=1))
