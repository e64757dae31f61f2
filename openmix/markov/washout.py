"""Follow one period's inflow until it has left the mixer."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy import sparse

from ..core import checks
from ..core.parallel import progress
from ..core.partition import is_abstract
from ..core.types import Array, Indices
from . import visits
from .linear.classes import Classes
from .openings import Faces, Openings
from .sources import Source

if TYPE_CHECKING:
    from .chain import Chain

MOST_PERIODS = 2000
WASHED_OUT = 1e-6
FEWEST_PARTS, MOST_PARTS = 4, 128  # of a period
MOST_VALUES = 2e7  # in all the pulses that are followed together
TAIL = 0.02  # once only this share is left, the curve is too flat for the time of entry to matter


@dataclass(frozen=True)
class Curve:
    """The share `gone` after so many `periods`, and the figures that `om.residence_distribution` describes."""

    periods: Array | Indices
    gone: Array
    mean: float
    tail: float
    remaining: float
    trapped: float


def distribution(chain: "Chain", source: Source, steps: int | None) -> xr.Dataset:
    """What `om.residence_distribution` returns for a chain."""
    feed = tracer(chain, source)
    follow = between_surfaces if chain.openings.are_surfaces else by_whole_periods
    curve = follow(chain, feed, steps)

    period = chain.properties.period
    nominal = nominal_periods(chain, feed)
    variables = {
        "E": ("periods", np.maximum(np.diff(curve.gone, prepend=0), 0)),
        "F": ("periods", curve.gone),
        "mean": curve.mean,
        "nominal": nominal,
        "tail": curve.tail,
        "remaining": curve.remaining,
        "trapped": curve.trapped,
        "mean_time": curve.mean * period,
        "nominal_time": nominal * period,
    }
    return xr.Dataset(variables, {"periods": curve.periods, "time": ("periods", curve.periods * period)})


def tracer(chain: "Chain", source: Source) -> Array:
    """The feed of a source, which must be able to mark a part of the inflow."""
    if not chain.openings.inlet and not is_abstract(chain.partition):
        raise ValueError("This chain has no inlet, so nothing flows in. See chain.residence_time().")

    feed = chain.feed(source)
    if feed.min() < 0 or not feed.any():
        raise ValueError("source must be a tracer: nowhere negative, and not all zero. Leave it out for all inflow.")
    return feed


def nominal_periods(chain: "Chain", feed: Array | float = 1.0) -> float:
    """The mixer's volume over the flux. The flux of a bare matrix is what the `feed` adds."""
    openings = chain.openings
    flux = openings.inlet.flux.sum() if openings.inlet else chain.inflow(feed).sum()
    return float(chain.partition.volumes[openings.inside].sum() / flux - openings.overhang)


def mean_periods(chain: "Chain") -> float:
    """The mean of all the inflow's curve, by one solve and without the curve."""
    if chain.openings.are_surfaces:
        openings, inflow = _openings_and_inflow(chain, 1.0)
        mean, _ = _mean_of_those_that_leave(chain, openings, inflow, visits.escape_probability(chain.solver))
        return mean
    return float(visits.expected(chain.solver, _entered(chain, 1.0), left=True)[chain.openings.inside].sum())


def by_whole_periods(chain: "Chain", feed: Array, steps: int | None) -> Curve:
    """Count the periods at whose end the fluid is in the mixer."""
    mass = _entered(chain, feed)
    inside = chain.openings.inside
    trapped = float(mass @ (1 - visits.escape_probability(chain.solver)))
    mean = visits.expected(chain.solver, mass, left=True)[inside].sum()

    left = [mass[inside].sum()]
    for _ in progress(range(steps or MOST_PERIODS), "Washing out"):
        mass = mass @ chain.matrix
        left.append(mass[inside].sum())
        if steps is None and left[-1] < WASHED_OUT:
            break

    gone = np.clip(1 - np.array(left), 0, 1)
    return Curve(np.arange(len(left)), gone, mean, _ratio(left[-1], left[-2]), left[-1], trapped)


def _entered(chain: "Chain", feed: Array | float) -> Array:
    """Where a unit of the tracer first is after a channel's inlet, in which slow lanes wait for some periods."""
    inflow = chain.inflow(feed)
    mass = inflow / inflow.sum()

    waits = np.zeros(len(mass), bool)
    waits[chain.openings.inlet.state] = True
    waits &= ~chain.openings.inside
    if not waits.any():
        return mass
    waiting = Classes(chain.matrix[waits][:, waits]).solve(mass[waits], left=True)
    return np.where(waits, 0, waiting @ chain.matrix[waits])


