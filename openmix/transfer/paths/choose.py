"""Interpolate a job's paths if that is both less work and more accurate than following them all."""

import math

import numpy as np

from ...core.types import Array
from .adaptive_tiling import Surveyor
from .flow_map_interpolant import Atlas
from .job import Job
from .paths import Paths
from .trial import ROUNDING, Trial, by_chance, estimate, mean

FINER = 2 / 3  # of the step, for the nodes
NODES_ERROR = 0.7  # the most that the nodes may have of the direct paths' error
PILOT_TILES = 32
MOST_COST = 0.6  # of following every path directly

# A tile's tail overstates its mean error: a hundredfold where the ends are smooth, and hardly at all at a kink.
# So its tolerance starts high, and falls as far as the trial's paths demand.
FIRST_TOLERANCE = 50  # times the error that we aim at
ROUNDS = 3
AIM = 1 / 4  # of what the nodes gain. The direct error partly cancels in a row, as it scatters; ours does not.
LOOSEST = 0.005  # boxes: the error to aim at where the direct paths are poor, unless the nodes are poorer
WIDEST_TOLERANCE = 0.5  # boxes
LAST_RESORT = 0.001  # boxes: the error to aim at where the direct paths are too good to match
NEGLIGIBLE = 0.2  # of that error: a coefficient that is not worth evaluating


def choose(job: Job, kind: str | None, harmless: float = 0) -> Paths:
    """The job's paths. Unless the `kind` is "direct", a trial decides.

    Interpolated ends are no further from the truth than direct ones, on average. A method whose own error is far
    larger may allow them a `harmless` number of boxes more. So does the kind "interpolated", as a last resort.
    """
    if kind == "direct" or job.samples * math.prod(job.grid.shape) < job.fewest:
        return Paths(job, job.direct)

    trial = Trial.of(job)
    spent = [trial.paths]
    if not len(trial.direct_errors):
        return Paths(job, job.direct, followed=spent)

    paths = _interpolated(trial, harmless, spent)
    is_too_strict = max(harmless, AIM * mean(trial.direct_errors)) < LAST_RESORT / 2
    if paths is None and kind == "interpolated" and is_too_strict:
        paths = _interpolated(trial, LAST_RESORT, spent)
    return paths or Paths(job, job.direct, None, estimate(trial.direct_errors, trial.direct_errors, 1), spent)


def _interpolated(trial: Trial, harmless: float, spent: list[int]) -> Paths | None:
    """Paths with an atlas, or None if that would not pay or not be accurate. What it follows is added to `spent`."""
    job = trial.job
    importance = job.importance(trial.truth)
    direct_error = mean(importance * trial.direct_errors)
    for share in (1, FINER) if job.gains_by_locating or harmless else (FINER,):
        follow = job.refined(share)
        node_errors = trial.errors(follow(trial.starts.copy()))
        node_error = mean(importance * node_errors)
        spent.append(len(node_errors))
        if harmless or node_error <= max(NODES_ERROR * direct_error, ROUNDING):
            break
    else:
        return None

    gain = max(direct_error - node_error, ROUNDING)
    aim = harmless or min(AIM * gain, max(LOOSEST, node_error))
    surveyor = Surveyor(job, follow, _order(aim, len(job.grid.shape)), NEGLIGIBLE * aim)
    pilot = surveyor.pilot(trial.places[:, :PILOT_TILES])
    spent.append(PILOT_TILES * surveyor.node_count)

    atlas = None
    tolerance = min(FIRST_TOLERANCE * aim, WIDEST_TOLERANCE)
    for _ in range(ROUNDS):
        if pilot.cost(tolerance, noise=5 * node_error) > MOST_COST * share:
            break
        atlas = surveyor.refined(atlas or surveyor.first_atlas(), tolerance)

        errors = _errors(atlas, trial, node_errors)
        added = importance * (errors - node_errors)
        excess = (added.mean() + by_chance(added)) / (aim + ROUNDING)
        if excess <= 1:
            return Paths(job, follow, atlas, estimate(errors, node_errors, share), [*spent, atlas.paths], share)
        tolerance /= np.clip(1.5 * excess, 2, 25)

    spent.append(atlas.paths if atlas else 0)
    return None


def _order(error: float, dim: int) -> int:
    """Nodes along each side of a tile. More digits are cheapest from a higher degree."""
    digits = -math.log10(error)
    highest = 8 if dim == 3 else 12
    return min(6 + 2 * max(0, math.floor((digits - 1.5) / 1.25)), highest)


def _errors(atlas: Atlas, trial: Trial, node_errors: Array) -> Array:
    """The errors of the trial's paths. Those that the atlas leaves in doubt would be followed as the nodes are."""
    ends = trial.job.fold(atlas(trial.starts))
    return np.where(trial.job.is_regular(ends), trial.errors(ends), node_errors)
