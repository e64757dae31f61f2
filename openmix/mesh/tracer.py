"""Move particles through a mesh's tetrahedra, with the flow and by a random walk. Passages and chains share this."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..core.types import Array, Indices, Points
from ..passages.through import Plane
from .cells import Polyhedra
from .depth import Depth
from .kernels import tracer
from .kernels.moves import UNDER_WAY, Diffusion, Particles
from .kernels.tetrahedra import Tetrahedra
from .split import Split

_LEG = 24  # in cells. Paths go this far in turn, so that they share the part of the mesh that is in the cache.
_STEPS_PER_TIME_SCALE = 200  # the fewest diffusive steps
_STEP_LENGTH = 0.05  # the longest standard deviation of a diffusive step, as a share of the hydraulic diameter
_DEPTH_STEP = 0.3  # the same along a 2D case's depth, as a share of it. A few such steps mix the depth.
_HIGH_QUANTILE = 0.9  # by volume: the eddy diffusivity that limits the step
_CANDIDATE_CELLS = 8  # the nearest to a point, among which the one that holds it is sought
_COST_SAMPLE = 100_003  # tetrahedra, from which the cost of a path is estimated


@dataclass(frozen=True, eq=False)
class MeshTracer:
    """`time_scale` is the volume over the flux; in a closed case, the width over the mean speed.

    A pulsed case has a `period`, and the tetrahedra's rates in each of its equal `stages`.
    """

    split: Split
    cells: Polyhedra
    depth: Depth | None
    hydraulic_diameter: float
    time_scale: float
    period: float | None = None
    stages: Sequence[NDArray[np.float32]] = field(default=(), repr=False)

    @cached_property
    def cell_volumes(self) -> Array:
        return np.bincount(self.split.cell_of(slice(None)), self.split.tetrahedra.volumes).astype(float)

    @cached_property
    def eddy_quantiles(self) -> tuple[float, float]:
        """The median eddy diffusivity by volume, and a high one."""
        eddy = self.cells.eddy_diffusivity
        if not len(eddy):
            return 0.0, 0.0
        median, high = np.quantile(eddy, [0.5, _HIGH_QUANTILE], weights=self.cell_volumes, method="inverted_cdf")
        return float(median), float(high or eddy.max())

    @cached_property
    def leg(self) -> float:
        """The distance that a particle goes before others get their turn."""
        return _LEG * float(self.cell_volumes.mean() / self.split.tetrahedra.stretch) ** (1 / 3)

    def step(self, diffusivity: float) -> float:
        """The time between diffusive steps. The flow changes little in it, and each is short beside the duct."""
        highest = diffusivity + self.eddy_quantiles[1]
        if not highest:
            return math.inf
        for_width = (_STEP_LENGTH * self.hydraulic_diameter) ** 2 / (2 * highest)
        return min(self.time_scale / _STEPS_PER_TIME_SCALE, for_width)

    def diffusion(self, diffusivity: float, step: float) -> Diffusion:
        """The tetrahedra of a 2D case differ along its depth. Steps in proportion to that average over them."""
        shape = np.eye(3)
        depth = self.depth
        if depth is not None and not depth.is_wedge and step < math.inf:
            deviation = math.sqrt(2 * (diffusivity + self.eddy_quantiles[1]) * step)
            along_depth = depth.stretch * min(1, _DEPTH_STEP * depth.thickness / deviation)
            shape = depth.in_plane(shape) + along_depth * np.outer(depth.direction, depth.direction)
        return Diffusion(float(step), float(diffusivity), self._eddy_in_tetrahedra, shape)

    @cached_property
    def _eddy_in_tetrahedra(self) -> NDArray[np.float32]:
        """Interpolated: the mean over a tetrahedron's vertices, each of which has the mean of the cells round it."""
        if not len(self.cells.eddy_diffusivity):
            return np.empty(0, np.float32)
        of_cell = self.cells.eddy_diffusivity[self.split.cell_of(slice(None))]
        vertices = self.split.tetrahedra.vertices
        nodes = len(self.split.tetrahedra.nodes)
        totals = sum(np.bincount(corner, of_cell, nodes) for corner in vertices.T)
        at_nodes = (totals / np.maximum(np.bincount(vertices.ravel(), minlength=nodes), 1)).astype(np.float32)
        return np.asarray(at_nodes[vertices].mean(axis=1))

    def cost(self, diffusivity: float, step: float, duration: float) -> float:
        """About how many tetrahedra a particle visits in this time."""
        cost = self._crossing_rate * duration
        if step == math.inf:
            return cost

        # Each diffusive step starts and ends in a tetrahedron, and crosses about two for each side of a typical one.
        tets = self.split.tetrahedra
        side = (self.cell_volumes.sum() / tets.stretch / len(tets.volumes)) ** (1 / 3)
        per_step = 2 + 2 * math.sqrt(2 * (diffusivity + self.eddy_quantiles[0]) * step) / side
        return cost + per_step * duration / step if step else math.inf

    @cached_property
    def _crossing_rate(self) -> float:
        """How often the flow takes a particle to another tetrahedron: all their outflows over their volume."""
        tets = self.split.tetrahedra
        sample = np.linspace(0, len(tets.volumes) - 1, min(len(tets.volumes), _COST_SAMPLE)).astype(int)
        rates = [np.maximum(stage[sample], 0).sum(axis=1, dtype=float) for stage in self.stages or [tets.rates]]
        return 3 * float(np.average(np.mean(rates, axis=0), weights=tets.volumes[sample]))

    def particles_at(self, points: Points) -> Particles:
        """Particles at these points, or at the nearest places in the mesh."""
        tree, starts = self._cell_search
        _, candidates = tree.query(self._flattened(points.T), np.arange(min(_CANDIDATE_CELLS, tree.n)) + 1)
        tets, weights = tracer.locate(self.split.tetrahedra, starts, candidates, np.ascontiguousarray(points.T))
        return Particles(tets, weights, np.zeros(len(tets)), np.full(len(tets), UNDER_WAY))

    @cached_property
    def _cell_search(self) -> tuple[KDTree, Indices]:
        """A tree of the cells' centres, and each cell's first tetrahedron."""
        split = self.split
        centres = self._flattened(split.tetrahedra.nodes[-split.cell_count :])
        return KDTree(centres), np.searchsorted(split.cell_of(slice(None)), np.arange(split.cell_count + 1))

    def _flattened(self, points: Array) -> Array:
        return points if self.depth is None else self.depth.in_plane(points)

    def in_stage(self, stage: int) -> Tetrahedra:
        """The tetrahedra during one stage of the period. A steady flow is the same in all."""
        tets = self.split.tetrahedra
        return tets._replace(rates=self.stages[stage % len(self.stages)]) if self.stages else tets

    def move(
        self,
        particles: Particles,
        until: float,
        diffusion: Diffusion,
        random: np.random.Generator,
        *,
        backward: bool,
        paced: bool = False,
        stage: int = 0,
        stations: Sequence[Plane] = (),
    ) -> Array:
        """In place, until they reach an opening or their clocks show `until`. Returns their crossings of stations."""
        normals = np.array([station.normal for station in stations], float).reshape(-1, 3)
        levels = np.array([station.normal @ station.point for station in stations], float)
        direction = -1.0 if backward else 1.0
        tets, coupled = self.in_stage(stage), self.split.coupled
        return tracer.trace(
            tets, coupled, diffusion, particles, direction, paced, float(until), self.leg, normals, levels, random
        )
