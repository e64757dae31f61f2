"""One period of reaction and transport.

The matrix says what mixes in a period, but not when. So all that goes to one node mixes at one moment, about half way
(Strang splitting). Before that each parcel reacts alone, and afterwards the mixture does. Whatever the moment, all
fluid reacts for just as long as it is inside.

The unknown is each node's *mixture*: its concentrations at that moment, of shape (species, nodes).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..core.types import Array, Indices, Mask
from .transit_phases import TransitPhases

RUNGS_PER_OCTAVE = 8  # moments are rounded to a ladder, so that a node sends few distinct parcels


@dataclass(frozen=True)
class Period:
    """A parcel is the fluid that goes from one mixing to the next in one time. They are sorted by `origin`.

    `routes[p, j]` is what a unit concentration in parcel p adds to node j's, and `fed` is what the feed adds.
    """

    origin: Indices
    duration: Array
    routes: sparse.csr_array
    fed: Array

    left: Array
    """For each node, the time that its mixture reacts until the period ends, or until it leaves."""

    stay: float
    """The mean residence time."""

    @classmethod
    def of(cls, phases: TransitPhases, length: float, is_dead: Mask) -> "Period":
        """The period of this `length` in time. The nodes of dead zones are left out, and stay empty."""
        nodes = len(phases.volumes)
        legs = phases.matrix.tocoo()
        is_live = ~is_dead & (phases.volumes > 0)
        used = (legs.data > 0) & is_live[legs.row] & is_live[legs.col]
        source, target = legs.row[used], legs.col[used]
        flux = legs.data[used] * phases.volumes[source]

        left = _left_after_mixing(phases, source, target, flux)
        moments, moment_number = np.unique(phases.end - left, return_inverse=True)
        pairs, parcel = np.unique(source.astype(np.int64) * len(moments) + moment_number[target], return_inverse=True)
        origin, moment_number = np.divmod(pairs, len(moments))
        alone = np.maximum(moments[moment_number] - phases.start[origin], 0)

        parts = flux / phases.volumes[target]
        routes = sparse.csr_array((parts, (parcel.astype(target.dtype), target)), (len(pairs), nodes))
        fed = np.divide(phases.added, phases.volumes, out=np.zeros(phases.added.shape), where=is_live)
        return cls(origin, (left[origin] + alone) * length, routes, fed, left * length, phases.periods_inside * length)

    def parcels(self, mixture: Array) -> Array:
        """What each parcel starts with."""
        return mixture.take(self.origin, axis=1)

    def mixed(self, parcels: Array) -> Array:
        """The next mixture, from the parcels as they arrive."""
        return parcels @ self.routes + self.fed


def _left_after_mixing(phases: TransitPhases, source: Indices, target: Indices, flux: Array) -> Array:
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
        left = 2 ** (np.rint(RUNGS_PER_OCTAVE * np.log2(mean)) / RUNGS_PER_OCTAVE)

    np.minimum.at(left, target, inside)
    return left
