"""A passage's cross-sections and paths as VTK files, for ParaView."""

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from ..core import extras
from ..core.files import atomic
from ..core.types import Array, Points
from .route import Route
from .sections import SectionGrid

# A box's corners, in order round it, as steps from its centre: by the number of axes in its plane.
_CORNERS = {1: [[-0.5], [0.5]], 2: [[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]]}


def write_vtk(folder: Path, route: Route, feed: Array) -> list[Path]:
    """Write `sections.vtp`, and `paths.vtp` if the route has whole paths."""
    with extras.needed("mesh", "Writing VTK files"):
        import pyvista as pv

    corners = np.concatenate([_corners(patch) for section in route.sections for patch in section.patches])
    boxes, count = corners.shape[:2]
    points, numbers = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)
    cells = np.column_stack([np.full(boxes, count), numbers.reshape(boxes, count)])
    sections = pv.PolyData(points, lines=cells) if count == 2 else pv.PolyData(points, faces=cells)
    sections.cell_data["concentration"] = np.concatenate(route.carried(feed))
    sections.cell_data["weight"] = np.concatenate([section.flux for section in route.sections])
    sections.cell_data["distance"] = np.concatenate([np.full(len(part.flux), part.distance) for part in route.sections])
    files = {"sections.vtp": sections}

    if route.lines:
        steps = np.hstack(route.lines)
        lengths = [line.shape[1] for line in route.lines]
        members = np.split(np.arange(steps.shape[1]), np.cumsum(lengths)[:-1])
        paths = pv.PolyData(_in_space(steps[:-1]), lines=np.concatenate([[len(line), *line] for line in members]))
        paths.point_data["time"] = steps[-1]

        _, first_boxes = KDTree(route.sections[0].centres.T).query([line[:-1, 0] for line in route.lines])
        paths.cell_data["feed"] = feed[first_boxes]
        files["paths.vtp"] = paths

    for name, data in files.items():
        with atomic(folder / name) as scratch:
            named = scratch.with_suffix(".vtp")  # PyVista tells the format by the suffix
            data.save(named)
            named.replace(scratch)
    return [folder / name for name in files]


def _corners(patch: SectionGrid) -> Array:
    """Of shape (boxes, corners, 3)."""
    grid = patch.grid
    steps = np.array(_CORNERS[len(grid.shape)]) * grid.sides
    return np.stack([_in_space(patch.plane.place(grid.positions + step[:, None])) for step in steps], axis=1)


def _in_space(points: Points) -> Array:
    """One row for each point; those of a 2D flow get z = 0."""
    return np.pad(points.T, [(0, 0), (0, 3 - len(points))])
