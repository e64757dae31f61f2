"""A field on a mesh's cells or faces, resampled on a grid for a picture or for a measure that needs one."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
import xarray as xr

from ..core.types import Array, Attrs, Field, Indices

Values = TypeVar("Values")

_MOST_PIXELS = {1: 1024, 2: 512**2, 3: 64**3}  # by the number of axes
_PIXELS_PER_CELL = 2  # across a thin cell
_THIN = 0.1  # the quantile of the cells' sides that counts as thin
_CONSTANT = 0.01  # centres that vary by less than this share of a cell's side lie in one layer
_GAP = 4  # empty boxes between openings that are laid side by side


def is_listed(field: object) -> bool:
    """Whether the field is a list of cells or of faces, whose order does not tell where they lie."""
    return bool({"cell", "face"} & set(getattr(field, "dims", ())))


def has_grid(field: object) -> bool:
    """Whether `on_grid` can serve."""
    return not is_listed(field) or bool({"dx", "dy"} & set(getattr(field, "coords", ())))


def on_grid(field: Values, purpose: str, fewest_pixels: int = 0) -> Values | Field:
    """The field itself; or for a mesh's, the value of the nearest cell at each point of a grid, and NaN outside.

    Several openings are laid side by side. The phase of a pulsed flow becomes an axis. `purpose` begins the error.
    """
    if not is_listed(field):
        return field
    assert isinstance(field, xr.DataArray)
    if not has_grid(field):
        raise TypeError(
            f"{purpose} needs a field on a grid or a mesh, and this one lies on cells of unknown shape. "
            "Use om.variance or om.coefficient_of_variation."
        )
    if field.ndim > 1:
        raise ValueError(f"field has the dimensions {field.dims}. Pick one frame, such as field.sel(step=8).")

    names = list(dict.fromkeys(field.opening.values)) if "opening" in field.coords else []
    if len(names) < 2:
        return _resampled(field, fewest_pixels)
    parts = [_resampled(field[field.opening.values == name], fewest_pixels) for name in names]
    return side_by_side(parts).rename(field.name).assign_attrs(field.attrs)


def sliced(field: Field, axis: str, level: float) -> Field:
    """The cells of a mesh's field that a plane passes through."""
    is_cut = np.abs(field[axis].values - level) <= field[f"d{axis}"].values / 2 * (1 + 1e-6)
    if not is_cut.any():
        low, high = (float(extreme(field[axis])) for extreme in (np.min, np.max))
        raise ValueError(
            f"{axis} is {level:g}, where the field has no cell. Their centres lie from {low:g} to {high:g}."
        )
    part = field[is_cut]
    return part.assign_coords(height=abs(part[axis] - level) / part[f"d{axis}"]).drop_vars([axis, f"d{axis}"])


def axes_of(field: Field) -> list[str]:
    """The axes along which a mesh's field varies. Faces have one fewer than cells."""
    spans = {}
    for axis in (axis for axis in "xyz" if axis in field.coords):
        centres, sides = field[axis].values, field[f"d{axis}"].values
        is_depth = np.ptp(centres) < _CONSTANT * np.median(sides) and np.median(sides) > _CONSTANT * sides.max()
        is_normal = sides.max() <= 1e-6 * max(field[f"d{other}"].max() for other in "xyz" if other in field.coords)
        if is_normal or not is_depth:
            spans[axis] = np.ptp(centres)

    count = max(len(spans) - ("face" in field.dims), 1)
    return sorted(sorted(spans, key=lambda axis: -spans[axis])[:count]) or ["x"]


