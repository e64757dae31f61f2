"""A picture of transition paths: where they run, and which way."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.quiver import Quiver

from ..core import checks
from ..measures.raster import is_listed
from . import canvas
from .fields import field

_LONG = 95  # the percentile of the arrows that just reaches the next one
_FAINT = 0.08  # of that length. A shorter arrow is left out.


def current(paths: xr.Dataset, ax: Axes | None = None, *, arrows: int = 24, colorbar: bool = True) -> Quiver:
    """The density of transition paths, with arrows for their current.

    A 3D grid shows the means along z, and a 3D mesh a slice through its middle.

    Parameters
    ----------
    paths
        The result of `chain.transition_paths`, or a plane of it such as `paths.isel(y=4)`.
    ax
        Where to draw. By default, on a new figure.
    arrows
        About how many fit along the longer side. Each is the mean of the boxes round it.
    colorbar
        Whether to add a colour bar for the density.

    Examples
    --------
    >>> chain = om.ulam(om.double_gyre(), box_size=1 / 16)
    >>> paths = chain.transition_paths({"inlet": lambda x, y: y > 0.5}, "outlet")
    >>> drawn = om.plot.current(paths)
    """
    if not isinstance(paths, xr.Dataset) or not {"density", "current"} <= set(paths):
        raise ValueError("paths has no density and current. Pass the whole result of chain.transition_paths(a, b).")
    arrows = checks.count("arrows", arrows)

    density, vectors = paths.density, paths.current
    if is_listed(density):
        density = canvas.plane(density)
        parts = [canvas.plane(vectors.sel(component=axis)) for axis in density.dims]
        vectors = xr.concat(parts, "component", coords="different", compat="equals")
    if density.ndim == 3:
        density = density.mean("z", keep_attrs=True)
        vectors = vectors.mean("z")
    if density.ndim != 2:
        raise ValueError(
            f"paths has the dimensions {density.dims}, and arrows need a plane. Plot paths.current itself."
        )

    across, up = sorted(map(str, density.dims))
    density = density.transpose(across, up)
    ax = field(density, ax, colorbar=colorbar, cmap="Blues").axes

    boxes = math.ceil(max(density.shape) / arrows)
    blocks = {dim: min(boxes, size) for dim, size in density.sizes.items()}
    means = vectors.coarsen(blocks, boundary="trim").reduce(np.nansum).transpose("component", up, across)
    u, v = means.sel(component=[across, up]).values

    lengths = np.hypot(u, v)
    long = float(np.percentile(lengths[lengths > _FAINT * lengths.max()], _LONG)) if lengths.any() else 1.0
    spacing = blocks[across] / density.sizes[across]  # as a share of the picture's width
    shown = np.ma.masked_where(lengths <= _FAINT * long, u)
    return ax.quiver(
        means[across], means[up], shown, v, pivot="middle", scale=long / spacing, width=0.09 * spacing, color="#D55E00"
    )
