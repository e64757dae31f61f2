"""What every mesh reader returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import numpy as np

from ...core.types import Array, Indices, Mask
from .polygons import Polygons
from .request import Provenance
from .scalars import Scalars

OUTSIDE = -1
"""The neighbour of a face on the boundary."""

PatchKind: TypeAlias = Literal["wall", "symmetry", "empty", "periodic", "coupled", "unknown"]
"""What the file says of a patch. No reader gives "coupled", which marks an interface once its faces are paired."""


@dataclass(frozen=True)
class Patch:
    """A named set of faces, with what the file says of it."""

    name: str
    faces: Indices
    kind: PatchKind = "unknown"
    velocity: Array | None = None  # on each face, of shape (n, 3)
    partner: str | None = None  # the patch that a periodic one is coupled to
    pressure: Array | None = None  # one number: its mean by area


@dataclass(frozen=True)
class Cycle:
    """The snapshots of one period, on the same cells. Their `phases` rise to 1, which is the same as 0."""

    period: float
    phases: Array
    snapshots: tuple["Mesh", ...]

    def weights_at(self, phases: Array) -> Array:
        """A row for each phase, with the snapshots' weights in a linear interpolation."""
        return np.array([np.interp(phases, self.phases, unit, period=1) for unit in np.eye(len(self.phases))]).T


@dataclass(frozen=True)
class Mesh:
    """A velocity on cells of any shape. A cell is whatever its faces enclose. With a `cycle`, it is the time mean."""

    points: Array  # of shape (n, 3)
    faces: Polygons  # each normal points out of the face's owner
    owner: Indices  # of each face, the cell behind it
    neighbour: Indices  # of each face, the cell in front of it, or OUTSIDE
    patches: tuple[Patch, ...] = ()
    cell_velocity: Array | None = None
    point_velocity: Array | None = None
    flux: Array | None = None  # the solver's own volume flux through each face, along its normal
    provenance: Provenance = field(default_factory=Provenance)
    scalars: Scalars = field(default_factory=Scalars)
    stored_times: tuple[float, ...] = ()  # all that the file has
    cycle: Cycle | None = None

    def each(self, change: Callable[["Mesh"], "Mesh"]) -> "Mesh":
        """Make the same change to the mesh and to the snapshots of its cycle."""
        if self.cycle is None:
            return change(self)
        cycle = replace(self.cycle, snapshots=tuple(map(change, self.cycle.snapshots)))
        return replace(change(replace(self, cycle=None)), cycle=cycle)

    @property
    def cell_count(self) -> int:
        return int(max(self.owner.max(), self.neighbour.max())) + 1

    def cell_sums(self, for_owner: Array, for_neighbour: Array) -> Array:
        """For each cell, the sum over its faces of a value that may differ on a face's two sides."""
        if for_owner.ndim > 1:
            columns = [self.cell_sums(*pair) for pair in zip(for_owner.T, for_neighbour.T, strict=True)]
            return np.stack(columns, axis=1)

        count = self.cell_count
        behind = np.bincount(self.owner, for_owner, count)
        in_front = np.bincount(self.neighbour - OUTSIDE, for_neighbour, count + 1)[1:]
        return np.asarray(behind + in_front, float)

    def with_patch_pressures(self, on_faces: Mapping[str, Array | None]) -> "Mesh":
        """From the pressure on each face of the patches, by their names."""
        patches = []
        for patch in self.patches:
            values = on_faces.get(patch.name)
            if values is not None and patch.kind == "unknown" and len(values) and np.isfinite(values).all():
                areas = np.linalg.norm(self.faces.take(patch.faces).areas(self.points), axis=1)
                patch = replace(patch, pressure=np.array(values @ areas / areas.sum()))
            patches.append(patch)
        return replace(self, patches=tuple(patches))

    def scaled(self, length: float, speed: float) -> "Mesh":
        """With all lengths and all velocities multiplied by these factors."""
        pressure = speed**2 if self.scalars.pressure_is_kinematic else 1
        patches = tuple(
            replace(patch, velocity=_times(patch.velocity, speed), pressure=_times(patch.pressure, pressure))
            for patch in self.patches
        )
        return replace(
            self,
            points=self.points * length,
            patches=patches,
            cell_velocity=_times(self.cell_velocity, speed),
            point_velocity=_times(self.point_velocity, speed),
            flux=_times(self.flux, speed * length**2),
            scalars=self.scalars.scaled(speed),
        )

    def cut(self, chosen: Mask) -> "Mesh":
        """With each chosen inner face made into two boundary faces, back to back: a baffle of no thickness."""
        cut = np.flatnonzero(chosen & (self.neighbour != OUTSIDE))
        if not len(cut):
            return self

        backs = self.faces.take(cut).flipped(np.ones(len(cut), bool))
        back_of = np.full(len(self.faces), OUTSIDE)
        back_of[cut] = len(self.faces) + np.arange(len(cut))

        patches = []
        for patch in self.patches:
            doubled = back_of[patch.faces] != OUTSIDE
            faces = np.concatenate([patch.faces, back_of[patch.faces[doubled]]])
            velocity = patch.velocity
            if velocity is not None:
                velocity = np.concatenate([velocity, velocity[doubled]])
            patches.append(replace(patch, faces=faces, velocity=velocity))

        neighbour = np.concatenate([self.neighbour, self.neighbour[cut]])
        neighbour[cut] = OUTSIDE
        neighbour[len(self.faces) :] = OUTSIDE
        return replace(
            self,
            faces=Polygons.join([self.faces, backs]),
            owner=np.concatenate([self.owner, self.neighbour[cut]]),
            neighbour=neighbour,
            patches=tuple(patches),
            flux=None if self.flux is None else np.concatenate([self.flux, -self.flux[cut]]),
        )

    def only(self, kept: Mask) -> "Mesh":
        """With only these cells. Where they met the others, they now have a boundary."""
        if kept.all():
            return self

        mesh = self.cut(kept[self.owner] != kept[self.neighbour])
        kept_faces = kept[mesh.owner]
        cell_number = np.cumsum(kept, dtype=np.int32) - 1
        face_number = np.cumsum(kept_faces) - 1

        patches = []
        for patch in mesh.patches:
            remains = kept_faces[patch.faces]
            if remains.any():
                velocity = _where(patch.velocity, remains)
                patches.append(replace(patch, faces=face_number[patch.faces[remains]], velocity=velocity))

        neighbour = mesh.neighbour[kept_faces]
        return replace(
            mesh,
            faces=mesh.faces.take(np.flatnonzero(kept_faces)),
            owner=cell_number[mesh.owner[kept_faces]],
            neighbour=np.where(neighbour == OUTSIDE, OUTSIDE, cell_number[neighbour]),
            patches=tuple(patches),
            cell_velocity=_where(mesh.cell_velocity, kept),
            flux=_where(mesh.flux, kept_faces),
            scalars=mesh.scalars.only(kept),
        )


def volume_flux(mass_flux: Array, density: Array) -> Array | None:
    """A mass flux as a volume flux, or None if the density varies by over 2%, so that no single factor will do."""
    if np.ptp(density) > 0.02 * density.mean():
        return None
    return mass_flux / density.mean()


def _times(values: Array | None, factor: float) -> Array | None:
    return None if values is None else values * factor


def _where(values: Array | None, chosen: Mask) -> Array | None:
    return None if values is None else values[chosen]
