"""The matrix of a flow that brings its own cells, such as a CFD case.

Particles go forward from each state and each face of the inlets, and backward from each state and each face of the
outlets. Both sets sample the volume that goes from i to j. So they are pooled, each in proportion to its particles per
unit of volume (the balance heuristic of multiple importance sampling). A small cell or a small dose is then seen as
well as a large one. The result is balanced, like that of any other flow.
"""

from collections import Counter
from dataclasses import replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
from scipy import sparse

from ..core import checks, machine
from ..core.partition import Partition
from ..core.types import Array, Attrs, Indices
from ..markov.chain import Chain
from ..markov.openings import Faces, Openings
from ..markov.properties import Properties
from .balance import COPIES_WHILE_BALANCING, balanced, share_moved, with_row_sums
from .counting import Sampler, count
from .newton import scale_rows

_DEFAULT_STEPS = 1.2e8  # each way: about six seconds of one processor, within the limits on the samples below
_FEWEST_SAMPLES, _MOST_SAMPLES = 8, 256
_PULSED_FACE_FACTOR = 4  # more samples on a face whose phases are shown apart, and not averaged
_MOST_STEPS = 2e11  # about three hours of one processor
_MOST_STEPS_OF_A_SOURCE = 4e7  # two seconds, which cannot be interrupted
_BYTES_PER_SAMPLE = 10  # an entry takes 12, and some samples share one


class CellWalks(Protocol):
    """Particles among a flow's cells, for one lag. `cost` is the number of elementary steps that each takes."""

    inlet: Faces
    outlet: Faces
    is_steady: bool
    cost: float
    properties: Properties
    attrs: Attrs

    @property
    def partition(self) -> Partition: ...

    def neighbours(self) -> sparse.csr_array:
        """A symmetric matrix, with a 1 for each pair of states that fluid can pass between."""

    def sampler(self, samples: int, seed: int, *, from_faces: bool, backward: bool) -> Sampler[Any]:
        """The sources are the states, or the faces where particles start. The columns are the states, and then the
        faces where they end."""


@runtime_checkable
class CellFlow(Protocol):
    """A flow whose states are its own cells."""

    def describe(self) -> Attrs:
        """All that defines the flow; the key "flow" holds its name."""

    def walks(self, box_size: float | None, lag: float | None, step: float | None, diffusivity: float) -> CellWalks:
        """The arguments are those of `om.ulam`."""


def chain_of_cells(walks: CellWalks, samples: int | None, seed: int, attrs: Attrs) -> Chain:
    """Count both ways, pool, and balance."""
    partition, inlet, outlet = walks.partition, walks.inlet, walks.outlet
    states = partition.states
    samples = samples or int(np.clip(_DEFAULT_STEPS / (states * walks.cost), _FEWEST_SAMPLES, _MOST_SAMPLES))
    on_faces = samples if walks.is_steady else _PULSED_FACE_FACTOR * samples
    _require_affordable(walks, samples, on_faces)

    fates: Counter[str] = Counter()

    def counted(faces: Faces, backward: bool) -> tuple[sparse.csr_array, Array]:
        """The number of particles from each source in each target, and each source's particles per unit of volume."""
        label = "Following particles " + ("backward" if backward else "forward")
        parts = []
        for from_faces, sources, each in ((False, states, samples), (True, len(faces), on_faces)):
            sampler = walks.sampler(each, seed, from_faces=from_faces, backward=backward)
            counts = count(sampler, np.arange(sources), label=label)
            parts.append(scale_rows(counts.matrix, counts.seeded))
            fates.update(counts.fates)
        density = np.concatenate([samples / partition.volumes, on_faces / faces.flux])
        return sparse.vstack(parts, format="csr"), density

    forward, from_rows = counted(inlet, backward=False)
    backward, from_columns = counted(outlet, backward=True)
    flux = sparse.csr_array(forward + backward.T)
    del forward, backward
    flux.data /= from_rows.repeat(np.diff(flux.indptr)) + from_columns[flux.indices]

    # The outlets take what arrives. Their fluxes equal the inlets' only to the tolerance of the flow's own balance.
    volumes = np.concatenate([partition.volumes, inlet.flux])
    filled = np.concatenate([partition.volumes, np.full(len(outlet), np.nan)])
    neighbours = walks.neighbours()
    neighbours.resize(len(filled), len(filled))
    fitted = balanced(flux, volumes, filled, _boxes(partition, outlet), neighbours)
    balancing = share_moved(flux, fitted)
    outlet = replace(outlet, flux=fitted.sum(axis=0)[states:])
    shares = with_row_sums(fitted, 1)

    openings = Openings(
        inlet,
        outlet,
        entering=shares[states:, :states],
        leaving=shares[:states, states:],
        direct=shares[states:, states:],
        inside=np.ones(states, bool),
        are_surfaces=bool(inlet),
        is_steady=walks.is_steady,
    )
    record = {"method": "conservative", "samples": samples, "seed": seed, "period": walks.properties.period}
    outcome = {"balancing": balancing, "keeps_volume": True, "put_back": sum(fates.values())}
    attrs = attrs | record | walks.attrs | outcome
    return Chain.assemble(shares[:states, :states], partition, openings, walks.properties, attrs)


def _boxes(partition: Partition, outlet: Faces) -> Indices:
    """Where the states and the outlet's faces lie on a grid, without any axis along which they do not vary."""
    index = np.hstack([partition.positions, outlet.points]) // partition.width
    return index[np.ptp(partition.positions, axis=1) > partition.width / 2].astype(int)


def _require_affordable(walks: CellWalks, samples: int, on_faces: int) -> None:
    """Refuse, before any work, a chain that would not fit or not finish. The remedy names a setting that would."""
    states = walks.partition.states
    particles = 2 * states * samples + (len(walks.inlet) + len(walks.outlet)) * on_faces
    job = f"A chain of {states:,} states with samples={samples:,}"

    affordable = min(_MOST_STEPS / particles, _MOST_STEPS_OF_A_SOURCE / on_faces) / walks.cost
    if affordable < 1:
        fewer = int(affordable * samples)
        remedy = f"Use samples={fewer:,} or fewer." if fewer else "Use a shorter lag, or a longer step."
        raise ValueError(f"{job} would take {particles * walks.cost:.0e} steps, which is too many. {remedy}")

    needed = COPIES_WHILE_BALANCING * _BYTES_PER_SAMPLE * min(particles, states**2)
    fitting = int(samples * machine.free_memory() / needed)
    coarser = walks.partition.width * (_FEWEST_SAMPLES / max(fitting, 1)) ** (1 / 2)
    remedy = f"Use samples={fitting:,} or fewer." if fitting >= _FEWEST_SAMPLES else f"Use box_size={2 * coarser:.2g}."
    checks.memory(needed, job, remedy)
