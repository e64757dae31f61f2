"""Write small OpenFOAM cases: a box of cubes along x, whole or decomposed, with any linear velocity."""

import gzip
import itertools
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

SHAPE = (4, 3, 3)
CELLS = np.array(list(np.ndindex(SHAPE)))
CENTRES = CELLS + 0.5
SIDES = [("inlet", "outlet"), ("walls", "walls"), ("back", "front")]
CYCLIC = {"back": "front", "front": "back"}
WHOLE = np.zeros(len(CELLS), int)


def sheared(points):
    """Free of divergence, and different in every cell. It crosses the cyclic sides."""
    x, y, z = points.T
    return np.stack([1 + y + 0.25 * z, 0 * x, 0.5 + 0.125 * x + 0.25 * y], axis=1)


@dataclass
class Part:
    """One processor's cells. A face is (owner, neighbour, corners), with its normal out of the owner."""

    cells: np.ndarray
    inner: list = field(default_factory=list)
    patches: dict = field(default_factory=lambda: {name: [] for name in ("inlet", "outlet", "walls", *CYCLIC)})
    entries: dict = field(default_factory=dict)

    @property
    def faces(self):
        return [*self.inner, *itertools.chain(*self.patches.values())]


def square(corner, axis):
    """The corners of a face whose normal is along the axis."""
    first, second = np.eye(3, dtype=int)[[(axis + 1) % 3, (axis + 2) % 3]]
    return np.array([corner, corner + first, corner + first + second, corner + second])


def split(processor):
    """The parts of the box, given each cell's processor."""
    parts = [Part(np.flatnonzero(processor == number)) for number in range(processor.max() + 1)]
    for axis, (cell, place) in itertools.product(range(3), enumerate(CELLS)):
        step = np.eye(3, dtype=int)[axis]
        other = np.ravel_multi_index(place + step, SHAPE, mode="wrap")
        ours, theirs = processor[cell], processor[other]
        forward = (cell, other, square(place + step, axis))
        backward = (other, cell, square(CELLS[other], axis)[::-1])
        low, high = SIDES[axis]
        is_inside = place[axis] + 1 < SHAPE[axis]

        if is_inside and ours == theirs:
            parts[ours].inner.append(forward)
            continue
        for here, there, side, face in ((ours, theirs, high, forward), (theirs, ours, low, backward)):
            name = side
            if here != there and (is_inside or side in CYCLIC):
                name = f"procBoundary{here}to{there}" + ("" if is_inside else f"through{side}")
                kind = "processor;" if is_inside else f"processorCyclic; referPatch {side};"
                parts[here].entries[name] = f"type {kind} myProcNo {here}; neighbProcNo {there};"
            parts[here].patches.setdefault(name, []).append(face)
    return parts


