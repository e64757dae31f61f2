"""The book's sweeps: the parameter files of `notebooks/sweep.ipynb`."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import yaml

from ..core import checks
from ..measures.length_scale import length_scale
from ..notebook import parameters as batch
from .setting import DRAFT, root, size


def files() -> list[Path]:
    return sorted((root() / "notebooks" / "sweeps").glob("*.yml"))


def parameters(name: str) -> dict[str, Any]:
    """One file's parameters. A draft has coarser boxes, a third of the points, and a folder of its own."""
    paths = {path.stem: path for path in files()}
    given = batch.parsed(yaml.safe_load(paths[checks.choice("name", name, paths)].read_text("utf-8")))
    if DRAFT:
        given["vary"] = {key: values[::3] if len(values) > 12 else values for key, values in given["vary"].items()}
        sized = given["vary"] if "box_size" in given["vary"] else given
        sized["box_size"], given["output"] = (size(1) * np.array(sized["box_size"])).tolist(), f"results/draft/{name}"
    return {**given, "output": str(root() / given["output"])}


def sweep(name: str) -> xr.Dataset:
    """A sweep's results. Points that `make book` has not stored are computed now."""
    given = parameters(name)
    with checks.collected():  # they stay in the result, as `warning`
        return batch.sweep(given).assign_attrs({"box_size": given["box_size"]} if "box_size" in given else {})


def length_scales(result: xr.Dataset, delta: float) -> xr.DataArray:
    """The length scale of each stored outlet, for a bin tolerance given at full resolution."""
    coords = [(axis, result.box_size * np.arange(n)) for axis, n in zip("xy", result.outlet.shape[1:], strict=True)]
    with checks.collected():
        lengths = [length_scale(xr.DataArray(outlet.values, coords), size(delta)) for outlet in result.outlet]
    return result.length_scale.copy(data=lengths)
