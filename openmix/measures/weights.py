"""A field's values, and how much each of its boxes counts."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..core.types import Array
from .raster import is_listed


@dataclass(frozen=True)
class Weighted:
    """The boxes of a field. `weights` average 1 over those that count, and `values` are 0 in the others.

    `divisor` turns a weighted sum of squares into a variance.
    """

    values: Array
    weights: Array
    divisor: int

    @property
    def mean(self) -> float:
        return float(np.average(self.values, weights=self.weights))

    @property
    def anomaly(self) -> Array:
        """Each box's departure from the mean."""
        return self.values - self.mean

    @property
    def magnitude(self) -> float:
        """The largest value in size, against which rounding is judged."""
        return float(np.abs(self.values).max())


def weighted(field: ArrayLike, name: str = "field", *, at_least: int = 2) -> Weighted:
    """Read a field or a plain array that has `at_least` so many boxes. Errors call it by `name`."""
    if "step" in getattr(field, "dims", ()):
        raise ValueError(f"{name} holds several steps. Pick one, such as {name}.sel(step=8).")
    try:
        values = np.asarray(field, float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} is a {type(field).__name__}. Pass a field, such as chain.outlet(...).") from error

    weights = _weights(field, name)
    counts = weights > 0
    boxes = int(counts.sum())
    if not boxes:
        raise ValueError(f"{name} has no box that counts, so there is nothing to measure.")
    if boxes < at_least:
        raise ValueError(f"{name} has fewer than two boxes, so there is nothing to compare.")
    if not np.isfinite(values[counts]).all():
        raise ValueError(f"{name} holds NaN or infinity. Measure a part without any, such as chain.outlet({name}).")

    # The paper takes its boxes for a sample. A surface, or a list of cells, is the whole population.
    is_surface = isinstance(field, xr.DataArray) and field.attrs.get("surface")
    divisor = boxes if is_surface or is_listed(field) else boxes - 1
    return Weighted(np.where(counts, values, 0), weights / weights[counts].mean(), divisor)


def _weights(field: ArrayLike, name: str) -> Array:
    """The coordinate `weight`, in the field's shape; or ones."""
    if not isinstance(field, xr.DataArray) or "weight" not in field.coords:
        return np.ones(np.shape(field))

    weights = np.asarray(field.weight.broadcast_like(field).transpose(*field.dims), float)
    if not np.isfinite(weights).all() or (weights < 0).any():
        raise ValueError(f"{name} has a weight that is negative or not finite. Give 0 to a box that should not count.")
    return weights
