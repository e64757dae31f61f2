"""Which colours stand for which values, and the bar that tells the reader."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Colormap, ListedColormap, Normalize, PowerNorm
from matplotlib.ticker import MaxNLocator

from ..core.types import Array, Field

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442")  # Okabe and Ito
MANIFOLD_COLOURS = ("#56B4E9", "#E69F00", "black")  # stable, unstable, both
NO_FLUID = "#9a9a9a"

_CLIP_TOLERANCE = 1e-6  # a value this share of the scale beyond its end is not clipped
_LABEL_COLUMNS = 22  # the bar beside a long channel is short


@dataclass(frozen=True)
class Scale:
    """A colour map, and the way from values to places on it."""

    cmap: Colormap
    norm: Normalize
    of_sets: bool = False


def scale_for(
    fields: Sequence[Field],
    vmin: float | None = None,
    vmax: float | None = None,
    cmap: str | Colormap | None = None,
    norm: Normalize | str | None = None,
) -> Scale:
    """One scale that suits all the fields, but for what the caller has chosen."""
    if _are_labels(fields) and (vmin, vmax, cmap, norm) == (None, None, None, None):
        return _scale_for_sets(max(field.attrs["sets"] for field in fields))

    suited_cmap, suited_norm = _suited(fields)
    if vmin is not None:
        suited_norm.vmin = vmin
    if vmax is not None:
        suited_norm.vmax = vmax

    colours = plt.get_cmap(suited_cmap if cmap is None else cmap).with_extremes(bad=NO_FLUID)
    if norm is None:
        return Scale(colours, suited_norm)

    reader = plt.cm.ScalarMappable()
    reader.set_norm(norm)  # this also reads a name, such as "log"
    chosen = cast(Normalize, reader.norm)
    chosen.autoscale_None(np.ma.masked_invalid(_all_values(fields)))
    return Scale(colours, chosen)


def _are_labels(fields: Sequence[Field]) -> bool:
    """Whether the fields hold the numbers of sets, with -1 for none."""
    return all("sets" in field.attrs and field.dtype.kind == "i" for field in fields)


def _scale_for_sets(count: int) -> Scale:
    """A colour for each set, and grey for what is in none."""
    colours = [*COLOURS, "black"][:count]
    many = plt.get_cmap("turbo").resampled(count)
    palette = ListedColormap(colours) if len(colours) == count else many
    return Scale(palette.with_extremes(under=NO_FLUID, bad=NO_FLUID), Normalize(-0.5, count - 0.5), of_sets=True)


def _suited(fields: Sequence[Field]) -> tuple[str, Normalize]:
    """A diverging scale about zero for signed values, and otherwise one that rises from zero."""
    values = _all_values([_representative(field) for field in fields])
    finite = values[np.isfinite(values)]
    low = float(finite.min(initial=0))
    high = float(finite.max(initial=0))
    kind = str(fields[0].name)

    signed = low < -1e-9 * high and kind != "FTLE"  # there, a negative value is only an error of the differences
    if signed or high == 0:
        size = max(high, -low) or 1
        return "RdBu_r", Normalize(-size, size)
    if "eigenvector" in kind:  # a few boxes hold most of it, so the faint rest is lifted
        return "magma_r", PowerNorm(0.5, 0, high)
    return "viridis", Normalize(0, high)


def _representative(field: Field) -> Field:
    """Dye in a channel is scaled by its inlet, so that a few overfull boxes do not wash out the pattern."""
    if field.name != "concentration" or "ends" not in field.attrs or "x" not in field.dims:
        return field
    inlet = field.where(field.x < field.attrs["ends"][0], 0)
    return inlet if inlet.fillna(0).any() else field


def _all_values(fields: Sequence[Field]) -> Array:
    """Every value of every field, but for NaN."""
    values = np.concatenate([field.values.ravel() for field in fields]).astype(float)
    return values[~np.isnan(values)]


def with_units(name: str, units: str | None) -> str:
    """A label such as "x (m)". A name that already ends in its unit is left as it is."""
    if not units or name.endswith(f"({units})"):
        return name
    return f"{name} ({units})" if name else units


def _label(fields: Sequence[Field]) -> str:
    """The name and the unit, as far as the fields share them."""
    names = {str(field.name or "") for field in fields}
    units = {field.attrs.get("units") for field in fields}
    shared_name = names.pop() if len(names) == 1 else ""
    shared_units = units.pop() if len(units) == 1 else None
    return with_units(shared_name, shared_units)


@dataclass(frozen=True)
class Clipping:
    """The lowest and the highest value of some fields, each only if it lies off the scale."""

    lowest: float | None
    highest: float | None

    @classmethod
    def of(cls, fields: Sequence[Field], scale: Scale) -> "Clipping":
        values = _all_values(fields)
        if scale.of_sets or scale.norm.vmin is None or scale.norm.vmax is None or not values.size:
            return cls(None, None)

        margin = _CLIP_TOLERANCE * (scale.norm.vmax - scale.norm.vmin)
        lowest = values.min() if values.min() < scale.norm.vmin - margin else None
        highest = values.max() if values.max() > scale.norm.vmax + margin else None
        return cls(lowest, highest)

    @property
    def arrows(self) -> str:
        """Which ends of the bar get an arrow, in Matplotlib's words."""
        if self.lowest is None:
            return "neither" if self.highest is None else "max"
        return "min" if self.highest is None else "both"


def annotate(bar: Colorbar, fields: Sequence[Field], clipping: Clipping) -> None:
    """Label a colour bar, and write at each clipped end how far the values go."""
    bar.set_label(textwrap.fill(_label(fields), _LABEL_COLUMNS), fontsize="small")
    if _are_labels(fields):
        bar.set_label("set", fontsize="small")
        bar.set_ticks(MaxNLocator(8, integer=True))

    if clipping.highest is not None:
        _note(bar, f"max {clipping.highest:.3g}", above=True)
    if clipping.lowest is not None:
        _note(bar, f"min {clipping.lowest:.3g}", above=False)


def _note(bar: Colorbar, text: str, above: bool) -> None:
    """Small text beyond the arrow at one end of the bar."""
    bar.ax.annotate(
        text.replace("inf", "∞"),
        xy=(0.5, 1.05 if above else -0.05),  # the arrow's tip
        xycoords="axes fraction",
        xytext=(0, 4 if above else -4),
        textcoords="offset points",
        verticalalignment="bottom" if above else "top",
        fontsize="x-small",
    )
