"""Passages as NetCDF files. The book's page on formats describes them."""

import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from ..core.files import readable
from ..core.grid import Grid
from ..core.netcdf import read_dataset, write_dataset
from ..core.types import Attrs
from .route import Route, Transits
from .sections import Section, SectionGrid
from .through import Plane

PASSAGE = "openmix passage"
_DEPTH_VERSION = (
    2  # adds a plane's `depth`. Only passages that need it have it, so that older releases open the others.
)

_TOTALS = ("volume", "flux", "lost", "balancing", "unit")


def holds_passage(path: str | os.PathLike[str]) -> bool:
    """Whether the file can be opened, and says that it is a passage."""
    file = Path(path).expanduser()
    if not file.is_file():
        return False
    try:
        with readable(file) as name, xr.open_dataset(name, engine="netcdf4") as data:
            return bool(data.attrs.get("format") == PASSAGE)
    except (OSError, RuntimeError, ValueError, AttributeError, KeyError):
        return False


def write(path: str | os.PathLike[str], route: Route) -> None:
    """Store a route. What belongs to each section, patch or line is joined end to end, in their order."""
    sections = route.sections
    patches = [patch for section in sections for patch in section.patches]
    transits = route.transits
    no_line = np.empty((len(transits.starts) + 1, 0))

    variables = {
        "box_flux": ("box", np.concatenate([section.flux for section in sections])),
        "box_paths": ("box", np.concatenate([section.paths for section in sections]).astype(np.float32)),
        "box_entries": ("box", np.concatenate([np.diff(section.link.indptr) for section in sections])),
        "indices": ("entry", np.concatenate([section.link.indices for section in sections])),
        "data": ("entry", np.concatenate([section.link.data for section in sections])),
        "fluid": ("cell", np.concatenate([_fluid(patch).ravel() for patch in patches]).astype(np.int8)),
        "walls": (("segment", "end", "side"), np.concatenate([patch.walls for patch in patches])),
        "start": (("axis", "path"), transits.starts),
        "first": ("path", transits.first),
        "last": ("path", transits.last),
        "time": ("path", transits.times),
        "weight": ("path", transits.weights),
        "lines": (("axis_or_time", "step"), np.hstack([no_line, *route.lines])),
    }
    layout = {
        **{name: getattr(route, name) for name in _TOTALS},
        "sections": [_section_layout(section) for section in sections],
        "lines": [line.shape[1] for line in route.lines],
    }
    attrs = {"layout": json.dumps(layout), "settings": json.dumps(route.settings)}
    version = 1 if patches[0].plane.depth is None else _DEPTH_VERSION
    write_dataset(path, xr.Dataset(variables, attrs=attrs), PASSAGE, version)


def _fluid(patch: SectionGrid) -> NDArray[np.bool_]:
    return np.ones(patch.grid.shape, bool) if patch.grid.fluid is None else patch.grid.fluid


def _section_layout(section: Section) -> Attrs:
    patches = [
        {
            "name": patch.name,
            "point": patch.plane.point.tolist(),
            "normal": patch.plane.normal.tolist(),
            "lower": patch.grid.lower,
            "upper": patch.grid.upper,
            "shape": patch.grid.shape,
            "segments": len(patch.walls),
            **({} if patch.plane.depth is None else {"depth": patch.plane.depth.tolist()}),
        }
        for patch in section.patches
    ]
    return {"distance": section.distance, "origin": section.origin, "patches": patches}


class _Cursor:
    """Hands out the consecutive pieces of a file's variables."""

    def __init__(self, data: xr.Dataset) -> None:
        self.rest = {str(name): variable.values for name, variable in data.variables.items()}

    def take(self, name: str, count: int) -> NDArray:
        piece, self.rest[name] = np.split(self.rest[name], [count])
        if len(piece) < count:
            raise ValueError(f"{name} is too short")
        return piece


def read(path: str | os.PathLike[str]) -> Route:
    """The route that `write` stored."""
    data = read_dataset(path, PASSAGE, _DEPTH_VERSION)
    try:
        layout = json.loads(data.attrs["layout"])
        transits = Transits(*(data[name].values for name in ("start", "first", "last", "time", "weight")))
        lines = np.split(data["lines"].values, np.cumsum(layout["lines"], dtype=int), axis=1)[:-1]
        sections = tuple(_sections(layout["sections"], _Cursor(data)))
        totals = {name: layout[name] for name in _TOTALS}
        return Route(sections, transits, tuple(lines), settings=json.loads(data.attrs["settings"]), **totals)
    except (KeyError, IndexError, ValueError, TypeError) as error:
        raise ValueError(f"path {str(path)!r} is incomplete ({error}). Compute the passage anew.") from error


def _sections(layouts: Sequence[Attrs], cursor: _Cursor) -> Iterator[Section]:
    sizes = []
    for layout in layouts:
        patches = tuple(_patch(patch, cursor) for patch in layout["patches"])
        boxes = sum(patch.grid.states for patch in patches)
        sizes.append(boxes)

        bounds = np.concatenate([[0], np.cumsum(cursor.take("box_entries", boxes))])
        entries = (cursor.take("data", bounds[-1]), cursor.take("indices", bounds[-1]), bounds)
        link = sparse.csr_array(entries, shape=(boxes, sizes[layout["origin"]]))
        link.check_format()

        flux = cursor.take("box_flux", boxes)
        yield Section(patches, layout["distance"], flux, cursor.take("box_paths", boxes), layout["origin"], link)


def _patch(layout: Attrs, cursor: _Cursor) -> SectionGrid:
    shape = tuple(layout["shape"])
    fluid = cursor.take("fluid", int(np.prod(shape))).reshape(shape).astype(bool)
    grid = Grid(tuple(layout["lower"]), tuple(layout["upper"]), shape, fluid)
    depth = np.array(layout["depth"]) if "depth" in layout else None
    plane = Plane(np.array(layout["point"]), np.array(layout["normal"]), depth)
    return SectionGrid(layout["name"], plane, grid, cursor.take("walls", layout["segments"]))
