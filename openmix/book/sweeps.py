"""The book's sweeps: the parameter files of `notebooks/sweep.ipynb`."""

import hashlib
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr

from ..core import checks, extras
from ..core.files import shipped
from ..core.types import Attrs
from ..flows.mixer import Mixer
from ..notebook import parameters as batch
from ..studies.sweep_point import versions
from .setting import DRAFT, root, size

PACKAGE = Path(__file__).parents[1]

_NO_PART_IN_SWEEPS = ("book", "plot", "reactions")  # folders of the package
_SHORT_LIST = 12  # a draft keeps every value of a list that is no longer than this


def files() -> list[Path]:
    """Every parameter file. A sweep's name is its file's, without the suffix."""
    return sorted(shipped("notebooks/sweeps").glob("*.yml"))


def parameters(name: str) -> Attrs:
    """One sweep's parameters, for this kind of build."""
    with extras.needed("book", "Loading the book's sweeps"):
        import yaml

    paths = {path.stem: path for path in files()}
    path = paths[checks.choice("name", name, paths)]
    given = batch.parsed(yaml.safe_load(path.read_text("utf-8")))
    if DRAFT:
        given = _for_a_draft(given, name)
    return {**given, "output": str(root() / given["output"]), "tag": code_digest(PACKAGE)}


@cache
def code_digest(package: Path) -> str:
    """A digest of the code and libraries that compute a sweep.

    It is the tag of the book's sweeps, so they show what the present code computes, even if a change to that code
    left the version of the numerics as it was.
    """
    digest = hashlib.sha256(repr(versions()).encode())
    for path in sorted(package.rglob("[!.]*.py")):  # an editor's lock files start with a dot
        if path.relative_to(package).parts[0] not in _NO_PART_IN_SWEEPS:
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def _for_a_draft(given: Attrs, name: str) -> Attrs:
    """Coarser boxes, a third of the points, and a folder of its own."""
    vary = {key: values[::3] if len(values) > _SHORT_LIST else values for key, values in given["vary"].items()}
    draft = {**given, "vary": vary, "output": f"results/draft/{name}"}

    if "box_size" in vary:
        vary["box_size"] = [size(side) for side in vary["box_size"]]
    else:
        draft["box_size"] = size(given["box_size"])
    return draft


def sweep(name: str, mixer: Mixer | None = None) -> xr.Dataset:
    """A sweep's results, as `om.sweep` gives them. Points that the build has not stored are computed now.

    `mixer` gives the parameters that are not varied, in place of those in the sweep's file.
    """
    given = parameters(name)
    if mixer is not None:
        given["fixed"] = {key: value for key, value in mixer.parameters.items() if key not in given["vary"]}
    with checks.collected():  # the warnings stay in the result, as `warning`
        result = batch.sweep(given)
    if "box_size" not in given:
        return result

    # All the outlets have one size of box. With their boxes' places, om.length_scale can measure them again.
    places = {axis: given["box_size"] * np.arange(result.sizes[axis]) for axis in ("column", "row")}
    return result.assign_coords(places)
