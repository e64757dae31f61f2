"""One region of an OpenFOAM case: its times, and its mesh and any field at any of them."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....core.types import Array, Indices, Mask
from ..mesh import Mesh
from .dictionary import Dictionary, listed, matches, numbers, section, text, words
from .file import DamagedCaseError, FoamFile
from .storage import Storage
from .topology import LocalPatch, Topology, read_topology

_VALUE_SHAPES = {"Scalar": (), "Vector": (3,), "SymmTensor": (6,), "Tensor": (9,)}
_FIELD_CLASS = re.compile(f"(?:vol|surface)({'|'.join(_VALUE_SHAPES)})Field")
_WITHOUT_VALUE = ("empty", "zeroGradient", "slip", "symmetry", "symmetryPlane", "wedge")  # any `value` is left over
_WITH_MASS = re.compile(r"\[ (?:1 |kg|mass)")


@dataclass(frozen=True)
class CellField:
    """A field in the cells and on the patches, as the solver wrote it."""

    cells: Array
    patches: dict[str, Array | None]  # None where the boundary condition stores no values
    conditions: dict[str, Dictionary]  # each patch's entries in `boundaryField`
    dimensions: str  # such as "[ 0 1 -1 0 0 0 0 ]"
    is_uniform: bool


@dataclass(frozen=True)
class FaceField:
    """A field on all faces. It is 0 on patches that store no values."""

    values: Array
    dimensions: str


def has_mass(dimensions: str) -> bool:
    """Whether a field's unit holds kilograms. Incompressible solvers divide theirs by the density."""
    return _WITH_MASS.match(dimensions) is not None


class FoamCase:
    """Reads files on demand, and keeps the mesh. Cells and faces are numbered alike at all times that share a mesh."""

    def __init__(self, storage: Storage, region: str) -> None:
        """`region` is empty for the default region."""
        self.storage = storage
        self.folder = storage.case
        self.region = region
        self._points: tuple[str, list[Array]] | None = None  # the last that were read, after their file's name
        self._topology: tuple[str, Topology] | None = None

    def times(self, field: str) -> list[float]:
        """The times at which every subdomain has this field, ascending."""
        return [time for time in self.storage.time_names if self.has(field, time)]

    def has(self, name: str, time: float) -> bool:
        return self.storage.has(self._name(name, time))

    def fields(self, time: float) -> list[str]:
        """The names of the files that any subdomain has at this time."""
        return sorted(self.storage.entries(self._name("", time)) - {"uniform", "polyMesh", "lagrangian"})

    def mesh(self, time: float) -> Mesh:
        """The mesh, without a velocity."""
        topology = self.topology(time)
        points = np.concatenate(self._subdomain_points(time))
        if len(points) <= topology.kept_points[-1]:
            raise DamagedCaseError(f"The points of {self.folder} at time {time:g} do not fit its faces. Run checkMesh.")
        return Mesh(points[topology.kept_points], topology.faces, topology.owner, topology.neighbour, topology.patches)

    def topology(self, time: float) -> Topology:
        name = self._mesh_file("faces", time)
        if self._topology is None or self._topology[0] != name:
            topology = read_topology(
                lambda file: self.storage.open(self._mesh_file(file, time)),
                self._subdomain_points(time),
                str(self.folder),
            )
            self._topology = (name, topology)
        return self._topology[1]

    def cell_field(self, name: str, time: float) -> CellField:
        topology = self.topology(time)
        files = self._field_files(name, time)
        cells = [file.inside(subdomain.cells) for file, subdomain in zip(files, topology.subdomains, strict=True)]

        patches = {}
        conditions = {}
        for patch, parts in topology.local_patches.items():
            values = [found for part in parts if (found := files[part.subdomain].on_patch(part)) is not None]
            patches[patch] = np.concatenate(values) if len(values) == len(parts) else None
            conditions[patch] = files[parts[0].subdomain].condition(parts[0])
        is_uniform = all(file.is_uniform for file in files)
        return CellField(np.concatenate(cells), patches, conditions, files[0].dimensions, is_uniform)

    def face_field(self, name: str, time: float) -> FaceField:
        topology = self.topology(time)
        files = self._field_files(name, time)
        values = np.zeros((len(topology.is_kept_face), *files[0].value_shape))
        for file, subdomain in zip(files, topology.subdomains, strict=True):
            values[subdomain.first_face :][: subdomain.inner_faces] = file.inside(subdomain.inner_faces)
            for patch in subdomain.patches:
                on_patch = file.on_patch(patch) if len(patch.faces) else None
                if on_patch is not None:
                    values[patch.faces] = on_patch
        return FaceField(values[topology.is_kept_face], files[0].dimensions)

    def cell_zone(self, pattern: str, time: float) -> Mask | None:
        """The cells in the zones with this name or group; None if there is no such zone."""
        name = self._mesh_file("cellZones", time)
        if not self.storage.has(name):
            return None

        masks = []
        for file, subdomain in zip(self.storage.open(name), self.topology(time).subdomains, strict=True):
            mask = np.zeros(subdomain.cells, bool)
            for zone, entries in file.named_dictionaries().items():
                if any(matches(pattern, word) for word in [zone, *listed(entries, "inGroups")]):
                    mask[_zone_cells(file, entries, subdomain.cells)] = True
            masks.append(mask)
        cells = np.concatenate(masks)
        return cells if cells.any() else None

    def _name(self, name: str, time: float) -> str:
        return "/".join(filter(None, [self.storage.time_names[time], self.region, name]))

    def _mesh_file(self, name: str, time: float) -> str:
        """A mesh that was moved or refined lies in a time folder, and serves from that time on."""
        for earlier in reversed(self.storage.time_names):
            if earlier <= time and self.has(f"polyMesh/{name}", earlier):
                return self._name(f"polyMesh/{name}", earlier)
        return "/".join(filter(None, ["constant", self.region, "polyMesh", name]))

    def _subdomain_points(self, time: float) -> list[Array]:
        name = self._mesh_file("points", time)
        if self._points is None or self._points[0] != name:
            self._points = (name, [file.numbers("vector") for file in self.storage.open(name)])
        return self._points[1]

    def _field_files(self, name: str, time: float) -> list["_FieldFile"]:
        return [_FieldFile(file) for file in self.storage.open(self._name(name, time))]


