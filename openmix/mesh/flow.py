"""A steady flow on a mesh, as `om.passage` traces it."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from functools import cached_property

import numpy as np
import pandas as pd

from ..core.types import Array, Indices
from ..passages.through import LOST, Arrivals, Opening, Plane, Seeds, cut
from .boundary import Part
from .depth import Depth
from .kernels import tracer
from .kernels.moves import UNDER_WAY, Particles
from .kernels.tetrahedra import FIRST_OPENING
from .readers.request import Provenance
from .split import Split

_INSIDE = 1e-9  # the least weight of a seed's corners: a path that runs exactly along an edge could circle it
_LEG = 24  # in cells. Paths go this far in turn, so that they share the part of the mesh that is in the cache.
_STEPS_PER_PASSAGE = 200  # the fewest diffusive steps in the time volume / flux
_STEP_LENGTH = 0.05  # the longest standard deviation of a diffusive step, as a share of the hydraulic diameter
_DEPTH_STEP = 0.3  # the same along a 2D case's depth, as a share of it. A few such steps mix the depth.
_COST_SAMPLE = 100_003  # tetrahedra, from which the cost of a path is estimated


class MeshFlow:
    """What `om.from_mesh` returns. Print it to see what was found, and pass it to `om.passage`.

    Attributes
    ----------
    inlets, outlets : list
        The openings. Each has a `name` and a `flux`, in m³/s.
    boundary : pandas.DataFrame
        Every part of the boundary by name: its `role`, the number of its `faces`, its `area` in m², its `inflow` in
        m³/s, and whether it was `found_by` a patch or by the velocities.
    cells : int
        The number of cells of fluid.
    volume : float
        Their volume, in m³.
    imbalance : float
        The difference between the file's inflow and outflow, as a share of the larger.
    correction : float
        How much the faces' fluxes were changed to balance every cell: the sum of the changes over the sum of the
        fluxes, both without sign. It is near 0 where the file has the solver's own fluxes, and otherwise is a measure
        of the error of interpolation.
    """

    dim = 3
    unit = "m"

    def __init__(
        self,
        name: str,
        split: Split,
        parts: list[Part],
        depth: Depth | None,
        imbalance: float,
        correction: float,
        provenance: Provenance,
    ) -> None:
        """The open `parts` come in the order in which `split` numbers them: first inlets, then outlets."""
        self.name = name
        self.imbalance = imbalance
        self.correction = correction
        self.cells = split.cell_count
        self.volume = float(split.tetrahedra.volumes.sum(dtype=float))

        self._provenance = provenance
        self._split = split
        self._depth = depth
        self._leg = _LEG * (self.volume / split.tetrahedra.stretch / self.cells) ** (1 / 3)
        self._parts = parts
        self._behind = {part.name: self._facets(part) for part in parts if part.is_open}
        self.inlets = [self._opening(part) for part in parts if part.role == "inlet"]
        self.outlets = [self._opening(part) for part in parts if part.role == "outlet"]
        self.boundary = pd.DataFrame([self._row(part) for part in parts]).set_index("name")

    @property
    def flux(self) -> float:
        """The volume that passes in unit time, in m³/s."""
        return sum(inlet.flux for inlet in self.inlets)

    def __repr__(self) -> str:
        size = np.ptp(self._split.tetrahedra.nodes, axis=0)
        lines = [
            f"{self.name}: {self.cells:,} cells, {size[0]:.3g} by {size[1]:.3g} by {size[2]:.3g} m",
            f"volume {self.volume:.4g} m^3, flux {self.flux:.4g} m^3/s, volume / flux {self.volume / self.flux:.4g} s",
            *(f"{subject}: {finding}" for subject, finding in asdict(self._provenance).items()),
            f"dimensions: {self._dimensions()}",
            "boundary:",
        ]
        for name, part in self.boundary.iterrows():
            share = f", {_percent(abs(part.inflow) / self.flux)} of the flux" if part.inflow else ""
            lines.append(f"  {part.role:8} {name}: {part.faces:,} faces{share}, by {part.found_by}")
        lines.append(
            f"in and out differed by {self.imbalance:.1%}; balancing changed the fluxes by {self.correction:.1%}"
        )
        return "\n".join(lines)

    def trace(
        self, seeds: Seeds, stations: Sequence[Plane], *, backward: bool, diffusivity: float, longest: float, seed: int
    ) -> Arrivals:
        """Follow seeds to the other end; see `ThroughFlow.trace`."""
        particles = self._particles(seeds)
        normals = np.array([station.normal for station in stations], float).reshape(-1, 3)
        levels = np.array([station.normal @ station.point for station in stations], float)

        interval = math.inf
        spread = np.zeros((3, 3))
        if diffusivity > 0:
            interval = self._step_interval(diffusivity)
            spread = self._spread(math.sqrt(2 * diffusivity * interval))

        direction = -1.0 if backward else 1.0
        random = np.random.default_rng(seed)
        points, crossings = tracer.trace(
            self._split.tetrahedra,
            self._split.coupled,
            particles,
            direction,
            float(longest),
            self._leg,
            normals,
            levels,
            interval,
            spread,
            random,
        )

        fates = particles.fates
        ends = self.inlets if backward else self.outlets
        opening = FIRST_OPENING - fates - (0 if backward else len(self.inlets))
        arrived = (fates <= FIRST_OPENING) & (opening >= 0) & (opening < len(ends))
        return Arrivals(np.where(arrived, opening, LOST), np.ascontiguousarray(points.T), particles.times, crossings)

    def paths(self, seeds: Seeds, *, longest: float) -> list[Array]:
        """Whole paths from an inlet. Each has the rows x, y, z and time."""
        particles = self._particles(seeds)
        if not len(particles.tets):
            return []
        records = np.array(tracer.whole_paths(self._split.tetrahedra, self._split.coupled, particles, float(longest)))
        if self._depth is not None:
            records[:, 1:4] = self._depth.scaled(records[:, 1:4], 0)
        path = records[:, 0].astype(int)
        in_order = records[np.argsort(path, kind="stable"), 1:].T
        return np.split(in_order, np.cumsum(np.bincount(path))[:-1], axis=1)

    def outline(self, plane: Plane) -> Array:
        """Where the walls, baffles and symmetry planes cut a plane, as segments of shape (segments, 2, 3)."""
        return cut(self._closed_triangles, plane)

    def path_cost(self, diffusivity: float) -> float:
        """About how many tetrahedra a path visits. With the flow alone, that is all their outflows over the flux."""
        tets = self._split.tetrahedra
        sample = np.linspace(0, len(tets.volumes) - 1, min(len(tets.volumes), _COST_SAMPLE)).astype(int)
        outflows = 3 * tets.volumes[sample] * np.maximum(tets.rates[sample], 0).sum(axis=1, dtype=float)
        cost = float(outflows.mean()) * len(tets.volumes) / self.flux
        if not diffusivity:
            return cost

        # Each diffusive step starts and ends in a tetrahedron, and crosses about two for each side of a typical one.
        interval = self._step_interval(diffusivity)
        side = (self.volume / tets.stretch / len(tets.volumes)) ** (1 / 3)
        per_step = 2 + 2 * math.sqrt(2 * diffusivity * interval) / side
        return cost + per_step * self.volume / self.flux / interval if interval else math.inf

    def _dimensions(self) -> str:
        if self._depth is None:
            return "three"
        if self._depth.is_wedge:
            return "two, as a wedge of an axisymmetric flow"
        return f"two, with volume and flux for a depth of {self._depth.thickness * self._depth.stretch:.3g} m"

    def _facets(self, part: Part) -> Indices:
        """The tetrahedra behind an opening, except those that stand on a triangle of no area."""
        tets = self._split.on(part.faces)
        area = np.linalg.norm(_areas(self._split.triangles(tets)), axis=1)
        return tets[area > 1e-9 * area.mean()]

    def _opening(self, part: Part) -> Opening:
        tets = self._behind[part.name]
        corners = self._split.triangles(tets)
        areas = _areas(corners)
        downstream = 1 if part.role == "outlet" else -1
        speed = np.maximum(downstream * self._split.outflow(tets), 0) / np.linalg.norm(areas, axis=1)

        normal = downstream * areas.sum(axis=0)
        if np.linalg.norm(normal) < 0.5 * np.linalg.norm(areas, axis=1).sum():
            raise ValueError(
                f"The {part.role} {part.name!r} is far from flat, so it has no cross-section to draw a pattern on. "
                f"Split it with {part.role}s={{name: function of x, y and z, ...}}."
            )
        speeds = np.repeat(speed[:, None], 3, axis=1)
        depth = None if self._depth is None else self._depth.direction
        return Opening(part.name, corners, speeds, normal / np.linalg.norm(normal), depth)

    def _row(self, part: Part) -> dict[str, str | float]:
        tets = self._split.on(part.faces)
        return {
            "name": part.name,
            "role": part.role,
            "faces": len(part.faces),
            "area": np.linalg.norm(_areas(self._split.triangles(tets)), axis=1).sum(),
            "inflow": 0.0 - self._split.outflow(tets).sum() if part.is_open else 0.0,
            "found_by": part.found_by,
        }

    def _particles(self, seeds: Seeds) -> Particles:
        corners = seeds.opening.corners[seeds.facets]
        whole = _areas(corners)

        # A corner's weight is the share of the area that is left when the seed takes its place.
        weights = np.zeros((len(corners), 4))
        for corner in range(3):
            smaller = corners.copy()
            smaller[:, corner] = seeds.points.T
            share = np.vecdot(_areas(smaller), whole) / np.vecdot(whole, whole)
            weights[:, corner + 1] = np.maximum(share, _INSIDE * (corner + 1))

        tets = self._behind[seeds.opening.name][seeds.facets]
        weights /= weights.sum(axis=1, keepdims=True)
        return Particles(tets, weights, times=np.zeros(len(tets)), fates=np.full(len(tets), UNDER_WAY))

    def _step_interval(self, diffusivity: float) -> float:
        """Short enough that the flow changes little between diffusive steps, and each is short beside the duct."""
        for_flow = self.volume / self.flux / _STEPS_PER_PASSAGE
        for_width = (_STEP_LENGTH * self._width) ** 2 / (2 * diffusivity)
        return min(for_flow, for_width)

    def _spread(self, deviation: float) -> Array:
        """The matrix that turns three standard normal numbers into a diffusive step.

        The tetrahedra of a 2D case differ along its depth. Steps along it, in proportion to it, average over them.
        """
        depth = self._depth
        if depth is None or depth.is_wedge:
            return deviation * np.eye(3)
        along_depth = depth.stretch * min(deviation, _DEPTH_STEP * depth.thickness)
        return deviation * depth.in_plane(np.eye(3)) + along_depth * np.outer(depth.direction, depth.direction)

    @cached_property
    def _width(self) -> float:
        """The hydraulic diameter, 4 * volume / area of the walls. Without walls, the other sides stand in."""
        for role in ("wall", "symmetry", "coupled"):
            areas = _areas(self._triangles([part for part in self._parts if part.role == role]))
            sides = np.linalg.norm(areas if self._depth is None else self._depth.in_plane(areas), axis=1).sum()
            if sides > 1e-6 * np.linalg.norm(areas, axis=1).sum():
                return float(4 * self.volume / sides)
        return math.inf

    @cached_property
    def _closed_triangles(self) -> Array:
        return self._triangles([part for part in self._parts if not part.is_open])

    def _triangles(self, parts: list[Part]) -> Array:
        faces = [part.faces for part in parts]
        return self._split.triangles(self._split.on(np.concatenate([np.zeros(0, int), *faces])))


def _percent(share: float) -> str:
    return f"{share:.1%}" if share >= 0.01 else f"{100 * share:.2g}%"


def _areas(triangles: Array) -> Array:
    return np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]) / 2
