"""Pictures. Each function draws on `ax`, or on a new figure, and returns what it drew."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch

from .core import checks
from .flows.mixer import Mixer
from .markov import fields
from .markov.chain import Chain
from .markov.saddle import Saddle
from .transfer.domains import domain_of

__all__ = ["classes", "evolution", "field", "manifolds", "streamlines"]

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442")  # Okabe and Ito
MANIFOLD_COLOURS = ("#56B4E9", "#E69F00", "black")
_NO_FLUID = "#9a9a9a"


def _axes(ax: Axes | None, aspect: float) -> Axes:
    """`aspect` is the picture's height over its width."""
    size = (7.5, 6.3 * aspect + 1.0) if aspect < 0.6 else (3.4 / aspect + 1.8, 4.0)
    return ax or plt.subplots(figsize=size, layout="constrained")[1]


def _plane(values: xr.DataArray) -> xr.DataArray:
    if not isinstance(values, xr.DataArray) or "state" in values.dims:
        raise ValueError("field has no grid to draw on. Pass a field of a chain that om.ulam made.")
    if set(values.dims) == {"x", "y", "z"}:
        return values.isel(x=-1)
    if values.ndim != 2:
        raise ValueError(f"field has dimensions {values.dims}. Pick a plane, such as field.sel(step=8).")
    return values.transpose(*sorted(values.dims, key=str))


def _image(values: xr.DataArray, ax: Axes | None, **style: Any) -> AxesImage:
    extent = []
    for dim in values.dims:
        at = values[dim].values
        half = (at[-1] - at[0]) / (len(at) - 1) / 2 if len(at) > 1 else 0.5
        extent += [at[0] - half, at[-1] + half]
    sphere = values.attrs.get("geometry") == "spherical"
    stretch = 1 / np.cos(np.radians((extent[2] + extent[3]) / 2)) if sphere else 1.0
    ax = _axes(ax, stretch * (extent[3] - extent[2]) / (extent[1] - extent[0]))
    image = ax.imshow(values.values.T, origin="lower", extent=tuple(extent), aspect=stretch, **style)
    names = ("longitude (°E)", "latitude (°N)") if sphere else values.dims
    ax.set(xlabel=names[0], ylabel=names[1])
    if "ends" in values.attrs and "x" in values.dims:
        marks = np.clip([extent[0], *values.attrs["ends"], extent[1]], extent[0], extent[1])
        for end in marks[1:3]:
            ax.axvline(end, color="0.2", gapcolor="white", linewidth=0.8, linestyle="--")
        top = ax.secondary_xaxis("top")
        top.set_xticks((marks[1:] + marks[:-1]) / 2, ["inlet", "mixer", "outlet"], fontsize="small")
        top.tick_params(length=0, pad=2)
    return image


def _scale(values: xr.DataArray) -> tuple[str, Normalize]:
    """Dye is scaled by its source, so that a few overfull boxes do not wash out the pattern."""
    fed = values
    if values.name == "concentration" and "ends" in values.attrs and "x" in values.dims:
        inlet = values.where(values.x < values.attrs["ends"][0], 0)
        fed = inlet if inlet.any() else values
    finite = fed.values[np.isfinite(fed.values)]
    low, high = float(finite.min(initial=0)), float(finite.max(initial=0))
    if (low < -1e-9 * high and values.name != "FTLE") or not high:
        return "RdBu_r", Normalize(-(max(high, -low) or 1), max(high, -low) or 1)
    if "eigenvector" in str(values.name):
        return "magma_r", PowerNorm(0.5, 0, high)
    return "viridis", Normalize(0, high)


def field(values: xr.DataArray, ax: Axes | None = None, *, colorbar: bool = True, **style: Any) -> AxesImage:
    """Any field, at true aspect. Of a 3D field, the cross-section at its downstream end.

    Signed values get a diverging map centred on zero. NaN is grey and infinity is the top colour.
    `style` goes to Matplotlib's `imshow`.
    """
    values = _plane(values)
    if values.dtype == bool:
        return _categories(values.astype(int), [str(values.name)] if colorbar else [], COLOURS[:1], ax)
    name, norm = _scale(values)
    norm.vmin, norm.vmax = style.pop("vmin", norm.vmin), style.pop("vmax", norm.vmax)
    style = {
        "norm": norm,
        **style,
        "cmap": plt.get_cmap(style.get("cmap", name)).with_extremes(bad=_NO_FLUID),
    }
    image = _image(values.clip(-1e30, 1e30).assign_attrs(values.attrs), ax, **style)
    if colorbar:
        low, high = np.array(image.get_clim()) + 1e-6 * np.ptp(image.get_clim()) * np.array([-1, 1])
        under, over = (values < low).any(), (values > high).any()
        extend = ["neither", "min", "max", "both"][int(under) + 2 * int(over)]
        height, width = np.ptp(image.axes.get_ylim()), np.ptp(image.axes.get_xlim())
        bar = image.axes.inset_axes((1 + 0.05 * min(height / width, 1), 0, 0.06 * min(height / width, 1), 1))
        label = str(values.name or "").replace(" residence", "\nresidence")
        image.axes.figure.colorbar(image, cax=bar, extend=extend).set_label(label, fontsize="small")
    return image


