"""Estimate the error of computed end points, against a more accurate integration from a few random starts."""

import math
from dataclasses import dataclass

import numpy as np

from ...core.parallel import each
from ...core.types import Array, Points
from .job import Job

_REFERENCE_STEP = 1 / 4  # as a fraction of the job's step. The reference then has 1/256 of RK4's error.
_SAMPLE_FRACTION = 1 / 200  # of the job's paths, so that a trial adds a few percent to direct integration
_MIN_PATHS = 256
_MAX_PATHS = 2048

ERROR_FLOOR = 1e-10
"""In boxes. A smaller error of an end point is rounding error."""


@dataclass(frozen=True, eq=False)
class Trial:
    """`starts` have regular ends, which are `reference`. `places` is a uniform sample of all starts in the fluid."""

    job: Job
    places: Points
    starts: Points
    reference: Array
    direct_errors: Array
    path_count: int

    @classmethod
    def of(cls, job: Job) -> "Trial":
        grid = job.grid
        count = int(np.clip(_SAMPLE_FRACTION * job.samples * math.prod(grid.shape), _MIN_PATHS, _MAX_PATHS))
        in_boxes = np.random.default_rng(0).random((len(grid.shape), count)) * np.array(grid.shape)[:, None]
        starts = grid.point_at(in_boxes)

        integrators = [job.refined(_REFERENCE_STEP), job.direct]
        reference, direct = each(lambda follow: follow(starts.copy()), integrators, "Estimating path errors")
        regular = job.is_regular(reference)
        errors = job.distances(direct[:, regular], reference[:, regular])
        places = starts[:, ~np.isnan(reference[0])]
        return cls(job, places, starts.compress(regular, axis=1), reference[:, regular], errors, 2 * count)

    def errors(self, ends: Array) -> Array:
        """How far these ends of the `starts` lie from the reference, in boxes."""
        return self.job.distances(ends, self.reference)


def mean_error(errors: Array) -> float:
    """The mean error, and at least `ERROR_FLOOR`."""
    return max(float(errors.sum()) / max(len(errors), 1), ERROR_FLOOR)


def sampling_margin(errors: Array) -> float:
    """Three standard errors of the mean, or a little more."""
    return 3 * math.sqrt(np.square(errors).sum()) / max(len(errors), 1)


def error_bound(errors: Array, step_errors: Array, step_fraction: float) -> float:
    """A conservative estimate of the mean error of all paths, from the trial's `errors`.

    It adds the sampling margin, and the error of the reference itself. That is extrapolated from the `step_errors` at a
    `step_fraction` of the job's step, assuming only first-order convergence, as at a discontinuity.
    """
    return (
        mean_error(errors)
        + sampling_margin(errors)
        + mean_error(step_errors) * _REFERENCE_STEP / (step_fraction - _REFERENCE_STEP)
    )
