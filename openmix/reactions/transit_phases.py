"""When fluid comes in and when it goes out, within a period, for each kind of chain."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..core.grid import Domain
from ..core.surfaces import Crossings
from ..core.types import Array, Indices, Mask
from ..markov import fields
from ..markov.chain import Chain
from ..markov.feeding import Feed
from ..markov.linear.block import TIGHT


@dataclass(frozen=True)
class Timetable:
    """One period, on nodes: the chain's states, and then any cells of its openings that are not states.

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


def timetable(chain: Chain, feeds: list[Feed]) -> Timetable:
    """The timetable for these feeds, of which there is one for each species."""
    domain = chain.domain
    volumes = np.ones(chain.matrix.shape[0]) * fields.volumes(domain)
    if domain is not None and domain.crossings is not None:
        return _of_surfaces(chain.matrix, domain.crossings, volumes, np.array([fed.values for fed in feeds]))

    added = np.array([fed.mass for fed in feeds])
    if domain is not None and domain.ends:
        return _of_channel(chain, domain, volumes, added)
    return _of_patches(chain, volumes, added)


def _of_surfaces(matrix: sparse.csr_array, crossings: Crossings, volumes: Array, fresh: Array) -> Timetable:
    """A window, whose cells know their phase. The inlet's cells come before the outlet's."""
    inlet, outlet = crossings.inlet, crossings.outlet
    states, entries, exits = len(volumes), len(inlet.flux), len(outlet.flux)
    blocks = [
        [matrix, None, crossings.leaving],
        [crossings.entering, None, crossings.direct],
        [None, sparse.csr_array((exits, entries)), None],
    ]
    return Timetable(
        matrix=sparse.block_array(blocks, format="csr"),
        volumes=np.concatenate([volumes, inlet.flux, outlet.flux]),
        start=np.concatenate([np.zeros(states), inlet.phase, np.ones(exits)]),
        end=np.concatenate([np.ones(states), np.zeros(entries), outlet.phase]),
        added=np.pad(fresh * inlet.flux, ((0, 0), (states, exits))),
        exits=states + entries + np.arange(exits),
        flux=outlet.flux,
    )


def _of_channel(chain: Chain, domain: Domain, volumes: Array, added: Array) -> Timetable:
    """The two ends are states. A box's distance from the mixer tells when its fluid enters, or when it left."""
    assert domain.outlet is not None
    grid = domain.grid
    speed, overhang = _drift(chain, domain)

    def periods_away(columns_between: Indices) -> Array:
        """The mean over the part of each box that is within a period of the mixer."""
        nearest = np.minimum(columns_between / speed, 1)
        furthest = np.minimum((columns_between + 1) / speed, 1)
        return (nearest + furthest) / 2

    entry = periods_away(domain.ends - 1 - grid.columns)
    departure = 1 - periods_away(grid.columns - (grid.shape[0] - domain.ends)) - overhang / speed

    ends: list[Mask] = [domain.upstream_end, domain.downstream_end]
    start = np.select(ends, [entry, 1], 0)
    end = np.select(ends, [0, np.maximum(departure, 0)], 1)
    exits = np.flatnonzero(domain.outlet)
    return Timetable(chain.matrix, volumes, start, end, added, exits, (domain.outlet * volumes)[exits])


def _drift(chain: Chain, domain: Domain) -> tuple[Array, float]:
    """The columns that each state's lane passes in a period, and those between the mixer's end and the outlet."""
    assert domain.inlet is not None
    grid = domain.grid
    if domain.surfaces:
        return np.full(grid.states, float(domain.ends)), domain.overhang * domain.ends

    lanes = np.nan_to_num(grid.scatter(domain.inlet)).sum(axis=0)
    speed = np.maximum(grid.gather(np.broadcast_to(lanes, grid.shape)), 1e-9)
    mixer_end = chain.attrs["bounds"][0][1]
    return speed, round((grid.upper[0] - mixer_end) / grid.sides[0] - domain.ends, 9)


def _of_patches(chain: Chain, volumes: Array, added: Array) -> Timetable:
    """With no phases, fluid comes and goes in the middle of a period. Each state has an exit of its own."""
    states = len(volumes)
    shares = None if chain.domain is None else chain.domain.outlet
    if shares is None:
        leak = 1 - chain.matrix.sum(axis=1)
        shares = np.where(leak > TIGHT, leak, 0)

    drained = np.flatnonzero(shares)
    exits = len(drained)
    flux = (shares * volumes)[drained]
    leaving = sparse.csr_array((shares[drained], (drained, np.arange(exits))), (states, exits))
    return Timetable(
        matrix=sparse.block_array([[chain.matrix, leaving], [sparse.csr_array((exits, states)), None]], format="csr"),
        volumes=np.concatenate([volumes, flux]),
        start=np.concatenate([np.zeros(states), np.ones(exits)]),
        end=np.concatenate([np.ones(states), np.full(exits, 0.5)]),
        added=np.pad(added, ((0, 0), (0, exits))),
        exits=states + np.arange(exits),
        flux=flux,
    )
