"""A flow on a mesh: what `om.passage` and `om.ulam` ask of it."""

import copy
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..core.types import Array, Attrs, Indices
from ..passages.through import LOST, Arrivals, Opening, Plane, Seeds, cut
from .boundary import Part
from .kernels import tracer as kernels
from .kernels.moves import UNDER_WAY, Particles
from .kernels.tetrahedra import FIRST_OPENING
from .readers.request import Provenance
from .tracer import MeshTracer
from .walks import MeshWalks

_INSIDE = 1e-9  # the least weight of a seed's corners: a path that runs exactly along an edge could circle it


@dataclass(frozen=True)
class Findings:
    """What preparing a mesh found out. `MeshFlow` describes these."""

    provenance: Provenance
    imbalance: float
    correction: float
    pressure_drop: float | None
    pressure_unit: str


class MeshFlow:
    """What `om.from_mesh` returns. Print it to see what was found, and pass it to `om.ulam`.

    A steady flow from inlets to outlets also suits `om.homogeneity` and `om.passage`.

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
    period : float or None
        That of a pulsed flow, in seconds. Its fluxes are then the means over a period.
    pressure_drop : float or None
        The mean static pressure on the inlets less that on the outlets, both by area. It is None for a closed case,
        and for one without a pressure.
    pressure_unit : str
        "Pa"; or "m^2/s^2", if the case divides its pressure by a density that is neither in it nor given.
    """

    dim = 3
    unit = "m"

    def __init__(self, name: str, tracer: MeshTracer, parts: list[Part], findings: Findings) -> None:
        """The open `parts` come in the order in which the tracer numbers them: first inlets, then outlets."""
        self.name = name
        self.imbalance = findings.imbalance
        self.correction = findings.correction
        self.pressure_drop = findings.pressure_drop
        self.pressure_unit = findings.pressure_unit
        self.period = tracer.period
        self.cells = tracer.split.cell_count
        self.volume = float(tracer.cell_volumes.sum())
        self._provenance = findings.provenance
        self._tracer = tracer
        self._step_share = 1.0
        self._split = tracer.split
        self._depth = tracer.depth
        self._parts = parts
        self._behind = {part.name: self._facets(part) for part in parts if part.is_open}

        self.inlets = [self._opening(part) for part in parts if part.role == "inlet"]
        self.outlets = [self._opening(part) for part in parts if part.role == "outlet"]
        self.boundary = pd.DataFrame([self._row(part) for part in parts]).set_index("name")

    @property
    def flux(self) -> float:
        """The volume that passes in unit time, in m³/s."""
        return sum(inlet.flux for inlet in self.inlets)

    @property
    def eddy_diffusivity(self) -> float:
        """Its median over the volume, in m²/s; 0 for a laminar case."""
        return self._tracer.eddy_quantiles[0]

    @property
    def nodes(self) -> Array:
        """Points that span the fluid, one to a row.

        :meta private:
        """
        nodes = self._split.tetrahedra.nodes
        return nodes if self._depth is None else self._depth.scaled(nodes, 0)

    def __repr__(self) -> str:
        size = np.ptp(self._split.tetrahedra.nodes, axis=0)
        through = (
            f"flux {self.flux:.4g} m^3/s, volume / flux {self.volume / self.flux:.4g} s" if self.flux else "closed"
        )
        lines = [
            f"{self.name}: {self.cells:,} cells, {size[0]:.3g} by {size[1]:.3g} by {size[2]:.3g} m",
            f"volume {self.volume:.4g} m^3, {through}",
            *(f"{subject}: {finding}" for subject, finding in asdict(self._provenance).items()),
            f"dimensions: {self._dimensions()}",
        ]
        if self.pressure_drop is not None:
            lines.append(f"pressure drop: {self.pressure_drop:.4g} {self.pressure_unit}")

        lines.append("boundary:")
        for name, part in self.boundary.iterrows():
            share = f", {_percent(abs(part.inflow) / self.flux)} of the flux" if part.inflow else ""
            lines.append(f"  {part.role:8} {name}: {part.faces:,} faces{share}, by {part.found_by}")

        mismatch = f"in and out differed by {self.imbalance:.1%}; " if self.flux else ""
        lines.append(f"{mismatch}balancing changed the fluxes by {self.correction:.1%}")
        return "\n".join(lines)

    def describe(self) -> Attrs:
        """A record of the flow, for a chain's `attrs`."""
        return {"flow": "mesh", "name": self.name, "unit": self.unit, "cells": self.cells, **asdict(self._provenance)}

    def walks(self, box_size: float | None, lag: float | None, step: float | None, diffusivity: float) -> MeshWalks:
        """The particles of a chain; see `CellFlow.walks`."""
        inlets, outlets = (
            {part.name: part.faces for part in self._parts if part.role == role} for role in ("inlet", "outlet")
        )
        return MeshWalks(self._tracer, inlets, outlets, box_size, lag, step, diffusivity)

    def with_steps(self, share: float) -> "MeshFlow":
        """The same flow, traced with this share of the usual diffusive steps."""
        finer = copy.copy(self)
        vars(finer)["_step_share"] = share
        return finer

    def trace(
        self, seeds: Seeds, stations: Sequence[Plane], *, backward: bool, diffusivity: float, longest: float, seed: int
    ) -> Arrivals:
        """Follow seeds to the other end; see `ThroughFlow.trace`."""
        particles = self._particles(seeds)
        diffusion = self._tracer.diffusion(diffusivity, self._step_share * self._tracer.step(diffusivity))
        random = np.random.default_rng(seed)
        paced = diffusion.interval == math.inf
        crossings = self._tracer.move(
            particles, longest, diffusion, random, backward=backward, paced=paced, stations=stations
        )
        points = kernels.positions(self._split.tetrahedra, particles)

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
        records = np.array(kernels.whole_paths(self._split.tetrahedra, self._split.coupled, particles, float(longest)))
        if self._depth is not None:
            records[:, 1:4] = self._depth.scaled(records[:, 1:4], 0)

        path = records[:, 0].astype(int)
        in_order = records[np.argsort(path, kind="stable"), 1:].T
        return np.split(in_order, np.cumsum(np.bincount(path))[:-1], axis=1)

    def outline(self, plane: Plane) -> Array:
        """Where the walls, baffles and symmetry planes cut a plane, as segments of shape (segments, 2, 3)."""
        return cut(self._closed_triangles, plane)

    def path_cost(self, diffusivity: float) -> float:
        """About how many tetrahedra a path visits from inlet to outlet."""
        return self._tracer.cost(diffusivity, self._tracer.step(diffusivity), self._tracer.time_scale)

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
        if seeds.opening is None:
            return self._tracer.particles_at(seeds.points)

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
