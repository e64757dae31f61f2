"""Put a plane of boxes on axes, at its true shape and with its regions marked."""

from collections.abc import Mapping, Sequence

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.image import AxesImage
from matplotlib.patches import Patch

from ..core.types import Field
from ..measures import raster
from .colours import NO_FLUID, Scale, with_units

_MESH_PIXELS = 400**2
_TALLEST_MESH = 2.5  # height over width, beyond which a picture is turned on its side
_HUGE = 1e30  # stands in for infinity, which Matplotlib would draw as missing


def plane(values: Field, cut: Mapping[str, float] | None = None) -> Field:
    """The two dimensions to draw, the horizontal one first. `cut` gives the level of one axis of a 3D field.

    By default a grid is cut at its downstream end, and a mesh through its middle, across its shortest extent.
    """
    if not isinstance(values, xr.DataArray) or "state" in values.dims:
        raise ValueError("field has no grid to draw on. Pass a field of a chain that om.ulam made.")
    if "component" in values.dims:
        raise ValueError("field holds vectors. Draw it with om.plot.current, or pick field.sel(component='x').")
    if values.dtype.kind == "c":
        raise ValueError("field is complex. Draw field.real, field.imag or abs(field).")

    if raster.is_listed(values):
        values = _from_mesh(values, cut or {})
    elif cut:
        values = values.sel(cut, method="nearest") if set(cut) <= set(values.dims) else values
    if set(values.dims) == {"x", "y", "z"}:
        values = values.isel(x=-1)
    if values.ndim == 1 and values.attrs.get("surface"):
        return _strip(values)
    if values.ndim != 2:
        raise ValueError(f"field has dimensions {values.dims}. Pick a plane, such as field.sel(step=8).")
    values = values.transpose(*sorted(values.dims, key=str))
    is_tall_mesh = values.attrs.get("of_mesh") and height_over_width(values) > _TALLEST_MESH
    return values.T if is_tall_mesh else values


def _from_mesh(values: Field, cut: Mapping[str, float]) -> Field:
    if values.ndim == 1 and raster.has_grid(values) and len(raster.axes_of(values)) == 3:
        shortest = min("xyz", key=lambda axis: np.ptp(values[axis].values))
        middle = (float(values[shortest].min()) + float(values[shortest].max())) / 2
        ((axis, level),) = cut.items() or [(shortest, middle)]
        values = raster.sliced(values, axis, level)

    picture = raster.on_grid(values, "A picture", _MESH_PIXELS).assign_attrs(of_mesh=1)
    return picture.isel(phase=-1) if picture.ndim == 3 and "phase" in picture.dims else picture


def _strip(values: Field) -> Field:
    """The cross-section of a 2D channel is a line, so it is drawn out along an axis that has no name."""
    low, high = _edges(values[values.dims[0]])
    return values.expand_dims({"": (high - low) * np.array([0.1, 0.3])})


def extent(values: Field) -> tuple[float, float, float, float]:
    """The left, right, bottom and top edges of a plane, whose coordinates are the centres of its boxes."""
    left, right = _edges(values[values.dims[0]])
    bottom, top = _edges(values[values.dims[1]])
    return left, right, bottom, top


def _edges(centres: xr.DataArray) -> tuple[float, float]:
    first = float(centres[0])
    last = float(centres[-1])
    side = (last - first) / (centres.size - 1) if centres.size > 1 else 1.0
    return first - side / 2, last + side / 2


def _on_sphere(values: Field) -> bool:
    return values.attrs.get("geometry") == "spherical"


def _stretch(values: Field) -> float:
    """The length of a unit of y over that of a unit of x. A degree of longitude shrinks towards the poles."""
    if "phase" in values.dims:
        left, right, bottom, top = extent(values)
        return (right - left) / (top - bottom) / 2
    if not _on_sphere(values):
        return 1.0
    _, _, south, north = extent(values)
    return float(1 / np.cos(np.radians((south + north) / 2)))


def height_over_width(values: Field) -> float:
    """The shape of a plane's picture."""
    left, right, bottom, top = extent(values)
    return _stretch(values) * abs((top - bottom) / (right - left))


def _new_axes(shape: float) -> Axes:
    """Axes on a figure that fits a picture of this height over width, with room for its labels, in inches."""
    is_wide = shape < 0.6
    size = (7.5, 6.3 * shape + 1.0) if is_wide else (3.4 / shape + 1.8, 4.0)
    _, ax = plt.subplots(figsize=size, layout="constrained")
    return ax


def draw(values: Field, scale: Scale, ax: Axes | None) -> AxesImage:
    """A plane as an image, with labelled axes."""
    if ax is None:
        ax = _new_axes(height_over_width(values))

    image = ax.imshow(
        np.clip(values.values.astype(float), -_HUGE, _HUGE).T,
        cmap=scale.cmap,
        norm=scale.norm,
        origin="lower",
        extent=extent(values),
        aspect=_stretch(values),
    )
    if scale.of_sets:
        image.set_interpolation_stage("rgba")  # the mean of two labels would be a third set

    if _on_sphere(values):
        ax.set(xlabel="longitude (°E)", ylabel="latitude (°N)")
    else:
        xlabel, ylabel = (with_units(str(dim), values[dim].attrs.get("units")) for dim in values.dims)
        ax.set(xlabel=xlabel, ylabel=ylabel)

    if "ends" in values.attrs and "x" in values.dims:
        _mark_regions(values, ax)
    if "" in values.dims:
        ax.set_xticks([])
    if "walls" in values.attrs:
        _mark_walls(values, ax)
    if any(values[dim].attrs.get("units") == "m" for dim in values.dims):
        ax.ticklabel_format(axis="y" if "" in values.dims else "both", scilimits=(-2, 4), useMathText=True)
    return image


def _mark_walls(values: Field, ax: Axes) -> None:
    """The lines in which walls cut a passage's cross-section."""
    segments = np.reshape(values.attrs["walls"], (-1, 2, 2))
    walls = LineCollection(list(segments), colors="black", linewidths=1.2, capstyle="round")
    ax.add_collection(walls, autolim=False)


def _mark_regions(values: Field, ax: Axes) -> None:
    """Dashed lines between a channel's inlet, mixer and outlet, and their names above them."""
    left, right, _, _ = extent(values)
    marks = np.clip([left, *values.attrs["ends"], right], left, right)
    for end in marks[1:-1]:
        ax.axvline(end, color="0.2", gapcolor="white", linewidth=0.8, linestyle="--")

    middles = (marks[:-1] + marks[1:]) / 2
    names = np.array(["inlet", "mixer", "outlet"])
    in_view = np.diff(marks) > 1e-9 * (right - left)
    top = ax.secondary_xaxis("top")
    top.set_xticks(middles[in_view], names[in_view], fontsize="small")
    top.tick_params(length=0, pad=2)


def draw_categories(codes: Field, names: Sequence[str], colours: Sequence[str], ax: Axes | None) -> AxesImage:
    """A field of whole numbers. Code k > 0 gets the k-th colour and name; 0 is white, and -1 has no fluid."""
    palette = ListedColormap([NO_FLUID, "white", *colours])
    one_colour_each = Normalize(-1.5, len(colours) + 0.5)
    image = draw(plane(codes), Scale(palette, one_colour_each, of_sets=True), ax)

    if names:
        patches = [Patch(color=colour, label=name) for colour, name in zip(colours, names, strict=False)]
        image.axes.legend(
            handles=patches,
            loc="center left",
            bbox_to_anchor=(1, 0.5),
            frameon=False,
            fontsize="small",
            handlelength=1,
        )
    return image
