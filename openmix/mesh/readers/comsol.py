"""COMSOL's sectionwise text: the coordinates, the elements, and then a section of values for each expression."""

import re
from pathlib import Path

import numpy as np

from ...core.types import Array
from ...io.lines import decoded
from .datasets import Dataset
from .snapshots import StoredSolutions

# For each kind of element: VTK's cell type, and the order of COMSOL's nodes in VTK's. COMSOL numbers a
# quadrilateral's nodes row by row, and VTK round its edge.
_ELEMENTS = {
    "tri": (5, [0, 1, 2]),
    "qua": (9, [0, 1, 3, 2]),
    "tet": (10, [0, 1, 2, 3]),
    "hex": (12, [0, 1, 3, 2, 4, 5, 7, 6]),
    "pri": (13, [0, 1, 2, 3, 4, 5]),
    "pyr": (14, [0, 1, 3, 2, 4]),
}
_HEADING = re.compile(r"^[ \t\"]*%(.*)$", re.MULTILINE)
_AXISYMMETRIC_NAMES = {"u": "u_r", "v": "u_phi", "w": "u_z"}


def is_sectionwise(start: bytes) -> bool:
    """Whether a file with these first bytes is in this format, in UTF-8 or UTF-16."""
    return re.search(rb"(?i)%\s*Coordinates[\s\",;]*[\r\n]", start.replace(b"\0", b"")) is not None


def read_sectionwise(path: Path) -> StoredSolutions:
    """The mesh, with each expression as an array at its points."""
    import pyvista

    pieces = _HEADING.split(decoded(path).replace("\r\n", "\n").replace("\r", "\n"))
    sections = [(heading.strip(' \t",;'), body) for heading, body in zip(pieces[1::2], pieces[2::2], strict=True)]
    header = {key.strip().lower(): value.strip() for key, _, value in (title.partition(":") for title, _ in sections)}

    points = np.zeros((0, 3))
    cells = {}
    arrays = {}
    for title, body in sections:
        if title.lower() == "coordinates":
            points = _rows(body, title, path)
        elif kind := re.fullmatch(r"elements\s*\((\w{3}).*\)", title.lower()):
            if kind[1] in _ELEMENTS:
                cell_type, order = _ELEMENTS[kind[1]]
                cells[cell_type] = _nodes(_rows(body, title, path), len(order), len(points), title, path)[:, order]
        elif expression := re.fullmatch(r"data\s*\((.*)\)", title, re.IGNORECASE):
            arrays[expression[1]] = _rows(body, title, path).ravel()
            _check_count(len(arrays[expression[1]]), str(len(points)), f"values under {title!r}", path)

    if not cells:
        raise ValueError(f"{path} has no section of 2D or 3D elements. Export the volume from COMSOL again.")
    _check_count(len(points), header.get("nodes", ""), "nodes", path)
    _check_count(len(arrays), header.get("expressions", ""), "expressions", path)
    if len(cells) == 1:
        _check_count(sum(map(len, cells.values())), header.get("elements", ""), "elements", path)

    grid = pyvista.UnstructuredGrid(cells, np.pad(points, [(0, 0), (0, 3 - points.shape[1])]))
    grid.point_data.update(_with_cylindrical_names(arrays) if points.shape[1] == 2 else arrays)
    return StoredSolutions(
        [], lambda _: [Dataset((), grid.copy(deep=False))], length_unit=header.get("length unit", "")
    )


def _rows(body: str, title: str, path: Path) -> Array:
    lines = [line for line in body.split("\n") if line.strip()]
    try:
        return np.loadtxt(lines or ["none"], ndmin=2)
    except ValueError as error:
        raise ValueError(
            f"In {path}, the section {title!r} is not rows of real numbers with spaces between them ({error}). "
            "It is cut short or was edited. Export it from COMSOL again."
        ) from error


def _nodes(rows: Array, width: int, point_count: int, title: str, path: Path) -> Array:
    if rows.shape[1] != width or (rows != rows.round()).any() or rows.min() < 1 or rows.max() > point_count:
        raise ValueError(
            f"In {path}, each row under {title!r} must have {width} node numbers from 1 to {point_count}. "
            "Export it from COMSOL again, with linear elements."
        )
    return rows.astype(int) - 1


def _check_count(found: int, stated: str, what: str, path: Path) -> None:
    if stated.isdigit() and found != int(stated):
        raise ValueError(
            f"{path} has {found} {what} in place of {stated}. It is cut short or was edited. Export it again."
        )


def _with_cylindrical_names(arrays: dict[str, Array]) -> dict[str, Array]:
    """In 2D, COMSOL has a velocity w only if the model is axisymmetric. Then u, v and w are along r, phi and z."""
    if not any(re.match(r"(spf\.)?w\b", name) and np.nan_to_num(values).any() for name, values in arrays.items()):
        return arrays
    return {
        re.sub(r"^(?:spf\.)?([uvw])\b", lambda found: _AXISYMMETRIC_NAMES[found[1]], name): values
        for name, values in arrays.items()
    }