@dataclass
class Writer:
    case: Path
    processor: np.ndarray = field(default_factory=WHOLE.copy)
    collated: tuple = ()  # the processors that begin each collated folder
    binary: bool = False
    zipped: bool = False
    label: str = "<i4"
    scalar: str = "<f8"
    region: str = ""

    def __post_init__(self):
        self.parts = split(self.processor)

    def settings(self, name, text):
        path = self.case / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"FoamFile {{ format ascii; class dictionary; }}\n{text}\n")
        return self

    def mesh(self, zone=None):
        """`zone` says which cells are in the cell zone `rotor`."""
        files = defaultdict(list)
        for part in self.parts:
            points, corners = np.unique(np.concatenate([face[2] for face in part.faces]), axis=0, return_inverse=True)
            owner, neighbour = np.searchsorted(part.cells, np.array([face[:2] for face in part.faces]).T)
            files["points", "vectorField"].append(self.listed(points.astype(float)))
            files["faces", "faceCompactList"].append(
                self.listed(4 * np.arange(len(owner) + 1)) + self.listed(corners.ravel())
            )
            files["owner", "labelList"].append(self.listed(owner))
            files["neighbour", "labelList"].append(self.listed(neighbour[: len(part.inner)]))
            files["boundary", "polyBoundaryMesh"].append(self.boundary(part))
            if zone is not None:
                cells = self.listed(np.flatnonzero(zone[part.cells]))
                files["cellZones", "regIOobject"].append(b"1 ( rotor { cellLabels List<label> %b; } )" % cells)
        for (name, kind), bodies in files.items():
            self.write(f"constant/{self.region}/polyMesh/{name}", kind, bodies)
        return self

    def boundary(self, part):
        declared = {"walls": "type wall; inGroups 1(solids);", **part.entries}
        declared |= {name: f"type cyclic; neighbourPatch {other};" for name, other in CYCLIC.items()}
        start = len(part.inner)
        text = ""
        for name, faces in part.patches.items():
            text += f"{name} {{ {declared.get(name, 'type patch;')} nFaces {len(faces)}; startFace {start}; }}\n"
            start += len(faces)
        return f"{len(part.patches)}\n(\n{text})".encode()

    def cells(self, time, name, function, conditions=b"wall { type noSlip; }", preamble=b""):
        kind = b"vector" if function(CENTRES).ndim == 2 else b"scalar"
        bodies = [
            b"%b\ninternalField nonuniform List<%b> %b;\nboundaryField { %b }"
            % (preamble, kind, self.listed(function(CENTRES[part.cells])), conditions)
            for part in self.parts
        ]
        self.write(f"{time}/{self.region}/{name}", f"vol{kind.decode().title()}Field", bodies)
        return self

    def fluxes(self, time, name, function, dimensions=b"[0 3 -1 0 0 0 0]"):
        def through(faces):
            corners = np.array([face[2] for face in faces], float).reshape(-1, 4, 3)
            areas = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 1])
            return b"nonuniform List<scalar> %b;" % self.listed(np.vecdot(function(corners.mean(axis=1)), areas))

        bodies = []
        for part in self.parts:
            patches = b"\n".join(
                b"%b { value %b }" % (key.encode(), through(part.patches[key])) for key in part.patches
            )
            inside = through(part.inner)
            bodies.append(b"dimensions %b; internalField %b\nboundaryField { %b }" % (dimensions, inside, patches))
        self.write(f"{time}/{self.region}/{name}", "surfaceScalarField", bodies)
        return self

    def solution(self, time, factor=1.0, velocity="U", flux="phi"):
        self.cells(time, velocity, lambda points: factor * sheared(points))
        return self.fluxes(time, flux, lambda points: factor * sheared(points))

    def listed(self, values):
        if not self.binary:
            rows = [f"({' '.join(map(str, row))})" if values.ndim == 2 else str(row) for row in values.tolist()]
            return f"\n{len(values)}\n({' '.join(rows)})\n".encode()
        stored = values.astype(self.label if values.dtype.kind == "i" else self.scalar).tobytes()
        return b"\n%d\n(%b)\n" % (len(values), stored) if len(values) else b"0"

    def write(self, name, kind, bodies):
        """One file for each processor, or for each collated group of them. No header has an `arch`."""
        header = f"FoamFile {{ format {'binary' if self.binary else 'ascii'}; class {kind}; }}\n".encode()
        count = len(bodies)
        folders = {"" if count == 1 else f"processor{number}": header + body for number, body in enumerate(bodies)}
        if self.collated:
            folders = {}
            for first, end in itertools.pairwise([*self.collated, count]):
                blocks = [header + bodies[first], *bodies[first + 1 : end]]
                folder = f"processors{count}" + (f"_{first}-{end - 1}" if len(self.collated) > 1 else "")
                folders[folder] = b"FoamFile { format binary; class decomposedBlockData; }\n" + b"".join(
                    b"\n// Processor\n%d\n(%b)" % (len(block), block) for block in blocks
                )

        for folder, contents in folders.items():
            path = self.case / folder / (f"{name}.gz" if self.zipped else name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(gzip.compress(contents) if self.zipped else contents)
