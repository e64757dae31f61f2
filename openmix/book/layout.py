"""Figures of several panels."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import xarray as xr

from .. import plot


def axes(rows: int, columns: int, height: float, **options: Any) -> Any:
    """A flat array of axes on a figure as wide as the page."""
    return plt.subplots(rows, columns, figsize=(8.5, height), layout="constrained", squeeze=False, **options)[1].ravel()


def panels(fields: Mapping[str, xr.DataArray], columns: int = 2, **style: Any) -> None:
    """Fields under their titles. If `vmax` sets one scale for all, only the last gets a colour bar."""
    rows, shape = -(-len(fields) // columns), next(iter(fields.values())).shape
    height = rows * (min(6.6 / columns * shape[-1] / shape[-2], 3) + 0.8)
    for k, (ax, title) in enumerate(zip(axes(rows, columns, height), fields, strict=True), 1):
        field = fields[title].rename("periods") if "residence" in str(fields[title].name) else fields[title]
        plot.field(field, ax, colorbar="vmax" not in style or k == len(fields), **style)
        ax.set_title(title)
        ax.label_outer()
