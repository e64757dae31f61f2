"""Interpolate a job's paths if that is both faster and more accurate than integrating them all."""

import math

import numpy as np

from ...core.types import Array
from .adaptive_tiling import TileFitter
from .flow_map_interpolant import FlowMapInterpolant
from .job import Job
from .paths import Paths
from .trial import ERROR_FLOOR, Trial, error_bound, mean_error, sampling_margin

# These values are empirical, and the trial checks the result whatever they are. Errors are in boxes.
_NODE_STEP = 2 / 3  # as a fraction of the job's step. That leaves a fifth of RK4's error.
_MAX_NODE_ERROR = 0.7  # relative to the error of direct integration
_SAMPLE_TILES = 32  # from which the cost is estimated
_MAX_COST = 0.6  # relative to direct integration

# The target for the mean interpolation error. It is only a fraction of the accuracy that the nodes gain, because the
# errors of direct integration partly cancel within a row of the matrix, and those of interpolation do not.
_TARGET_FRACTION = 1 / 4
_MAX_TARGET = 0.005  # unless the nodes' own error is larger
_FALLBACK_TARGET = 0.001  # for the kind "interpolated", if direct integration is too accurate to match
_NEGLIGIBLE_COEFFICIENT = 0.2  # relative to the target

# The trailing coefficients overestimate a tile's mean error: a hundredfold for a smooth map, and hardly at a kink.
# So the tolerance on them starts high, and is lowered until the trial's paths meet the target.
_INITIAL_TOLERANCE = 50  # relative to the target
_MAX_TOLERANCE = 0.5
_REFINEMENTS = 3


def choose(job: Job, kind: str | None, allowed_error: float = 0) -> Paths:
    """The job's paths. Unless the `kind` is "direct", a trial decides whether they are interpolated.

    On average, interpolated end points are at least as accurate as directly integrated ones. A method whose own error
    is far larger may permit an `allowed_error` more, in boxes. So does the kind "interpolated", as a last resort.
    """
    if kind == "direct" or job.samples * math.prod(job.grid.shape) < job.fewest:
        return Paths(job, job.direct)

    trial = Trial.of(job)
    path_counts = [trial.path_count]
    if not len(trial.direct_errors):
        return Paths(job, job.direct, followed=path_counts)

    paths = _interpolated(trial, allowed_error, path_counts)
    is_too_strict = max(allowed_error, _TARGET_FRACTION * mean_error(trial.direct_errors)) < _FALLBACK_TARGET / 2
    if paths is None and kind == "interpolated" and is_too_strict:
        paths = _interpolated(trial, _FALLBACK_TARGET, path_counts)
    direct_error = error_bound(trial.direct_errors, trial.direct_errors, 1)
    return paths or Paths(job, job.direct, None, direct_error, path_counts)


def _interpolated(trial: Trial, allowed_error: float, path_counts: list[int]) -> Paths | None:
    """Interpolated paths, or None if they would be slower or less accurate. It appends its work to `path_counts`."""
    job = trial.job
    importance = job.importance(trial.reference)
    direct_error = mean_error(importance * trial.direct_errors)
    for step_fraction in (1, _NODE_STEP) if job.gains_by_locating or allowed_error else (_NODE_STEP,):
        follow = job.refined(step_fraction)
        node_errors = trial.errors(follow(trial.starts.copy()))
        node_error = mean_error(importance * node_errors)
        path_counts.append(len(node_errors))
        if allowed_error or node_error <= max(_MAX_NODE_ERROR * direct_error, ERROR_FLOOR):
            break
    else:
        return None

    gain = max(direct_error - node_error, ERROR_FLOOR)
    target = allowed_error or min(_TARGET_FRACTION * gain, max(_MAX_TARGET, node_error))
    fitter = TileFitter(job, follow, _order(target, len(job.grid.shape)), _NEGLIGIBLE_COEFFICIENT * target)
    cost = fitter.estimate_cost(trial.places[:, :_SAMPLE_TILES])
    path_counts.append(_SAMPLE_TILES * fitter.node_count)

    interpolant = None
    tolerance = min(_INITIAL_TOLERANCE * target, _MAX_TOLERANCE)
    for _ in range(_REFINEMENTS):
        if cost.paths_per_particle(tolerance, noise=5 * node_error) > _MAX_COST * step_fraction:
            break
        interpolant = fitter.refined(interpolant or fitter.coarsest(), tolerance)

        errors = _errors(interpolant, trial, node_errors)
        added = importance * (errors - node_errors)
        excess = (added.mean() + sampling_margin(added)) / (target + ERROR_FLOOR)
        if excess <= 1:
            error = error_bound(errors, node_errors, step_fraction)
            return Paths(job, follow, interpolant, error, [*path_counts, interpolant.path_count], step_fraction)
        tolerance /= np.clip(1.5 * excess, 2, 25)

    path_counts.append(interpolant.path_count if interpolant else 0)
    return None


def _order(error: float, dim: int) -> int:
    """Nodes along each side of a tile. For a smaller error, a higher degree is cheaper than smaller tiles."""
    digits = -math.log10(error)
    highest = 8 if dim == 3 else 12
    return min(6 + 2 * max(0, math.floor((digits - 1.5) / 1.25)), highest)


def _errors(interpolant: FlowMapInterpolant, trial: Trial, node_errors: Array) -> Array:
    """The errors of the trial's paths. Those with an irregular interpolated end would be integrated like the nodes."""
    ends = trial.job.fold(interpolant(trial.starts))
    return np.where(trial.job.is_regular(ends), trial.errors(ends), node_errors)
