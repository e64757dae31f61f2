"""What the velocities say of a piece of a mesh's surface: does fluid pass through it, slide along it, or stick?"""

import numpy as np

from ..core.types import Array, Indices, Mask
from . import fluid, velocity
from .geometry import Geometry
from .readers import Mesh
from .readers.cells import components, equal_pairs

_CREASE = np.cos(np.radians(35))  # faces whose normals differ by more belong to different pieces
_NEGLIGIBLE_FLUX = 1e-6  # a solver's flux below this share of all that crosses the boundary is none
_NO_AREA = 1e-9  # as a share of the mean. Such a face has no normal, and would bridge a crease.
_STEEP = 0.25  # at an opening, the normal part is at least this share of the speed; swirl makes up the rest
_SUSTAINED = 0.6  # and the flux is at least this share of that in the cells behind. Before a wall it dies away.
_COPIED = 1e-3  # a patch whose velocity is this close to that of the cells behind has copied it
_SLIDING = 0.9  # fluid slides if its speed on the surface is this share of that in the cells behind


class MeshSurface:
    """The best estimates on each face, from the solver's fluxes, the patches, the points or the cells."""

    def __init__(self, mesh: Mesh, geometry: Geometry) -> None:
        self.mesh = mesh
        self.geometry = geometry

        if mesh.cell_velocity is None:
            estimate = velocity.from_points(mesh, geometry)
        else:
            estimate = velocity.from_cells(mesh, geometry, np.zeros(0, int), np.zeros((0, 3)))
        self._in_cells = estimate.cells

        self.velocity = estimate.faces
        self.is_given = np.zeros(len(mesh.faces), bool)  # by the file, and not extrapolated
        self.is_on_patch = np.zeros(len(mesh.faces), bool)  # given for the face itself, and not at its points
        if mesh.point_velocity is not None:
            self.velocity[geometry.boundary] = mesh.faces.take(geometry.boundary).mean(mesh.point_velocity)
            self.is_given[geometry.boundary] = True
        for patch in mesh.patches:
            if patch.velocity is not None:
                self.velocity[patch.faces] = patch.velocity
                self.is_given[patch.faces] = True
                self.is_on_patch[patch.faces] = True

        self.is_still = self.is_given & fluid.is_still(self.velocity, fluid.highest_speed(mesh))
        self.outflow = np.vecdot(self.velocity, geometry.areas) if mesh.flux is None else mesh.flux
        self.is_coupled = np.zeros(len(mesh.faces), bool)
        for patch in mesh.patches:
            self.is_coupled[patch.faces] |= patch.kind == "coupled"
        through_boundary = np.abs(self.outflow[geometry.boundary]) @ ~self.is_coupled[geometry.boundary]
        self.gross_flux = float(max(through_boundary, np.abs(self.outflow).max()))  # the second for a closed case
        self._shows_no_slip = bool(self.is_still.any())

        # What each cell must pass through the boundary, if it is to balance its inner faces.
        inner_flux = np.where(self.is_coupled, self.outflow, 0)
        inner_flux[geometry.inner] = self.outflow[geometry.inner]
        self._surplus = mesh.cell_sums(-inner_flux, inner_flux)

    def pieces(self, faces: Indices, apart: Mask | None = None) -> list[Indices]:
        """These faces in smooth, connected pieces. None has faces both in and out of `apart`."""
        if not len(faces):
            return []
        polygons = self.mesh.faces.take(faces)
        first, second = equal_pairs(polygons.edge_keys())
        first = polygons.polygon_of_corner()[first]
        second = polygons.polygon_of_corner()[second]

        areas = self.geometry.areas[faces]
        area = self.geometry.area[faces]
        joined = np.vecdot(areas[first], areas[second]) >= _CREASE * area[first] * area[second]
        joined &= np.minimum(area[first], area[second]) > _NO_AREA * area.mean()
        if apart is not None:
            joined &= apart[faces[first]] == apart[faces[second]]

        label = components(len(faces), first[joined], second[joined])
        return np.split(faces[np.argsort(label, kind="stable")], np.cumsum(np.bincount(label))[:-1])

    def knows_flux(self, faces: Indices) -> bool:
        """Whether the flux here is the solver's boundary condition, and no estimate from the cells."""
        if self.mesh.flux is not None or self.is_on_patch[faces].all():
            return True
        # Velocities at points that are not zero on any wall were themselves averaged from the cells.
        return self.mesh.cell_velocity is None and self._shows_no_slip

    def net_outflow(self, faces: Indices) -> float:
        """The flux out through an opening. Where the file does not give it, it is what the cells behind must pass."""
        if self.mesh.flux is not None or self.is_given[faces].all():
            return float(self.outflow[faces].sum())
        return float(self._surplus[np.unique(self.mesh.owner[faces])].sum())

    def passes_fluid(self, faces: Indices, strictness: float = 1.0) -> bool:
        """Whether these faces are an opening. A `strictness` above 1 asks for clearer signs."""
        net = self.outflow[faces].sum()
        if self.mesh.flux is not None:
            return bool(abs(net) > _NEGLIGIBLE_FLUX * self.gross_flux)

        if abs(net) <= strictness**3 * _STEEP * self._motion(self.velocity[faces], faces):
            return False

        # However small the flux, a boundary condition that points through the surface makes an opening.
        if strictness == 1 and self._is_boundary_condition(faces):
            return True

        cells = self.mesh.owner[faces]
        behind = np.vecdot(self._in_cells[cells], self.geometry.areas[faces]).sum()
        least = strictness * _SUSTAINED * abs(behind)
        if abs(net) < least or net * behind <= 0:
            return False
        return bool(self._shows_no_slip or np.sign(net) * self._surplus[np.unique(cells)].sum() > least)

    def crossed(self) -> Mask:
        """The single faces through which the velocity points, more than along them."""
        return np.abs(self.outflow) > np.sqrt(0.5) * np.linalg.norm(self.velocity, axis=1) * self.geometry.area

    def slides(self, faces: Indices) -> bool:
        behind = self._in_cells[self.mesh.owner[faces]]
        return self._motion(self.velocity[faces], faces) > _SLIDING * self._motion(behind, faces)

    def flux_disagreement(self) -> float:
        """How far the solver's fluxes are from the velocity's, over the inner faces, as a share of their sum."""
        inner = self.geometry.inner
        of_velocity = np.vecdot(self.velocity[inner], self.geometry.areas[inner])
        total = max(np.abs(self.outflow[inner]).sum(), np.abs(of_velocity).sum())
        return float(np.abs(self.outflow[inner] - of_velocity).sum() / total) if total else 0.0

    def _is_boundary_condition(self, faces: Indices) -> bool:
        """Whether the file gives these faces a velocity of their own, and not just that of the cells behind."""
        if not self.is_on_patch[faces].all():
            return False
        behind = self._in_cells[self.mesh.owner[faces]]
        return self._motion(self.velocity[faces] - behind, faces) > _COPIED * self._motion(behind, faces)

    def _motion(self, values: Array, faces: Indices) -> float:
        return float(np.linalg.norm(values, axis=1) @ self.geometry.area[faces])
