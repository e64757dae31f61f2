"""A picture of a passage's decay with distance."""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..measures.pattern import MIXED
from .colours import with_units

_FARTHEST = 20  # lengths of the mixer, up to which an extrapolation is drawn


def decay(along: xr.Dataset, ax: Axes | None = None, *, label: str | None = None) -> Line2D:
    """The coefficient of variation against distance, with the length at which it reaches 0.05.

    The part beyond the outlet, which is extrapolated, is dashed.

    Parameters
    ----------
    along
        The result of `Passage.along`, or of `om.homogeneity`, which gets a band of two standard deviations.
    ax
        Where to draw. By default, on a new figure.
    label
        The curve's name, for a legend.

    Examples
    --------
    >>> passage = om.passage(om.channel("0"), 1 / 16, diffusivity=0.02)
    >>> line = om.plot.decay(passage.along(lambda x, y: y > 0.5))
    """
    if not isinstance(along, xr.Dataset) or "mixing_length" not in along:
        raise ValueError("along holds no decay. Pass the result of passage.along(source).")
    if ax is None:
        _, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")

    distances = along.distance.values
    variation = along.coefficient_of_variation.values
    (line,) = ax.plot(distances, variation, label=label)
    target, is_extrapolated = along.attrs.get("target", MIXED), bool(along.get("extrapolated", False))
    if "error" in along:
        band = np.maximum(variation - 2 * along.error.values, variation / 10), variation + 2 * along.error.values
        ax.fill_between(distances, *band, color=line.get_color(), alpha=0.25, linewidth=0)
    ax.axhline(target, color="0.4", linewidth=0.8, linestyle=":")
    ax.set(xlabel=with_units("distance", along.distance.attrs.get("units")), ylabel="coefficient of variation")
    if variation.any():
        ax.set_yscale("log")

    length = along.mixing_length.item()
    if 0 < length <= _FARTHEST * distances[-1]:
        ax.plot(length, target, "o", color=line.get_color(), fillstyle="none" if is_extrapolated else "full")
        if is_extrapolated:
            ax.plot(np.array([distances[-1], length]), [variation[-1], MIXED], "--", color=line.get_color())
    return line
