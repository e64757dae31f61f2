"""The centres, areas and volumes of a mesh's faces and cells."""

from dataclasses import dataclass

import numpy as np

from ..core.types import Array, Indices
from .kernels.fluxes import face_geometry
from .readers import OUTSIDE, Mesh


@dataclass(frozen=True)
class Geometry:
    face_centres: Array
    areas: Array  # each face's normal times its area
    area: Array  # the lengths of those
    cell_centres: Array
    volumes: Array
    inner: Indices  # the faces between two cells
    boundary: Indices  # the others

    def centre_of(self, faces: Indices) -> Array:
        return np.average(self.face_centres[faces], axis=0, weights=self.area[faces])

    def is_flat(self, faces: Indices) -> bool:
        """Whether these faces look the same way, and lie in one plane to within a tenth of their width."""
        total = self.areas[faces].sum(axis=0)
        area = self.area[faces].sum()
        if np.linalg.norm(total) <= 0.95 * area:
            return False
        heights = self.face_centres[faces] @ total / np.linalg.norm(total)
        return bool(np.ptp(heights) < 0.1 * np.sqrt(area))


def measure(mesh: Mesh) -> Geometry:
    """A cell is a set of pyramids, one on each face. Their common tip is the mean of the faces' centres."""
    face_centres, areas = face_geometry(mesh.points, mesh.faces.corners, mesh.faces.starts)
    ones = np.ones(len(areas))
    face_counts = np.maximum(mesh.cell_sums(ones, ones), 1)
    tips = mesh.cell_sums(face_centres, face_centres) / face_counts[:, None]

    from_owner = face_centres - tips[mesh.owner]
    from_neighbour = face_centres - tips[mesh.neighbour]
    behind = np.vecdot(from_owner, areas) / 3
    in_front = -np.vecdot(from_neighbour, areas) / 3
    volumes = mesh.cell_sums(behind, in_front)

    # A pyramid's centroid is three quarters of the way from its tip to its base.
    behind = np.abs(behind)
    in_front = np.abs(in_front)
    moments = mesh.cell_sums(behind[:, None] * from_owner, in_front[:, None] * from_neighbour)
    weights = np.maximum(mesh.cell_sums(behind, in_front), np.finfo(float).tiny)
    cell_centres = tips + 0.75 * moments / weights[:, None]

    return Geometry(
        face_centres,
        areas,
        np.linalg.norm(areas, axis=1),
        cell_centres,
        volumes,
        inner=np.flatnonzero(mesh.neighbour != OUTSIDE),
        boundary=np.flatnonzero(mesh.neighbour == OUTSIDE),
    )
