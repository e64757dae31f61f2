"""Seed, move and locate the particles of a mesh's chain. `transfer.through_cells` counts them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..core import checks
from ..core.types import Array, Attrs, Indices
from ..markov.openings import Faces
from ..markov.properties import Properties
from ..transfer.counting import Sampler
from .kernels.moves import STUCK, UNDER_WAY, Particles
from .kernels.tetrahedra import CELL, FIRST_OPENING
from .lag import chosen_lag, compensation
from .partition import MeshCells
from .tracer import MeshTracer

_MOST_STATES = 200_000  # by default; a mesh with more cells has them grouped
_PHASES_PER_TIME_SCALE = 100  # the resolution of residence times
_FEWEST_PHASES, _MOST_PHASES = 4, 128
_STEPS_PER_BATCH = 4e6  # tetrahedra visited: a fifth of a second, so that Ctrl-C is answered soon
_MOST_IN_BATCH = 2**14
_INSIDE = 1e-9  # the least weight of a seed's corners: a path that runs exactly along an edge could circle it


class MeshWalks:
    """Implements `transfer.through_cells.CellWalks`. The openings are given as their faces, by name."""

    def __init__(
        self,
        tracer: MeshTracer,
        inlets: Mapping[str, Indices],
        outlets: Mapping[str, Indices],
        box_size: float | None,
        lag: float | None,
        step: float | None,
        diffusivity: float,
    ) -> None:
        self._tracer = tracer
        box_size, state_of_cell = _states(tracer, box_size)
        self.partition = MeshCells.of(tracer.cells, tracer.cell_volumes, state_of_cell)
        self.is_steady = tracer.period is None

        typical = diffusivity + tracer.eddy_quantiles[0]
        usual_step = tracer.step(diffusivity)
        thicknesses = tracer.cells.thicknesses
        sizes = self.partition.width, float(np.median(thicknesses))
        self._lag = chosen_lag(lag, *sizes, typical, usual_step, tracer.time_scale, tracer.period)

        # The velocity is constant during a stage, which holds a whole number of diffusive steps.
        self._stages = 1 if tracer.period is None else len(tracer.stages) * round(self._lag / tracer.period)
        step = usual_step if step is None or usual_step == math.inf else step
        if step < math.inf:
            step = self._lag / self._stages / math.ceil(self._lag / self._stages / step - 1e-9)
        diffusion = tracer.diffusion(diffusivity, step)
        cell = tracer.split.cell_of(slice(None))
        eddy = diffusion.eddy if len(diffusion.eddy) else np.zeros(len(cell), np.float32)
        compensated = eddy - compensation(thicknesses[cell], diffusivity + eddy.astype(float), self._lag)
        self._diffusion = diffusion._replace(eddy=compensated.astype(np.float32))
        self.cost = tracer.cost(diffusivity, step, self._lag) + self._stages

        resolved = round(_PHASES_PER_TIME_SCALE * self._lag / tracer.time_scale)
        phases = int(np.clip(resolved, _FEWEST_PHASES, _MOST_PHASES)) if self.is_steady else self._stages
        checks.memory(400.0 * phases * sum(map(len, [*inlets.values(), *outlets.values()])), "That lag", "Shorten it.")
        self._inlet = _Crossings(tracer, self.partition, inlets, -1, self._lag, phases)
        self._outlet = _Crossings(tracer, self.partition, outlets, 1, self._lag, phases)
        self.inlet, self.outlet = self._inlet.faces, self._outlet.faces

        self._in_states = _Strata(state_of_cell[cell], tracer.split.tetrahedra.volumes)

        self.properties = Properties(
            self._lag,
            is_closed=not inlets,
            diffusivity=typical,
            molecular_diffusivity=diffusivity,
            conditional_times=True,
        )
        self.attrs: Attrs = {"lag": self._lag, "step": step if step < math.inf else None, "box_size": box_size}

    def neighbours(self) -> sparse.csr_array:
        _, *sides = self._tracer.cells.contacts
        pairs = self.partition.state_of_cell[np.array(sides)]
        pairs = pairs[:, pairs[0] != pairs[1]]
        touching = sparse.csr_array((np.ones(pairs.shape[1]), tuple(pairs)), (self.partition.states,) * 2)
        return sparse.csr_array((touching + touching.T) > 0, dtype=float)

    def sampler(self, samples: int, seed: int, *, from_faces: bool, backward: bool) -> Sampler["_Batch"]:
        start, end = (self._outlet, self._inlet) if backward else (self._inlet, self._outlet)
        states = self.partition.states

        def seeded(sources: Indices) -> tuple[_Batch, Array]:
            random = np.random.default_rng([seed, from_faces, backward, sources[0]])
            weights = random.standard_exponential((len(sources) * samples, 4)) + _INSIDE
            if from_faces:
                tets, phases = start.draw(sources, samples, random)
                weights[:, CELL] = 0
                times = self._lag * (1 - phases if backward else phases)
            else:
                tets = self._in_states.draw(sources, samples, random)
                times = np.zeros(len(tets))

            weights /= weights.sum(axis=1, keepdims=True)
            particles = Particles(tets, weights, times, np.full(len(tets), UNDER_WAY))
            return _Batch(particles, random), np.ones((len(sources), samples))

        def moved(batch: _Batch) -> _Batch:
            for done in range(self._stages):
                until = self._lag * (done + 1) / self._stages
                stage = self._stages - 1 - done if backward else done
                self._tracer.move(batch.particles, until, self._diffusion, batch.random, backward=backward, stage=stage)
            return batch

        def located(batch: _Batch) -> tuple[Indices, dict[str, int]]:
            tets, _, times, fates = batch.particles
            targets = self.partition.state_of_cell[self._tracer.split.cell_of(tets)].astype(np.int64)

            left = np.flatnonzero(fates <= FIRST_OPENING)
            elapsed = times[left] / self._lag
            faces = end.face_at(tets[left], 1 - elapsed if backward else elapsed)
            targets[left[faces >= 0]] = states + faces[faces >= 0]
            return targets, {"stranded": int((fates == STUCK).sum() + (faces < 0).sum())}

        batch = int(np.clip(_STEPS_PER_BATCH / self.cost, 1, _MOST_IN_BATCH))
        return Sampler(seeded, moved, located, states + len(end.faces), samples, batch)


@dataclass(frozen=True)
class _Batch:
    """Particles, with the random numbers for their walks. Those depend on the sources, and not on the thread."""

    particles: Particles
    random: np.random.Generator


class _Strata:
    """Items in groups, for stratified sampling of a group's items in proportion to their weights."""

    def __init__(self, group: Indices, weights: np.ndarray) -> None:
        self.totals = np.bincount(group, weights)
        self._order = np.argsort(group, kind="stable")
        self._cumulative = np.cumsum((weights / self.totals[group])[self._order])  # it rises by 1 in each group
        self._starts = np.concatenate([[0], np.cumsum(np.bincount(group))])

    def draw(self, groups: Indices, samples: int, random: np.random.Generator) -> Indices:
        """So many items from each group, one group after another."""
        quantiles = (np.arange(samples) + random.random((len(groups), 1))) / samples
        places = np.searchsorted(self._cumulative, groups[:, None] + quantiles)
        return self._order[places.clip(self._starts[groups, None], self._starts[groups + 1, None] - 1).ravel()]


