"""What comes out of a mixer in which the species react."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from ..core import checks
from ..core.partition import is_abstract
from ..core.types import Array, Field, Mask
from ..markov import boundary_values, visits
from ..markov.chain import Chain
from ..markov.linear import serial
from ..markov.sources import Source
from . import resolution_checks
from . import walls as wall_uptake
from .kinetics import Kinetics
from .network import Network, parse, require_known
from .period import Period
from .steady import steady_mixture
from .transit_phases import TransitPhases, transit_phases
from .walls import Walls

COORDINATES = ("x", "y", "z", "dx", "dy", "dz", "state", "cell", "weight", "species", "reactant", "product")
SUMMARY_VARIABLES = ("inflow", "outflow", "conversion", "selectivity")
# Fitted to 10, 30 and 100 reactions in sequence on 768 boxes.
_SECONDS_PER_STATE, _COST_EXPONENT = 1.8e-6, 2.5
_MOST_SECONDS = 7200
NEGLIGIBLE_CONVERSION = 1e-12  # a smaller conversion is rounding error


def react(
    chain: Chain,
    feed: Mapping[str, Source],
    reactions: Mapping[str, float] | None = None,
    *,
    walls: Walls | None = None,
) -> xr.Dataset:
    r"""The field of each species, once it has settled, at the start of a period. Rates follow the law of mass action:

    .. math:: a A + b B \to \dots \quad \text{runs at} \quad k\, c_A^a\, c_B^b

    and uses A at a times that rate, so that "2 A -> B" gives dc_A/dt = -2 k c_A^2. Fluid reacts for as long as it is
    inside the mixer. All species have the chain's diffusivity, and none acts on the flow.

    Beside a field for each species, which `chain.outlet` reads like a dye's, the result holds:

    - `inflow` and `outflow`, along `species`: the mean concentrations, weighted by flux.
    - `conversion`, along `reactant`: the share of a fed species that is used up.
    - `selectivity`, along `product` and `reactant`: the amount of the one that is made for each unit of the other that
      is used up, or 0 if none is. Times the conversion, it is the yield.

    A warning says if the result depends on mixing that the grid or the period does not resolve. If there is no stable
    steady field, as when the reactions oscillate, `om.ConvergenceError` is raised.

    Parameters
    ----------
    chain
        The chain of an open flow. If species are fed separately, give it a `diffusivity`.
    feed
        For each species that flows in, its concentration there, in any form that a source takes. None may be negative.
    reactions
        For each reaction, such as "A + 2 B -> C", its rate constant, in the flow's unit of time and the feed's unit of
        concentration. Give a reversible one as two. A catalyst stands on both sides, and "A ->" makes nothing.
    walls
        For the chain of a mesh: the walls that take up a species, as in `{"A": {"walls": np.inf}}`. The flux into a
        wall is its rate, in m/s, times the concentration there. At an infinite rate, all that arrives is taken up.

    Returns
    -------
    xarray.Dataset
        A field for each species, and the figures that are listed above.

    Examples
    --------
    >>> plug = om.ulam(om.double_gyre(alpha=0), box_size=1/8)  # fluid stays for 4
    >>> result = om.react(plug, {"A": 1, "B": 1}, {"A + B -> C": 1.0})
    >>> round(om.mean(plug.outlet(result["C"])), 3)
    0.8
    >>> round(result.conversion.sel(reactant="A").item(), 3)
    0.8
    """
    _require_open(chain)
    walls = wall_uptake.checked(walls)
    network = _network(feed, {} if reactions is None else reactions, walls)
    _require_affordable(chain.partition.states, min(len(network.species), len(network.constants)))
    feeds = [_fed(chain, name, feed.get(name, 0)) for name in network.species]
    if not any(fed.any() for fed in feeds):
        raise ValueError("feed is zero everywhere, so nothing reacts. Check that its functions cover the inlet.")

    phases = transit_phases(chain, feeds)
    unreacted, is_dead = _without_reactions(chain, phases, feeds)
    rates, survival, whole = np.empty((0, len(is_dead))), np.ones((1, 1)), network
    if walls:
        rates, survival = wall_uptake.uptake(chain, walls, network.species)
        whole = wall_uptake.with_catalysts(network, walls)

    with serial():
        fed = replace(phases, added=survival * phases.added)
        reacted = survival * _with_reactions(chain, fed, whole, np.nan_to_num(unreacted), rates, is_dead)
    reacted[:, np.isnan(unreacted).any(axis=0)] = np.nan

    species = zip(network.species, feeds, reacted, strict=True)
    result = {name: _field(chain, phases, name, fed, values) for name, fed, values in species}
    return xr.Dataset(result).merge(_balance(chain, phases, whole, unreacted, reacted))


def _require_open(chain: Chain) -> None:
    if not isinstance(chain, Chain):
        raise TypeError(
            f"chain is a {type(chain).__name__}. Reactions need the boxes inside the mixer, which a flow or a passage "
            "does not have. Pass om.ulam(flow, diffusivity=...)."
        )
    faces = chain.openings.inlet.state
    if not chain.openings.inside.all() and len(np.unique(faces)) < len(faces):
        raise TypeError(
            "This is a product of a channel's chains, and reactions need one whole period. "
            "Write the protocol as one formula."
        )
    has_no_inlet = not chain.openings.inlet and not is_abstract(chain.partition)
    if has_no_inlet or chain.solver.closed.all():
        raise ValueError(
            "This chain is closed or has no inlet, so it takes no feed. Build it from an open flow; for a map or for "
            "tracks, pass inlets=."
        )


def _require_affordable(states: int, extents: int) -> None:
    """Each state solves dense systems in the `extents` of the independent reactions."""
    seconds = _SECONDS_PER_STATE * states * extents**_COST_EXPONENT
    if seconds > _MOST_SECONDS:
        most = int(extents * (_MOST_SECONDS / seconds) ** (1 / _COST_EXPONENT))
        raise ValueError(
            f"{extents:,} reactions on {states:,} states would take about {seconds / 3600:,.0f} hours. Take at most "
            f"{most:,}, or a larger box_size. For a large mechanism, give chain.compartments(n) to a reactor model."
        )


def _network(feed: Mapping[str, Source], reactions: Mapping[str, float], walls: Walls) -> Network:
    if not isinstance(feed, Mapping):
        raise TypeError(f"feed is a {type(feed).__name__}. Pass a dict by species, such as {{'A': 1, 'B': 2}}.")

    network = parse(reactions, walls)
    require_known(network, feed)
    for name in network.species:
        if name in COORDINATES + SUMMARY_VARIABLES:
            raise ValueError(f"The result needs the name {name!r} for itself. Call that species {name.capitalize()!r}.")
    return network


def _fed(chain: Chain, name: str, source: Source) -> Array:
    try:
        fed = chain.feed(source)
    except (TypeError, ValueError) as error:
        raise type(error)(f"In the feed of {name}: {error}") from error

    if fed.min() < 0:
        raise ValueError(
            f"The feed of {name} goes down to {fed.min():g}. Pass a concentration that is nowhere negative, "
            "such as lambda x, y: y > 0.5. (om.stripes has bands of -1.)"
        )
    return fed


def _without_reactions(chain: Chain, phases: TransitPhases, feeds: list[Array]) -> tuple[Array, Mask]:
    """Each species as a dye on all nodes, and which nodes are dead zones. It is NaN in those where it accumulates."""
    states = chain.matrix.shape[0]
    mass = phases.added.copy()
    with checks.collected() as messages:
        for row, fed in zip(mass, feeds, strict=True):
            if fed.any():
                row[:states] = visits.steady_mass(chain.solver, chain.inflow(fed))
    for message in messages[:1]:  # the others say the same of another species
        checks.warn(message)

    mass[:, states:] += np.nan_to_num(mass) @ phases.matrix[:, states:]
    is_dead = np.pad(chain.solver.closed, (0, len(phases.volumes) - states))
    return np.maximum(mass, 0) / np.where(phases.volumes > 0, phases.volumes, np.inf), is_dead


def _with_reactions(
    chain: Chain, phases: TransitPhases, network: Network, unreacted: Array, losses: Array, is_dead: Mask
) -> Array:
    """Each species on all nodes at the end of a period; in an exit, as it was when it left.

    `losses` are the concentrations of the network's last species, which stand for walls.
    """
    species = len(unreacted)
    unreacted = np.vstack([unreacted, losses])
    highest = unreacted.max(axis=1)
    running = network.running(highest > 0)
    if not running.changes.any():
        return unreacted[:species]

    kinetics = Kinetics(running, np.where(highest > 0, highest, highest[highest > 0].min()))
    period = Period.of(phases, chain.properties.period, is_dead, losses)

    labels = chain.solver.labels
    openings = np.arange(len(labels), len(phases.volumes))
    downstream = np.concatenate([openings, np.argsort(-labels, kind="stable")])

    mixture = steady_mixture(period, kinetics, unreacted, downstream)
    resolution_checks.warn(chain, phases, period, kinetics, mixture)
    return kinetics.after(mixture, period.time_after_mixing)[:species]


def _field(chain: Chain, phases: TransitPhases, name: str, fed: Array, values: Array) -> Field:
    """One species' field. It goes on reacting on its way out, so an outlet that is not a state has its own values."""
    partition, openings = chain.partition, chain.openings
    inlet = fed if openings.lie_on_boundary else None
    outlet = values[phases.exits] if openings.outlet and openings.inside.all() else None
    return boundary_values.attached(partition.field(values[: partition.states], name), partition, inlet, outlet)


