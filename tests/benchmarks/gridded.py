"""openmix against NumbaCS, on gridded velocities."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from openmix.core import checks, extras
from openmix.flows.examples import double_gyre
from openmix.gridded import from_velocity

from .measuring import timed
from .section import Result, Settings, at_least

PARTICLES = 100_000
THEIRS = "NumbaCS, default tolerances"


def measure(settings: Settings) -> Result:
    """The closed double gyre on 129 x 65 nodes and 33 times, linear in both programs, over one period.

    The error is the mean distance from a converged path in the same interpolant.
    """
    with extras.needed("bench", "The comparison with NumbaCS"):
        from numbacs.flows import get_flow_linear_2D
        from numbacs.integration import flowmap

    data = _sampled_gyre()
    points = np.random.default_rng(0).uniform(0.01, 0.99, (PARTICLES, 2)) * [2, 1]

    our_flow = from_velocity(data, lag=1)
    jobs = {f"openmix, {steps} steps": partial(our_flow.advect, points, step=1 / steps) for steps in (32, 64, 128)}

    axes = tuple((float(data[axis][0]), float(data[axis][-1]), data.sizes[axis]) for axis in "txy")
    their_flow = get_flow_linear_2D(axes, data.u.values, data.v.values, extrap_mode="linear")
    jobs[THEIRS] = partial(flowmap, their_flow, 0.0, 1.0, points, np.array([1.0]))

    with checks.collected():
        seconds, ends = timed(jobs, settings.repeats)
        exact = our_flow.advect(points, step=1 / 2048)

    errors = pd.Series({name: np.linalg.norm(end - exact, axis=1).mean() for name, end in ends.items()})
    lead = seconds[THEIRS] / seconds
    table = pd.DataFrame({"seconds": seconds, "times faster": lead, "error": errors})

    as_accurate = lead[errors <= errors[THEIRS]].drop(THEIRS)
    return Result({"gridded": table}, [at_least(3, "gridded: against NumbaCS, at no larger error", as_accurate.max())])


def _sampled_gyre() -> xr.Dataset:
    axes = {"t": np.linspace(0, 1, 33), "x": np.linspace(0, 2, 129), "y": np.linspace(0, 1, 65)}
    nodes = np.stack(np.meshgrid(axes["x"], axes["y"], indexing="ij"), axis=-1)

    mixer = double_gyre(closed=True)
    velocity = np.array([mixer.velocity(nodes, t) for t in axes["t"]])
    u = velocity[..., 0].copy()
    v = velocity[..., 1].copy()
    return xr.Dataset({"u": (list(axes), u), "v": (list(axes), v)}, axes)