def between_surfaces(chain: "Chain", feed: Array, steps: int | None) -> Curve:
    """Fluid that enters at the phase a, and leaves n periods later at the phase b, has stayed for n + b - a.

    So the inflow is split into pulses by its phase, and these are followed side by side.
    """
    openings, inflow = _openings_and_inflow(chain, feed)
    inlet = openings.inlet
    chance = visits.escape_probability(chain.solver)
    mean, trapped = _mean_of_those_that_leave(chain, openings, inflow, chance)

    parts = _parts(openings)
    by_entry = _by_phase(inlet, parts).T @ sparse.diags_array(inflow)
    entry = _mean_phases(inlet.phase, inflow, parts)
    by_exit = _by_phase(openings.outlet, parts)
    leaving = (openings.leaving @ by_exit).T.tocsr()
    exit_phase = _mean_phases(openings.outlet.phase, openings.outlet.flux, parts)

    pulses = (by_entry @ openings.entering).T.toarray()  # one column for each phase of entry
    masses = [(by_entry @ openings.direct @ by_exit).T.toarray()]
    durations = [exit_phase[:, None] - entry]
    leavers = chance * openings.inside

    # What has entered last needs one more period than the curve is long.
    for period in progress(range(1, (steps or MOST_PERIODS) + 2), "Washing out"):
        masses.append(leaving @ pulses)
        durations.append(period + exit_phase[:, None] - entry)
        pulses = chain.matrix.T @ pulses

        left = leavers @ pulses
        if steps is None and left.sum() < WASHED_OUT:
            break
        if len(entry) > 1 and 0 < left.sum() < TAIL:
            entry = np.array([np.average(entry, weights=left)])
            pulses = pulses.sum(axis=1, keepdims=True)

    is_complete = steps is None and left.sum() < WASHED_OUT
    length = period + 1 if is_complete else period - 1
    gone = _cumulative(durations, masses, length, parts)
    remaining = max(1 - gone[-1], 0)
    tail = _ratio(left.sum(), left.sum() + masses[-1].sum())
    return Curve(np.arange(len(gone)) / parts, gone, mean, tail, remaining, trapped)


def age_since_entry(chain: "Chain") -> Array:
    """The mean time, in periods, since each state's fluid crossed the inlet. It is infinite in a dead zone."""
    openings = chain.openings.of_mixer(chain.matrix)
    volumes = chain.partition.volumes

    newcomers = (openings.inlet.flux * (1 - openings.inlet.phase)) @ openings.entering
    one_period_older = (openings.inside * volumes) @ chain.matrix
    return visits.expected(chain.solver, newcomers + one_period_older, left=True) / volumes


def _openings_and_inflow(chain: "Chain", feed: Array | float) -> tuple[Openings, Array]:
    """The openings of the mixer itself, and the share of the tracer that enters by each face."""
    inflow = feed * chain.openings.inlet.flux
    return chain.openings.of_mixer(chain.matrix), inflow / inflow.sum()


def _mean_of_those_that_leave(chain: "Chain", openings: Openings, inflow: Array, chance: Array) -> tuple[float, float]:
    """The mean of n + b - a, and the share of the inflow that it leaves out because it is trapped."""
    mass = chain.solver.solve(inflow @ openings.entering, left=True)
    escaping = inflow * (openings.entering @ chance + openings.direct.sum(axis=1))
    trapped = 1 - escaping.sum() if chain.solver.closed.any() else 0.0
    if trapped > WASHED_OUT:
        checks.warn(
            f"{trapped:.2%} of the inflow never leaves; chain.trapped() shows where it ends. The mean is that of the "
            "rest." + chain.properties.advice_on_traps
        )
    if not escaping.any():
        return math.inf, 1.0

    whole_periods = (mass * chance)[openings.inside].sum()
    exit_phases = openings.outflow(mass, inflow) @ openings.outlet.phase
    entry_phases = escaping @ openings.inlet.phase
    return float((whole_periods + exit_phases - entry_phases) / escaping.sum()), float(trapped)


def _parts(openings: Openings) -> int:
    """Into how many parts to cut a period: as many as the surfaces resolve, and memory allows."""
    resolved = max(len(np.unique(faces.phase)) for faces in (openings.inlet, openings.outlet))
    affordable = MOST_VALUES / openings.leaving.shape[0]
    return int(np.clip(min(resolved, affordable), FEWEST_PARTS, MOST_PARTS))


def _part_of(phase: Array, parts: int) -> Indices:
    return np.floor((phase - phase.min()) * parts + 0.5).clip(0, parts - 1).astype(int)


def _by_phase(faces: Faces, parts: int) -> sparse.csr_array:
    """A 1 in each face's row, in the column of its part of the period."""
    count = len(faces.phase)
    return sparse.csr_array((np.ones(count), (np.arange(count), _part_of(faces.phase, parts))), (count, parts))


def _mean_phases(phase: Array, weights: Array, parts: int) -> Array:
    """The mean phase of the fluid in each part of the period."""
    part = _part_of(phase, parts)
    return np.bincount(part, weights * phase, parts) / np.maximum(np.bincount(part, weights, parts), 1e-300)


def _cumulative(durations: list[Array], masses: list[Array], length: int, parts: int) -> Array:
    """The mass that has left by each multiple of 1 / parts. Each mass is spread evenly over one part."""
    start = np.concatenate([duration.ravel() for duration in durations]) * parts - 0.5
    mass = np.concatenate([mass.ravel() for mass in masses])
    start = np.maximum(start, 0)

    first = np.floor(start).astype(int) + 1
    later_share = start % 1
    marks = length * parts + 1
    increments = np.bincount(first, mass * (1 - later_share), marks)[:marks]
    increments += np.bincount(first + 1, mass * later_share, marks)[:marks]
    return np.clip(np.cumsum(increments), 0, 1)


def _ratio(later: float, earlier: float) -> float:
    return float(later / earlier) if earlier else 0.0
