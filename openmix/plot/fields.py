"""Pictures of fields: one, or several on one colour scale."""

import math
from collections.abc import Mapping

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from ..core import checks
from ..core.types import Field
from . import canvas
from .colours import COLOURS, Clipping, Scale, annotate, scale_for

# The sizes of a figure of panels, in inches.
_PAGE_WIDTH = 8.5
_PICTURES_WIDTH = 6.9  # what the labels and the colour bar leave of it
_TALLEST_PICTURE = 3.0
_TITLE_HEIGHT = 0.55
_LABEL_HEIGHT = 0.45


def field(
    values: Field,
    ax: Axes | None = None,
    *,
    colorbar: bool = True,
    vmin: float | None = None,
    vmax: float | None = None,
    cmap: str | Colormap | None = None,
    norm: Normalize | str | None = None,
    x: float | None = None,
    y: float | None = None,
    z: float | None = None,
    **style: object,
) -> AxesImage:
    """Any field, on a grid or a mesh, at true aspect. Of a 3D field, a slice.

    Signed values get a diverging map centred on zero. NaN is grey and infinity is the top colour. The bar is
    labelled with the field's name and `attrs["units"]`. Where values lie off the scale, it ends in an arrow and
    says how far they go.

    Parameters
    ----------
    values
        A field of numbers, of True and False, or of the labels of sets.
    ax
        Where to draw. By default, on a new figure.
    colorbar
        Whether to add a colour bar, or for True and False a legend.
    vmin, vmax
        The ends of the scale, in the field's units. By default it spans the values, or for dye those of the inlet.
    x, y, z
        Where to slice a 3D field: give one of them. By default a grid is cut at its downstream end, and a mesh through
        its middle, across its shortest extent.
    cmap, norm, **style
        As for Matplotlib's `imshow`.

    Examples
    --------
    >>> chain = om.ulam(om.double_gyre(), box_size=1 / 16)
    >>> image = om.plot.field(chain.residence_time(), vmax=5)
    >>> image.colorbar.extend
    'max'
    """
    cut = {axis: checks.number(axis, level) for axis, level in zip("xyz", (x, y, z), strict=True) if level is not None}
    if len(cut) > 1:
        raise ValueError("A slice lies across one axis. Give just one of x, y and z.")

    values = canvas.plane(values, cut)
    if values.dtype == bool:
        names = [str(values.name)] if colorbar else []
        return canvas.draw_categories(values.astype(int), names, COLOURS[:1], ax)

    scale = scale_for([values], vmin, vmax, cmap, norm)
    image = canvas.draw(values, scale, ax)
    image.set(**style)

    if colorbar:
        # An inset is as high as the picture, whatever its shape. Its place is in units of the picture's width.
        shorter_side = min(canvas.height_over_width(values), 1)
        place = image.axes.inset_axes((1 + 0.05 * shorter_side, 0, 0.06 * shorter_side, 1))
        clipping = Clipping.of([values], scale)
        bar = image.axes.figure.colorbar(image, cax=place, extend=clipping.arrows)
        annotate(bar, [values], clipping)
    return image


def panels(
    fields: Mapping[str, Field],
    columns: int = 2,
    *,
    vmin: float | None = None,
    vmax: float | None = None,
    cmap: str | Colormap | None = None,
) -> Figure:
    """Several fields on a new figure, with one colour scale, so that they can be compared.

    Parameters
    ----------
    fields
        Each field under its title. They must have the same units.
    columns
        The most pictures in a row.
    vmin, vmax, cmap
        As for `field`.

    Examples
    --------
    >>> chain = om.ulam(om.double_gyre(), box_size=1 / 16)
    >>> figure = om.plot.panels({
    ...     "two stripes": chain.invariant(om.stripes(2)),
    ...     "four stripes": chain.invariant(om.stripes(4)),
    ... })
    """
    if not isinstance(fields, Mapping) or not fields:
        raise ValueError("fields must map at least one title to a field, as in {'before': dye}.")
    planes = {str(title): canvas.plane(values) for title, values in fields.items()}

    units = {values.attrs["units"] for values in planes.values() if "units" in values.attrs}
    if len(units) > 1:
        raise ValueError(
            f"fields has the units {' and '.join(sorted(units))}, which cannot share a scale. "
            "Draw each with om.plot.field(field, ax)."
        )
    return _on_one_scale(planes, scale_for(list(planes.values()), vmin, vmax, cmap), columns)


def evolution(frames: Field, columns: int = 2) -> Figure:
    """The frames of `Chain.evolve` on a new figure, with one colour scale.

    Parameters
    ----------
    frames
        Fields along a dimension `step`.
    columns
        The most pictures in a row.

    Examples
    --------
    >>> chain = om.ulam(om.double_gyre(), box_size=1 / 16)
    >>> figure = om.plot.evolution(chain.evolve(om.stripes(2), steps=4))
    """
    if "step" not in getattr(frames, "dims", ()):
        raise ValueError("frames has no dimension 'step'. Pass the result of chain.evolve(...).")

    planes = {f"$v_{{{int(frame.step)}}}$": canvas.plane(frame) for frame in frames.transpose("step", ...)}
    return _on_one_scale(planes, scale_for(list(planes.values())), columns)


def _on_one_scale(planes: Mapping[str, Field], scale: Scale, columns: int) -> Figure:
    """A figure with each plane under its title, and one colour bar."""
    fields = list(planes.values())
    columns = min(checks.count("columns", columns), len(fields))
    rows = math.ceil(len(fields) / columns)

    shape = max(canvas.height_over_width(values) for values in fields)
    picture_height = min(shape * _PICTURES_WIDTH / columns, _TALLEST_PICTURE)
    size = (_PAGE_WIDTH, rows * (picture_height + _TITLE_HEIGHT) + _LABEL_HEIGHT)
    figure, grid = plt.subplots(rows, columns, figsize=size, squeeze=False, layout="compressed")

    same_axes = len({(values.dims, canvas.extent(values)) for values in fields}) == 1
    for ax, (title, values) in zip(grid.flat, planes.items(), strict=False):
        image = canvas.draw(values, scale, ax)
        ax.set_title(title, fontsize="medium")
        if same_axes:
            ax.label_outer()
    for unused in grid.flat[len(fields) :]:
        unused.set_axis_off()

    clipping = Clipping.of(fields, scale)
    bar = figure.colorbar(image, ax=grid, shrink=min(1, 2 / rows), pad=0.02, extend=clipping.arrows)
    annotate(bar, fields, clipping)
    return figure