def _balance(chain: Chain, phases: TransitPhases, network: Network, unreacted: Array, reacted: Array) -> xr.Dataset:
    """The figures for the whole mixer. Each species is compared with its dye, so that what is lost does not count."""
    intake = chain.openings.inlet.flux if chain.openings.inlet else phases.flux
    inflow = phases.added.sum(axis=1) / intake.sum()
    weights = phases.flux / phases.flux.sum()
    dye, outflow = (np.nan_to_num(c[:, phases.exits]) @ weights for c in (unreacted, reacted))

    changes = network.changes[:, : len(dye)]
    is_reactant = (changes < 0).any(axis=0) & (dye > 0)
    is_product = (changes > 0).any(axis=0)
    used = (dye - outflow)[is_reactant]
    made = (outflow - dye)[is_product]
    conversion = used / dye[is_reactant]
    selectivity = made[:, None] / np.where(np.abs(conversion) > NEGLIGIBLE_CONVERSION, used, np.inf)

    names = np.array(network.species[: len(dye)])
    variables = {
        "inflow": ("species", inflow),
        "outflow": ("species", outflow),
        "conversion": ("reactant", conversion),
        "selectivity": (("product", "reactant"), selectivity),
    }
    return xr.Dataset(variables, {"species": names, "reactant": names[is_reactant], "product": names[is_product]})
