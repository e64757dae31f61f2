"""One period of reaction and transport.

The matrix says what mixes in a period, but not when. So all the fluid that goes to one node mixes at one moment, about
half way (Strang splitting). Before that each parcel reacts alone, and afterwards the mixture does. Whatever the moment,
all fluid reacts for exactly as long as it is inside the mixer.

The unknown is each node's *mixture*: its concentrations at that moment, of shape (species, nodes).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..core.types import Array, Indices, Mask
from .transit_phases import TransitPhases

TIMES_PER_DOUBLING = 8  # times are rounded to a geometric series, so that a node has few distinct parcels


@dataclass(frozen=True)
class Period:
    """A parcel is the fluid that goes from one mixing to the next in one time. They are sorted by `origin`.

    `mixing_weights[p, j]` is what a unit concentration in parcel p adds to node j's, and `fed` is what the feed adds.
    """

    origin: Indices
    duration: Array
    mixing_weights: sparse.csr_array
    fed: Array

    time_after_mixing: Array
    """For each node, the time that its mixture reacts until the period ends, or until it exits."""

    mean_residence_time: float

    fixed: Array
    """The concentrations of the last species, if any, that stay where they are."""

    @classmethod
    def of(cls, phases: TransitPhases, length: float, is_dead: Mask, fixed: Array) -> "Period":
        """The period of this `length` in time. The nodes of dead zones are omitted, and stay empty."""
        nodes = len(phases.volumes)
        transitions = phases.matrix.tocoo()
        is_live = ~is_dead & (phases.volumes > 0)
        used = (transitions.data > 0) & is_live[transitions.row] & is_live[transitions.col]
        source, target = transitions.row[used], transitions.col[used]
        flux = transitions.data[used] * phases.volumes[source]

        remaining = _fraction_after_mixing(phases, source, target, flux)
        moments, moment_number = np.unique(phases.end - remaining, return_inverse=True)
        pairs, parcel = np.unique(source.astype(np.int64) * len(moments) + moment_number[target], return_inverse=True)
        origin, moment_number = np.divmod(pairs, len(moments))
        alone = np.maximum(moments[moment_number] - phases.start[origin], 0)

        shares = flux / phases.volumes[target]
        mixing_weights = sparse.csr_array((shares, (parcel.astype(target.dtype), target)), (len(pairs), nodes))
        fed = np.divide(phases.added, phases.volumes, out=np.zeros(phases.added.shape), where=is_live)
        return cls(
            origin,
            (remaining[origin] + alone) * length,
            mixing_weights,
            fed,
            remaining * length,
            phases.periods_inside * length,
            fixed,
        )

    def parcels(self, mixture: Array) -> Array:
        """What each parcel starts with."""
        return mixture.take(self.origin, axis=1)

    def mixed(self, parcels: Array) -> Array:
        """The next mixture, from the parcels as they arrive."""
        return np.vstack([parcels[: len(self.fed)] @ self.mixing_weights + self.fed, self.fixed])


def _fraction_after_mixing(phases: TransitPhases, source: Indices, target: Indices, flux: Array) -> Array:
    """For each node, the part of a period from its mixing to its end.

    Fresh fluid mixes after a third of its time, not half: across a sharp interface the mixed layer grows as sqrt(t),
    whose mean is two thirds of its last value. No node mixes before the last of its fluid has come in.
    """
    nodes = len(phases.volumes)
    inside = np.maximum(phases.end[target] - phases.start[source], 0)
    together = np.where(phases.start > 0, 2 / 3, 1 / 2)[source] * inside

    received = np.bincount(target, flux, nodes)
    mean = np.divide(np.bincount(target, flux * together, nodes), received, out=phases.end / 2, where=received > 0)
    with np.errstate(divide="ignore"):
        remaining = 2 ** (np.rint(TIMES_PER_DOUBLING * np.log2(mean)) / TIMES_PER_DOUBLING)

    np.minimum.at(remaining, target, inside)
    return remaining