def _zone_cells(file: FoamFile, entries: Dictionary, cell_count: int) -> Indices:
    cells = numbers(entries, "cellLabels")
    if cells is not None and (cells >= cell_count).any():
        raise DamagedCaseError(f"{file.path} lists cells that the mesh lacks. Make the zones anew, with topoSet.")
    return np.zeros(0, int) if cells is None else cells.astype(int)


class _FieldFile:
    """One subdomain's file of a field."""

    def __init__(self, file: FoamFile) -> None:
        self._file = file
        self._entries = file.dictionary()
        if "boundaryField" not in self._entries:
            raise file.damaged("it has no boundaryField")
        self.is_uniform = words(self._entries, "internalField")[:1] == ["uniform"]
        self.dimensions = text(self._entries, "dimensions")

    @cached_property
    def value_shape(self) -> tuple[int, ...]:
        stated = text(self._file.header, "class")
        match = _FIELD_CLASS.fullmatch(stated)
        if match is None:
            raise ValueError(f"{self._file.path} has the class {stated!r}, and is no field on cells or faces.")
        return _VALUE_SHAPES[match[1]]

    def inside(self, count: int) -> Array:
        values = self._values(self._entries, "internalField", count) if count else np.zeros((0, *self.value_shape))
        if values is None:
            raise ValueError(
                f"{self._file.path} gives its internalField as {text(self._entries, 'internalField')[:40]!r}, which "
                "only OpenFOAM can evaluate. Run the solver, which writes numbers."
            )
        return values

    def condition(self, patch: LocalPatch) -> Dictionary:
        return section(section(self._entries, "boundaryField"), patch.name, patch.groups)

    def on_patch(self, patch: LocalPatch) -> Array | None:
        condition = self.condition(patch)
        if patch.type == "empty" or text(condition, "type") in _WITHOUT_VALUE:
            return None
        if text(condition, "type") == "noSlip":
            return np.zeros((len(patch.faces), *self.value_shape))
        return self._values(condition, "value", len(patch.faces))

    def _values(self, entries: Dictionary, keyword: str, count: int) -> Array | None:
        values = numbers(entries, keyword)
        if values is None:
            return None

        shape = (count, *self.value_shape)
        is_uniform = words(entries, keyword)[:1] != ["nonuniform"]
        if is_uniform and values.size * count == np.prod(shape):
            return np.broadcast_to(values, shape).copy()
        if values.size != np.prod(shape):
            raise ValueError(
                f"{self._file.path} has values of shape {values.shape} where the mesh needs {shape}. "
                "Check that the field is the one you mean, and was solved on this mesh."
            )
        return values.reshape(shape)