class _Crossings:
    """The inlets or the outlets, as a chain's faces: one for each face of the mesh, in each part of the lag.

    `outward` is 1 for outlets and -1 for inlets.
    """

    def __init__(
        self,
        tracer: MeshTracer,
        partition: MeshCells,
        openings: Mapping[str, Indices],
        outward: int,
        lag: float,
        phases: int,
    ) -> None:
        split, cells = tracer.split, tracer.cells
        mesh_faces = np.concatenate([np.zeros(0, int), *openings.values()])
        opening = np.repeat(np.arange(len(openings)), [len(faces) for faces in openings.values()])
        tets = split.on(mesh_faces)
        place = np.repeat(np.arange(len(mesh_faces)), cells.mesh.faces.sizes[mesh_faces])

        rates = np.array([tracer.in_stage(part).rates[tets, CELL] for part in range(phases)], float).T
        volumes = outward * 3 * rates * split.tetrahedra.volumes[tets, None] * lag / phases
        triangle, part = np.nonzero(volumes > 0)
        keys, face = np.unique(place[triangle] * phases + part, return_inverse=True)

        self._phases = phases
        self._tets = tets[triangle]
        self._strata = _Strata(face, volumes[triangle, part])
        self._keys, self._face_of_key = _sorted(self._tets * phases + part, face)

        of_mesh = mesh_faces[keys // phases]
        centres = cells.geometry.face_centres[of_mesh].T
        ranges = np.array([cells.face_range(axis) for axis in range(3)])[:, :, of_mesh]
        self.faces = Faces(
            tuple(openings),
            opening[keys // phases],
            self._strata.totals / partition.unit_volume,
            (keys % phases + 0.5) / phases,
            partition.state_of_cell[cells.mesh.owner[of_mesh]],
            centres,
            centres,
            extents=2 * np.abs(ranges - centres[:, None]).max(axis=1),
        )

    def draw(self, faces: Indices, samples: int, random: np.random.Generator) -> tuple[Indices, Array]:
        """The tetrahedra and the phases at which particles cross these faces, in proportion to the flux."""
        strata = random.permuted(np.tile(np.arange(samples), (len(faces), 1)), axis=1)
        within = (strata + random.random(strata.shape)) / samples - 0.5
        phases = self.faces.phase[faces, None] + within / self._phases
        return self._tets[self._strata.draw(faces, samples, random)], phases.ravel()

    def face_at(self, tets: Indices, phases: Array) -> Indices:
        """The face by which each particle crossed, or -1 if rounding let it through one that passes no fluid."""
        if not len(self._keys):
            return np.full(len(tets), -1)
        keys = tets * self._phases + (phases * self._phases).astype(int).clip(0, self._phases - 1)
        places = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        return np.where(self._keys[places] == keys, self._face_of_key[places], -1)


def _sorted(keys: Indices, values: Indices) -> tuple[Indices, Indices]:
    order = np.argsort(keys)
    return keys[order], values[order]


def _states(tracer: MeshTracer, box_size: float | None) -> tuple[float | None, Indices]:
    """The side of the boxes by which cells are grouped, if they are; and each cell's state."""
    cells = tracer.cells
    count = cells.mesh.cell_count
    if box_size is not None:
        state_of_cell = cells.groups(box_size)
        if not state_of_cell.any():
            raise ValueError(f"box_size={box_size:g} puts the whole mesh in one state. Use a smaller one, in metres.")
        return box_size, state_of_cell

    state_of_cell = np.arange(count)
    if count > _MOST_STATES:
        box_size = float(np.median(cells.widths))
    while box_size is not None and state_of_cell.max() >= _MOST_STATES:
        box_size *= max(1.1, (state_of_cell.max() / _MOST_STATES) ** (1 / 3))
        state_of_cell = cells.groups(box_size)
    return box_size, state_of_cell