def _categories(codes: xr.DataArray, names: list[str], colours: Any, ax: Axes | None) -> AxesImage:
    """Code k > 0 gets the k-th colour and name; 0 is white, and -1 has no fluid."""
    palette = ListedColormap([_NO_FLUID, "white", *colours])
    style = {"cmap": palette, "vmin": -1.5, "vmax": len(colours) + 0.5, "interpolation_stage": "rgba"}
    image = _image(_plane(codes), ax, **style)
    if names:
        patches = [Patch(color=colour, label=name) for colour, name in zip(colours, names, strict=False)]
        place: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
        image.axes.legend(handles=patches, frameon=False, fontsize="small", handlelength=1, **place)
    return image


def classes(chain: Chain, ax: Axes | None = None) -> AxesImage:
    """The self-communicating classes, with their eigenvalues. Those after the sixth share a colour."""
    saddles, labels = chain.saddles(), chain.classes()
    lookup = np.r_[np.zeros(int(labels.max()) + 1, int), -1]
    lookup[[saddle.label for saddle in saddles]] = np.minimum(np.arange(len(saddles)) + 1, len(COLOURS))
    names = [f"λ = {saddle.eigenvalue:.4f}" for saddle in saddles[: len(COLOURS) - 1]]
    names += ["others"] * (len(saddles) >= len(COLOURS))
    return _categories(labels.copy(data=lookup[labels.values]), names, COLOURS, ax)


def manifolds(saddle: Saddle, ax: Axes | None = None, *, threshold: float = 1e-12) -> AxesImage:
    """The supports of both eigenvectors, and the saddle where they meet.

    An entry counts if it exceeds `threshold`, with each eigenvector scaled to unit Euclidean length.
    """
    codes = supports(saddle, checks.number("threshold", threshold, at_least=0))
    return _categories(codes, ["stable", "unstable", "saddle"], MANIFOLD_COLOURS, ax)


def supports(saddle: Saddle, threshold: float) -> xr.DataArray:
    """1 on the stable manifold, 2 on the unstable one, and 3 on both."""
    stable, unstable = (abs(v) > threshold * np.sqrt((v**2).sum()) for v in (saddle.stable, saddle.unstable))
    return saddle.stable.copy(data=(stable + 2 * unstable).where(saddle.stable.notnull(), -1).values.astype(int))


def evolution(frames: xr.DataArray, columns: int = 2) -> Figure:
    """The frames of `Chain.evolve` on a new figure, with one colour scale."""
    if "step" not in getattr(frames, "dims", ()):
        raise ValueError("frames has no dimension 'step'. Pass the result of chain.evolve(...).")
    last, columns = _plane(frames.isel(step=-1)), checks.count("columns", columns)
    rows, (name, norm) = -(-frames.sizes["step"] // columns), _scale(last)
    width, height = (np.ptp(last[dim].values) for dim in last.dims)
    size = (9, rows * (7.6 / columns * height / width + 0.55) + 0.4)
    figure, axes = plt.subplots(rows, columns, figsize=size, squeeze=False, layout="constrained")
    for ax, frame in zip(axes.flat, frames.transpose("step", ...), strict=False):
        image = field(frame, ax, colorbar=False, cmap=name, norm=norm)
        ax.set_title(f"$v_{{{int(frame.step)}}}$", fontsize="medium", pad=3)
        ax.label_outer()
    for ax in axes.flat[frames.sizes["step"] :]:
        ax.set_visible(False)
    figure.colorbar(image, ax=axes, shrink=min(1, 2 / rows), extend="both", label=frames.name)
    return figure


def streamlines(mixer: Mixer, t: float = 0, ax: Axes | None = None) -> Any:
    """Contours of a 2D mixer's stream function at time `t`, with arrows for the direction of flow."""
    if not isinstance(mixer, Mixer) or mixer.stream is None:
        raise ValueError("mixer has no stream function. Pass a two-dimensional mixer made from a formula.")
    t, domain = checks.number("t", t), domain_of(mixer, np.ptp(mixer.bounds[1]) / 128)
    x, y = np.meshgrid(*domain.grid.centres, indexing="ij")
    inside = (x >= mixer.bounds[0][0]) & (x <= mixer.bounds[0][1])
    drift = mixer.evaluate(mixer.background, [x, y]) * domain.grid.sides[1]
    stream = np.where(inside, mixer.evaluate(mixer.stream, [x, y], t), 0) + drift.cumsum(axis=1) - drift / 2
    ax = _categories(fields.field(domain, np.zeros(x.size), ""), [], COLOURS, ax).axes
    lines = ax.contour(x, y, stream, 18, colors=COLOURS[0], linewidths=0.8, linestyles="solid")
    points = np.stack([x, y], axis=-1)[10::21, 10::21]
    ax.quiver(*points.T, *mixer.velocity(points, t).T, color="0.25", pivot="middle", width=0.003)
    ax.set_title(f"t = {t:g}", fontsize="medium")
    return lines
