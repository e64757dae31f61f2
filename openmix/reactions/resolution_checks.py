"""Warn if the result rests on mixing that the chain does not resolve.

To see how much the mixing matters, the parcels that meet in a sample of the nodes are followed in three ways: kept
apart, mixed at one moment as in the result, and mixed little by little.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..core import checks
from ..core.partition import is_abstract
from ..core.types import Array, Indices
from ..markov.chain import Chain
from .kinetics import Kinetics
from .period import Period
from .transit_phases import TransitPhases

SAMPLED_LEGS = 10_000
STAGES = 4  # of the gradual mixing
NOTABLE = 0.05  # of what the reactions make or use of a species
FEWEST_PERIODS = 3  # in the mixer, if times are whole periods


def warn(chain: Chain, phases: TransitPhases, period: Period, kinetics: Kinetics, mixture: Array) -> None:
    """Judge the steady `mixture`."""
    if is_abstract(chain.partition):  # the user's own matrix is the model
        return

    is_map = chain.properties.is_map
    has_phases = chain.openings.are_surfaces or not chain.openings.inside.all()
    if phases.periods_inside < FEWEST_PERIODS and not has_phases and not is_map:
        checks.warn(
            f"This chain counts whole periods, and fluid stays for only {phases.periods_inside:.2g} of them, so the "
            "time of reaction is rough. Use a shorter period or lag, or method='conservative'."
        )
    if not kinetics.network.is_nonlinear.any():
        return

    by_mixing, by_timing = _sensitivities(phases, period, kinetics, mixture)
    if by_mixing > NOTABLE and _warn_of_grid(chain):
        return
    if by_timing > NOTABLE and not is_map:
        checks.warn(
            "The chain mixes once in a period, and these reactions are fast enough to feel that: amounts may be off "
            f"by some {by_timing:.0%}, in favour of the fastest reaction. If the flow is steady, use a shorter period "
            "and smaller boxes. If it is not, only slower reactions are resolved."
        )


def _warn_of_grid(chain: Chain) -> bool:
    """Warn if the boxes blur more than the diffusivity does, and say whether they do."""
    width = chain.partition.width
    own = (chain.partition.scale_factors.max() * width) ** 2 / (12 * chain.properties.period)
    diffusivity = chain.properties.diffusivity or 0
    if own <= diffusivity:
        return False

    if diffusivity:
        remedy = f"Use a box_size under {width * math.sqrt(diffusivity / own):.2g}."
    elif chain.properties.diffusivity is not None:
        remedy = "Give om.ulam the true diffusivity, and boxes fine enough for it."
    else:
        remedy = "Tracks have no diffusivity, so compare several values of box_size."
    checks.warn(
        f"The grid, and not the diffusivity, does the mixing that these reactions see: its boxes act like a "
        f"diffusivity of {own:.2g}, where the chain has {diffusivity:g}. So the result depends on box_size. {remedy}"
    )
    return True


@dataclass(frozen=True)
class _Meetings:
    """Legs that end in some nodes: the `node` of each, and the `weights` (legs, nodes) that average over them.

    Each way of mixing takes a node twice its time `half`. The fluid then reacts on for the time `later`, so that what
    is merely put off does not count.
    """

    kinetics: Kinetics
    contents: Array
    node: Indices
    weights: sparse.csr_array
    half: Array
    later: float

    def apart(self) -> Array:
        return self.kinetics.after(self.contents, 2 * self.half[self.node] + self.later) @ self.weights

    def at_once(self) -> Array:
        mixed = self.kinetics.after(self.contents, self.half[self.node]) @ self.weights
        return self.kinetics.after(mixed, self.half + self.later)

    def gradually(self) -> Array:
        """Each stage removes the same part of the variance, as diffusion does."""
        stage = 2 * self.half / STAGES
        contents = self.kinetics.after(self.contents, stage[self.node] / 2)
        for to_go in range(STAGES, 1, -1):
            mean = (contents @ self.weights)[:, self.node]
            contents = self.kinetics.after(mean + math.sqrt(1 - 1 / to_go) * (contents - mean), stage[self.node])
        return self.kinetics.after(contents @ self.weights, stage / 2 + self.later)


def _sensitivities(phases: TransitPhases, period: Period, kinetics: Kinetics, mixture: Array) -> tuple[float, float]:
    """By what share the reactions' work would change with no mixing, and with gradual mixing."""
    chance = _chances(phases, period, mixture / np.maximum(mixture.max(axis=1), kinetics.sizes)[:, None])
    nodes = np.flatnonzero(np.random.default_rng(0).random(len(chance)) < chance)
    legs = period.routes[:, nodes].tocoo()
    if not legs.nnz:
        return 0, 0

    parts = legs.data / np.bincount(legs.col, legs.data)[legs.col]
    weights = sparse.csr_array((parts, (np.arange(legs.nnz), legs.col)), (legs.nnz, len(nodes)))
    contents = kinetics.after(mixture[:, period.origin[legs.row]], period.duration[legs.row])
    meetings = _Meetings(kinetics, contents, legs.col, weights, period.left[nodes], period.stay / 2)

    at_once = meetings.at_once()
    volumes = phases.volumes[nodes] / chance[nodes]

    leaving = kinetics.after(mixture[:, phases.exits], period.left[phases.exits]) @ phases.flux
    work = np.abs(leaving - phases.added.sum(axis=1))
    scale = np.maximum(work, max(work.max() / 2, 1e-4 * kinetics.sizes.min() * phases.flux.sum()))
    by_mixing = np.abs(meetings.apart() - at_once) @ volumes / scale
    by_timing = np.abs((meetings.gradually() - at_once) @ volumes) / scale
    return float(by_mixing.max()), float(by_timing.max())


def _chances(phases: TransitPhases, period: Period, mixture: Array) -> Array:
    """Each node's chance to be in the sample. It is higher where unlike fluids meet, lest a front be missed."""
    parcels = period.parcels(mixture)
    filled = np.maximum(period.routes.sum(axis=0), 1e-300)
    variance = parcels**2 @ period.routes / filled - (parcels @ period.routes / filled) ** 2
    contrast = np.sqrt(np.maximum(variance, 0).sum(axis=0)) * phases.volumes

    wanted = SAMPLED_LEGS * len(contrast) / max(period.routes.nnz, 1)
    shares = (contrast / max(contrast.sum(), 1e-300) + 1 / len(contrast)) / 2
    return np.minimum(wanted * shares, 1) * (period.left > 0)
