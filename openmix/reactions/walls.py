"""Walls that take up a species, as a first-order loss in the fluid near them.

The wall's condition is  D dc/dn = k c,  so beside it the concentration is in proportion to  distance + D / k.  The
chain reflects at the wall. That turns the distance a into the mean of |a + s Z| over one period, where Z is standard
normal and s^2 = 2 D period.  The loss in each node is the one that undoes this, so that the right profile is steady.

Each such loss is a reaction with a catalyst, which stays where it is and whose concentration is the rate. Reactions act
for half a period on each side of the mixing, but that profile holds only after a whole period's loss. So where the
uptake is fast, the feed and the result each get the other half.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from ..core import checks
from ..core.types import Array
from ..markov import geometry
from ..markov.chain import Chain
from .network import Network

Walls: TypeAlias = Mapping[str, Mapping[str, float]]
"""For each species, the rate constant at each wall that takes it up."""

_NEAREST = 1e-3  # of s: the least distance from a wall
_WIDEST_LAYER = 0.5  # the volume within s of the walls, as a share of all, beyond which they do not look flat


def checked(walls: Walls | None) -> Walls:
    if walls is None:
        return {}
    if not isinstance(walls, Mapping) or not all(isinstance(rates, Mapping) for rates in walls.values()):
        raise TypeError(f"walls is {walls!r}. Pass rates by species and by wall, such as {{'A': {{'walls': np.inf}}}}.")
    for rates in walls.values():
        for wall, rate in rates.items():
            if rate != math.inf:
                checks.number(f"The rate at {wall!r}", rate, at_least=0)
    return walls


class Uptake(NamedTuple):
    """The columns are the chain's states, then the inlet's faces, and then the outlet's."""

    rates: Array  # a row for each species in `walls`
    survival: Array  # a row for every species: the share that is left after the other half period's loss


def uptake(chain: Chain, walls: Walls, species: list[str]) -> Uptake:
    """The losses of these species to the walls."""
    mesh = geometry.of_mesh(chain.partition, "walls", "there are no named walls; leave it out")
    openings, period = chain.openings, chain.properties.period
    state = np.concatenate([np.arange(chain.partition.states), openings.inlet.state, openings.outlet.state])
    points = np.hstack([chain.partition.positions, openings.inlet.points, openings.outlet.points])

    diffusivity = (chain.properties.molecular_diffusivity + mesh.eddy_diffusivity)[state]
    if not diffusivity.any():
        raise ValueError(
            "Nothing reaches a wall without diffusion. Build the chain with om.ulam(flow, diffusivity=...)."
        )
    if mesh.eddy_diffusivity.any() and any(math.inf in rates.values() for rates in walls.values()):
        checks.warn(
            "In a turbulent case the viscous sublayer limits the uptake, and the mesh may not resolve it. An infinite "
            "rate then takes up too much. Pass the wall's mass-transfer coefficient as its rate."
        )

    spread = np.sqrt(2 * np.maximum(diffusivity, 1e-300) * period)
    rows = np.zeros((len(walls), len(state)))
    survival = np.ones((len(species), len(state)))
    for row, (name, rates) in zip(rows, walls.items(), strict=True):
        for wall, rate in rates.items():
            distance = np.maximum(mesh.wall_distance(wall, points) / spread, _NEAREST)
            if rate:
                offset = diffusivity / rate / spread
                loss = np.log((_mean_reflected(distance) + offset) / (distance + offset))
                row += loss / period
                survival[species.index(name)] *= np.exp(-loss / 2 / (1 + offset))
                _check_layer(chain, distance, wall)
    return Uptake(rows, survival)


def _mean_reflected(distance: Array) -> Array:
    """The mean of |distance + Z|."""
    distance = np.minimum(distance, 1e6)
    folded = math.sqrt(2 / math.pi) * np.exp(-(distance**2) / 2) - distance * special.erfc(distance / math.sqrt(2))
    return np.asarray(distance + np.maximum(folded, 0))


def _check_layer(chain: Chain, distance: Array, wall: str) -> None:
    near = np.average(distance[: chain.partition.states] < 1, weights=chain.partition.volumes)
    if near > _WIDEST_LAYER:
        checks.warn(
            f"In one lag, {near:.0%} of the fluid can diffuse to {wall!r}, so its uptake is rough. Use a shorter lag."
        )


def with_catalysts(network: Network, walls: Walls) -> Network:
    """The network with one more reaction and one more species, after the others, for each species in `walls`."""
    taken = np.array([[name == species for name in network.species] for species in walls], np.intp)
    catalysts = np.eye(len(walls), dtype=np.intp)
    return replace(
        network,
        species=[*network.species, *(f"the walls that take up {name}" for name in walls)],
        orders=np.vstack([np.pad(network.orders, ((0, 0), (0, len(walls)))), np.hstack([taken, catalysts])]),
        changes=np.pad(np.vstack([network.changes, -taken]), ((0, 0), (0, len(walls)))),
        constants=np.concatenate([network.constants, np.ones(len(walls))]),
    )
