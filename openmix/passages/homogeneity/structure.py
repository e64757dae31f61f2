"""How the flow alone stretches lines and thins layers, from the Jacobian of its map between cross-sections."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from ...core.types import Array
from .series import Series, by_flux

_PATHS = 1000
_QUANTILES = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
_OFFSET = 1e-5  # of the inlet's width, between a path and its neighbours


def distributions(series: Series, random: np.random.Generator) -> xr.Dataset:
    """A line enters in a random direction across the flow, and a layer lies along it."""
    flow = series.flow.with_steps(math.inf) if series.flow.eddy_diffusivity else series.flow
    series = replace(series, flow=flow, diffusivity=0)

    points, opening = by_flux(list(flow.inlets), _PATHS, random)
    axes = np.array([inlet.plane.axes for inlet in flow.inlets])[opening]
    count = axes.shape[1]
    width = max(np.ptp(inlet.corners @ inlet.plane.axes[0]) for inlet in flow.inlets)
    frames = np.linalg.qr(random.standard_normal((_PATHS, count, count)))[0] @ axes

    # The logarithms of the line's length, and of the section's area, over their first values.
    logs = [np.zeros((2, _PATHS))]
    for _ in range(series.copies):
        starts = np.hstack([points, *(points + _OFFSET * width * frames[:, k].T for k in range(count))])
        arrivals = series.trace(starts, random, backward=False)
        at_inlet = logs[-1]
        for number, places in enumerate([*arrivals.crossings, arrivals.points], start=1):
            path, *neighbours = np.split(places, count + 1, axis=1)
            across = series.axes(number)
            offsets = np.stack([across @ (other - path) for other in neighbours], axis=-1).transpose(1, 0, 2)
            bases, triangles = np.linalg.qr(np.nan_to_num(offsets) / (_OFFSET * width))
            logs.append(at_inlet + _logs(triangles))

        # At each joint the neighbours return to their first distance, as in finding a Lyapunov exponent.
        frames = bases.transpose(0, 2, 1) @ across
        points = path - series.shift[:, None]

    length, area = np.transpose(logs, (1, 0, 2))
    if count == 1:  # a steady 2D flow has no line within a section, and its layers follow the streamlines
        length, area = -area, np.zeros_like(area)

    def quantiles(values: Array) -> tuple[tuple[str, str], Array]:
        return ("distance", "quantile"), np.exp(np.nanquantile(values, _QUANTILES, axis=1).T)

    units = {"units": flow.unit} if flow.unit else {}
    thickness = (*quantiles(math.log(width / 2) + area - length), units)
    return xr.Dataset(
        {"stretching": quantiles(length), "striation_thickness": thickness}, {"quantile": list(_QUANTILES)}
    )


def _logs(triangles: Array) -> Array:
    """From the factors R of the Jacobians. A path that missed the section gives NaN."""
    sides = np.abs(np.diagonal(triangles, axis1=1, axis2=2))
    logs = np.log(np.where(sides > 0, sides, np.nan))
    return np.array([logs[:, 0], logs.sum(axis=1)])