def _resampled(field: Field, fewest_pixels: int) -> Field:
    axes = axes_of(field)
    centres = [field[axis].values for axis in axes]
    sides = [field[f"d{axis}"].values for axis in axes]
    lines = _pixel_edges(centres, sides, fewest_pixels)
    if "phase" in field.coords:
        phases = len(np.unique(field.phase))
        axes, lines = ["phase", *axes], [np.linspace(0, 1, phases + 1), *lines]
        centres, sides = [field.phase.values, *centres], [np.full(field.size, 1 / phases), *sides]

    heights = field.height.values if "height" in field.coords else np.zeros(field.size)
    nearest = _nearest_cells(centres, sides, lines, heights)
    is_inside = nearest >= 0

    nothing = {"b": False, "i": -1}.get(field.dtype.kind, np.nan)
    values = np.where(is_inside, field.values[nearest], nothing)
    pixels = np.bincount(nearest[is_inside], minlength=field.size)
    weights = np.where(is_inside, (field.weight.values / np.maximum(pixels, 1))[nearest], 0)

    coords: Attrs = {axis: (line[1:] + line[:-1]) / 2 for axis, line in zip(axes, lines, strict=True)}
    result = xr.DataArray(values, coords | {"weight": (axes, weights)}, axes, field.name, dict(field.attrs))
    for axis in set(axes) - {"phase"}:
        result[axis].attrs["units"] = "m"
    return result.assign_attrs(surface=1)


def _pixel_edges(centres: list[Array], sides: list[Array], fewest_pixels: int) -> list[Array]:
    """Square pixels that resolve the thin cells, if those are not too many."""
    lows = np.array([(centre - side / 2).min() for centre, side in zip(centres, sides, strict=True)])
    highs = np.array([(centre + side / 2).max() for centre, side in zip(centres, sides, strict=True)])
    size = np.prod(highs - lows)

    wanted = min(np.quantile(side, _THIN) for side in sides) / _PIXELS_PER_CELL
    if fewest_pixels:
        wanted = min(wanted, (size / fewest_pixels) ** (1 / len(lows)))
    pixel = max(wanted, (size / _MOST_PIXELS[len(lows)]) ** (1 / len(lows)))
    return [
        np.linspace(low, high, max(round((high - low) / pixel), 2) + 1) for low, high in zip(lows, highs, strict=True)
    ]


def _nearest_cells(centres: list[Array], sides: list[Array], lines: list[Array], heights: Array) -> Indices:
    """For each pixel, the nearest cell, in units of its sides, among those whose box holds it; or -1."""
    middles = [(line[1:] + line[:-1]) / 2 for line in lines]
    cell = np.arange(len(heights))
    pixel = np.zeros(len(cell), np.int64)
    distance = heights**2

    # Pair each cell with the pixels in its box, one axis after another.
    for centre, side, middle in zip(centres, sides, middles, strict=True):
        first = np.searchsorted(middle, centre - side * 0.500001)[cell]
        counts = np.searchsorted(middle, centre + side * 0.500001)[cell] - first
        index = np.repeat(first - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        cell = np.repeat(cell, counts)
        pixel = np.repeat(pixel, counts) * len(middle) + index
        distance = np.repeat(distance, counts) + ((middle[index] - centre[cell]) / side[cell]) ** 2

    shape = [len(middle) for middle in middles]
    nearest_first = np.argsort(distance, kind="stable")
    pixels, firsts = np.unique(pixel[nearest_first], return_index=True)
    nearest = np.full(math.prod(shape), -1)
    nearest[pixels] = cell[nearest_first[firsts]]
    return nearest.reshape(shape)


def side_by_side(fields: Sequence[Field]) -> Field:
    """Several openings as one field, which measures and plots can take. Its coordinates only count boxes."""
    dims = ("column", "row", "layer")[: fields[0].ndim]
    shapes = np.array([field.shape for field in fields])
    starts = np.concatenate([[0], np.cumsum(shapes[:, 0] + _GAP)])
    shape = (starts[-1] - _GAP, *shapes[:, 1:].max(axis=0))

    values = np.full(shape, np.nan)
    weights = np.zeros(shape)
    for start, field in zip(starts, fields, strict=False):
        place = (slice(start, start + len(field)), *(slice(count) for count in field.shape[1:]))
        values[place] = field.values
        weights[place] = field.weight.values

    coords: Attrs = {dim: np.arange(count) for dim, count in zip(dims, shape, strict=True)}
    return xr.DataArray(values, {**coords, "weight": (dims, weights)}, dims, "concentration", {"surface": 1})
