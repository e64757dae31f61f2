"""When fluid comes in and when it goes out, within a period."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..core.types import Array, Indices
from ..markov.chain import Chain
from ..markov.linear.block import TIGHT
from ..markov.openings import regions


@dataclass(frozen=True)
class TransitPhases:
    """One period, on nodes: the chain's states, and then any faces of its openings that are not states.

    The share `matrix[i, j]` of node i goes to node j. On the way it is inside the mixer from the phase `start[i]` to
    the phase `end[j]`, if that is later. Phases run from 0 to 1.
    """

    matrix: sparse.csr_array
    volumes: Array
    start: Array
    end: Array

    added: Array
    """The mass of each species (rows) that the feed adds to each node."""

    exits: Indices
    flux: Array
    """The nodes that the outlet consists of, and the volume that leaves by each in a period."""

    @property
    def periods_inside(self) -> float:
        """The mixer's volume over the flux."""
        is_inside = (self.start == 0) & (self.end == 1)
        return float(self.volumes[is_inside].sum() / self.flux.sum())


def transit_phases(chain: Chain, feeds: list[Array]) -> TransitPhases:
    """The nodes for these feeds, of which there is one for each species."""
    openings = chain.openings
    volumes = chain.partition.volumes
    added = np.array([chain.inflow(feed) for feed in feeds])
    start, end = np.zeros(len(volumes)), np.ones(len(volumes))

    if not openings.inside.all():  # every face is a state outside the mixer
        inlet, outlet = openings.inlet, openings.outlet
        start[inlet.state], end[inlet.state] = inlet.phase, 0
        start[outlet.state], end[outlet.state] = 1, np.maximum(outlet.phase, 0)
        passes = outlet.flux > 0
        return TransitPhases(chain.matrix, volumes, start, end, added, outlet.state[passes], outlet.flux[passes])

    if not openings.outlet:  # what a bare matrix loses, leaves
        leak = 1 - chain.matrix.sum(axis=1)
        openings = regions(chain.partition, {}, {"outlet": np.where(leak > TIGHT, leak, 0)})
    outlet = openings.outlet

    matrix = sparse.hstack([chain.matrix, openings.leaving])
    if openings.lie_on_boundary:  # the feed is added to the inlet's faces, and goes on from there
        inlet = openings.inlet
        matrix = sparse.block_array(
            [
                [chain.matrix, sparse.csr_array((len(volumes), len(inlet))), openings.leaving],
                [openings.entering, None, openings.direct],
            ]
        )
        added = np.hstack([np.zeros_like(added), np.array(feeds) * inlet.flux])
        volumes = np.concatenate([volumes, inlet.flux])
        start = np.concatenate([start, inlet.phase])
        end = np.concatenate([end, np.zeros(len(inlet))])

    return TransitPhases(
        matrix=sparse.vstack([matrix, sparse.csr_array((len(outlet), matrix.shape[1]))], format="csr"),
        volumes=np.concatenate([volumes, outlet.flux]),
        start=np.concatenate([start, np.ones(len(outlet))]),
        end=np.concatenate([end, outlet.phase]),
        added=np.pad(added, ((0, 0), (0, len(outlet)))),
        exits=len(volumes) + np.arange(len(outlet)),
        flux=outlet.flux,
    )
