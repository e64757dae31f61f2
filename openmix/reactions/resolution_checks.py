"""Warn if the result depends on mixing that the chain does not resolve.

To measure how much the mixing matters, the parcels that arrive in a sample of the nodes are integrated in three ways:
segregated, mixed at one moment as in the result, and mixed gradually.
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

SAMPLED_STREAMS = 10_000
STAGES = 4  # of the gradual mixing
NOTABLE_CHANGE = 0.05  # the change that is warned of, as a share of a species' net production
FEWEST_PERIODS = 3  # in the mixer, if times are whole periods


def warn(chain: Chain, phases: TransitPhases, period: Period, kinetics: Kinetics, mixture: Array) -> None:
    """Warn if the steady `mixture` is sensitive to the size of the boxes or to the length of the period."""
    if is_abstract(chain.partition):  # the user's own matrix is the model
        return

    is_map = chain.properties.is_map
    has_phases = chain.openings.are_surfaces or not chain.openings.inside.all()
    if phases.periods_inside < FEWEST_PERIODS and not has_phases and not is_map:
        checks.warn(
            f"This chain counts whole periods, and fluid stays for only {phases.periods_inside:.2g} of them, so the "
            "time of reaction is inaccurate. Use a shorter period or lag, or method='conservative'."
        )
    if not (kinetics.network.orders[:, : len(period.fed)].sum(axis=1) > 1).any():  # only those rates depend on mixing
        return

    by_mixing, by_timing = _sensitivities(phases, period, kinetics, mixture)
    if by_mixing > NOTABLE_CHANGE and _warn_of_grid(chain):
        return
    if by_timing > NOTABLE_CHANGE and not is_map:
        checks.warn(
            "The chain mixes once in a period, which is too seldom for these fast reactions: amounts may be off "
            f"by about {by_timing:.0%}, in favour of the fastest reaction. If the flow is steady, use a shorter period "
            "and smaller boxes. If it is not, only slower reactions are resolved."
        )


def _warn_of_grid(chain: Chain) -> bool:
    """Warn if the numerical diffusivity exceeds the chain's own, and say whether it does."""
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
class _MixingModels:
    """Three models of micromixing, for the streams that arrive in some nodes.

    Each stream has a `node`, and `weights` (streams, nodes) averages over them. Every model lasts twice a node's time
    `half`. The fluid then goes on reacting for the time `later`, so that a reaction that is only delayed does not
    count.
    """

    kinetics: Kinetics
    contents: Array
    node: Indices
    weights: sparse.csr_array
    half: Array
    later: float

    def segregated(self) -> Array:
        return self.kinetics.after(self.contents, 2 * self.half[self.node] + self.later) @ self.weights

    def at_once(self) -> Array:
        mixed = self.kinetics.after(self.contents, self.half[self.node]) @ self.weights
        return self.kinetics.after(mixed, self.half + self.later)

    def gradually(self) -> Array:
        """Each stage removes the same part of the variance, as diffusion does."""
        stage = 2 * self.half / STAGES
        contents = self.kinetics.after(self.contents, stage[self.node] / 2)
        for stages_left in range(STAGES, 1, -1):
            mean = (contents @ self.weights)[:, self.node]
            contents = self.kinetics.after(mean + math.sqrt(1 - 1 / stages_left) * (contents - mean), stage[self.node])
        return self.kinetics.after(contents @ self.weights, stage / 2 + self.later)


def _sensitivities(phases: TransitPhases, period: Period, kinetics: Kinetics, mixture: Array) -> tuple[float, float]:
    """By what share the net production would change with no mixing, and with gradual mixing."""
    probability = _sampling_probabilities(
        phases, period, mixture / np.maximum(mixture.max(axis=1), kinetics.sizes)[:, None]
    )
    nodes = np.flatnonzero(np.random.default_rng(0).random(len(probability)) < probability)
    streams = period.mixing_weights[:, nodes].tocoo()
    if not streams.nnz:
        return 0, 0

    parts = streams.data / np.bincount(streams.col, streams.data)[streams.col]
    weights = sparse.csr_array((parts, (np.arange(streams.nnz), streams.col)), (streams.nnz, len(nodes)))
    contents = kinetics.after(mixture[:, period.origin[streams.row]], period.duration[streams.row])
    models = _MixingModels(
        kinetics, contents, streams.col, weights, period.time_after_mixing[nodes], period.mean_residence_time / 2
    )

    at_once = models.at_once()
    volumes = phases.volumes[nodes] / probability[nodes]

    leaving = kinetics.after(mixture[:, phases.exits], period.time_after_mixing[phases.exits]) @ phases.flux
    species = len(period.fed)
    production = np.abs(leaving[:species] - phases.added.sum(axis=1))
    scale = np.maximum(production, max(production.max() / 2, 1e-4 * kinetics.sizes.min() * phases.flux.sum()))
    by_mixing = np.abs(models.segregated() - at_once)[:species] @ volumes / scale
    by_timing = np.abs((models.gradually() - at_once)[:species] @ volumes) / scale
    return float(by_mixing.max()), float(by_timing.max())


def _sampling_probabilities(phases: TransitPhases, period: Period, mixture: Array) -> Array:
    """Each node's probability of being sampled. It is higher where unlike fluids meet, so that no front is missed."""
    parcels = period.parcels(mixture)
    filled = np.maximum(period.mixing_weights.sum(axis=0), 1e-300)
    variance = parcels**2 @ period.mixing_weights / filled - (parcels @ period.mixing_weights / filled) ** 2
    contrast = np.sqrt(np.maximum(variance, 0).sum(axis=0)) * phases.volumes

    wanted = SAMPLED_STREAMS * len(contrast) / max(period.mixing_weights.nnz, 1)
    shares = (contrast / max(contrast.sum(), 1e-300) + 1 / len(contrast)) / 2
    return np.minimum(wanted * shares, 1) * (period.time_after_mixing > 0)
