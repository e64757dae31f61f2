"""Small meshes with known flows, and a plain way to trace them."""

import gzip

import numpy as np
import pytest

from openmix.mesh.readers import read_mesh
from openmix.passages.through import Seeds

pv = pytest.importorskip("pyvista", reason="meshes need the extra 'mesh'")

LENGTH = 3.0


def straight(points):
    """Along z through the unit square, with no slip and a flux of 1."""
    x, y, _ = points.T
    return np.outer(36 * x * (1 - x) * y * (1 - y), [0, 0, 1])


def swirling(points):
    """The same, with a vortex from the stream function 8 (x (1 - x) y (1 - y))^2 sin(pi z / LENGTH)."""
    x, y, z = points.T
    across = x * (1 - x)
    up = y * (1 - y)
    strength = 16 * across * up * np.sin(np.pi * z / LENGTH)
    return np.stack([strength * across * (1 - 2 * y), -strength * up * (1 - 2 * x), 36 * across * up], axis=1) * [
        4,
        4,
        1,
    ]


def poiseuille(points):
    """Along z through the unit circle, with a mean speed of 1."""
    return np.outer(np.maximum(2 * (1 - points[:, 0] ** 2 - points[:, 1] ** 2), 0).round(12), [0, 0, 1])


def polar(degrees, sectors, radii=None):
    """Its cells collapse on the axis, and a whole turn ends in a seam."""
    radii = np.linspace(0, 1, 13) if radii is None else radii
    radius, angle, z = np.meshgrid(radii, np.radians(np.linspace(0, degrees, sectors + 1)), np.linspace(0, LENGTH, 7))
    return pv.StructuredGrid(radius * np.cos(angle), radius * np.sin(angle), z)


def turned(grid, rotation):
    """With its points and its velocity rotated."""
    grid = grid.copy()
    grid.points = rotation.apply(np.array(grid.points))
    grid["U"] = rotation.apply(np.array(grid["U"]))
    return grid


def box(across=8, along=12, low=(0, 0, 0), high=(1, 1, LENGTH)):
    counts = np.array([across, across, along])
    image = pv.ImageData(dimensions=counts + 1, spacing=np.subtract(high, low) / counts, origin=low)
    return image.cast_to_structured_grid().cast_to_unstructured_grid()


def with_velocity(grid, velocity=straight, at="cells", name="U"):
    grid = grid.copy()
    grid.clear_data()
    if at == "cells":
        # VTK's own centres are wrong for a polyhedron whose faces are turned at random.
        grid.point_data["place"] = grid.points
        centres = grid.point_data_to_cell_data()["place"]
        grid.clear_data()
        grid.cell_data[name] = velocity(centres)
    else:
        grid.point_data[name] = velocity(grid.points)
    return grid


def shaken(grid, by, seed=0):
    """With the inner points moved at random, which warps the faces."""
    grid = grid.copy()
    inner = ((grid.points > 1e-9) & (grid.points < np.array([1, 1, LENGTH]) - 1e-9)).all(axis=1)
    grid.points[inner] += np.random.default_rng(seed).uniform(-by, by, (inner.sum(), 3))
    return grid


def hexahedra(grid):
    return grid.cell_connectivity.reshape(-1, 8)


def prisms(grid):
    """Each hexahedron as two prisms, of which one is inside out."""
    corners = hexahedra(grid)
    halves = np.concatenate([corners[:, [0, 1, 2, 4, 5, 6]], corners[:, [0, 3, 2, 4, 7, 6]]])
    return pv.UnstructuredGrid({pv.CellType.WEDGE: halves}, grid.points)


def collapsed(grid):
    """The same prisms, written as hexahedra with repeated points."""
    corners = hexahedra(grid)
    halves = np.concatenate([corners[:, [0, 1, 2, 2, 4, 5, 6, 6]], corners[:, [0, 2, 3, 3, 4, 6, 7, 7]]])
    return pv.UnstructuredGrid({pv.CellType.HEXAHEDRON: halves}, grid.points)


def tetrahedra(grid):
    rings = [[0, first, second, 6] for first, second in zip([1, 2, 3, 7, 4, 5], [2, 3, 7, 4, 5, 1], strict=True)]
    return pv.UnstructuredGrid({pv.CellType.TETRA: hexahedra(grid)[:, rings].reshape(-1, 4)}, grid.points)


SIDES = [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]


def pyramids(grid):
    bases = hexahedra(grid)[:, SIDES].reshape(-1, 4)
    tips = grid.n_points + np.repeat(np.arange(grid.n_cells), 6)
    points = np.concatenate([grid.points, grid.cell_centers().points])
    return pv.UnstructuredGrid({pv.CellType.PYRAMID: np.column_stack([bases, tips])}, points)


def polyhedra(grid):
    """With each face turned at random."""
    rng = np.random.default_rng(0)
    stream = []
    for corners in hexahedra(grid):
        stream += [31, 6]
        for side in SIDES:
            stream += [4, *corners[side][:: rng.choice([-1, 1])]]
    return pv.UnstructuredGrid(stream, np.full(grid.n_cells, pv.CellType.POLYHEDRON), grid.points)


def refined_in_the_middle(_grid=None):
    """Cells of half the size in a block within the duct, which leaves hanging nodes on its faces and edges."""
    coarse = box()
    centres = coarse.cell_centers().points
    within = (np.abs(centres - [0.5, 0.5, 1.5]) < [0.25, 0.25, 0.5]).all(axis=1)
    fine = box(8, 8, low=(0.25, 0.25, 1), high=(0.75, 0.75, 2))
    return coarse.extract_cells(np.flatnonzero(~within)).merge(fine)


def seeds_on(opening, count, seed=0):
    """Each carries the same flux."""
    rng = np.random.default_rng(seed)
    flux = np.cumsum(opening.areas * opening.speeds.mean(axis=1))
    facets = np.searchsorted(flux, (np.arange(count) + rng.random(count)) / count * flux[-1])
    weights = rng.dirichlet([1, 1, 1], count)
    return Seeds(opening, facets, np.einsum("nc,ncd->dn", weights, opening.corners[facets]))


def follow(flow, seeds, stations=(), backward=False, diffusivity=0.0, seed=0):
    longest = 1e4 * flow.volume / flow.flux
    return flow.trace(seeds, stations, backward=backward, diffusivity=diffusivity, longest=longest, seed=seed)


def residence_times(flow, count=20_000, diffusivity=0.0):
    """Of paths that carry the same flux. None may be lost."""
    times = []
    for inlet in flow.inlets:
        arrivals = follow(flow, seeds_on(inlet, round(count * inlet.flux / flow.flux)), diffusivity=diffusivity)
        assert (arrivals.opening >= 0).all()
        times.append(arrivals.times)
    return np.concatenate(times)


def write_foam(folder, grid, *, binary=False, zipped=False, bits=32, sides="wall", phi=True):
    """An OpenFOAM case from a duct along z with its velocity in cells. Returns the path of its .foam file."""
    mesh = read_mesh(grid)
    areas = mesh.faces.areas(mesh.points)
    facing = areas[:, 2] / np.linalg.norm(areas, axis=1)
    patch = np.select([mesh.neighbour >= 0, facing < -0.99, facing > 0.99], [0, 1, 2], 3)
    order = np.argsort(patch, kind="stable")
    starts = np.searchsorted(patch[order], range(5))
    faces = mesh.faces.take(order)
    velocity = mesh.cell_velocity[mesh.owner[order]]
    flux = np.vecdot(velocity, areas[order])

    def listed(values):
        if binary:
            stored = f"<i{bits // 8}" if values.dtype.kind == "i" else "<f8"
            return b"\n%d\n(" % len(values) + values.astype(stored).tobytes() + b")\n"
        rows = [str(row).replace("[", "(").replace("]", ")").replace(",", "") for row in values.tolist()]
        return "\n{}\n(\n{}\n)\n".format(len(values), "\n".join(rows)).encode()

    def write(name, kind, body):
        header = (
            f"/* a banner ) ; */\nFoamFile\n{{ version 2.0; format {'binary' if binary else 'ascii'}; class {kind};\n"
            f'arch "LSB;label={bits};scalar=64"; }}\n// * * //\n'
        )
        path = folder / (name + ".gz" if zipped else name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(gzip.compress(header.encode() + body) if zipped else header.encode() + body)

    write("constant/polyMesh/points", "vectorField", listed(mesh.points))
    write("constant/polyMesh/owner", "labelList", listed(mesh.owner[order]))
    write("constant/polyMesh/neighbour", "labelList", listed(mesh.neighbour[order][: starts[1]]))
    if binary:
        write("constant/polyMesh/faces", "faceCompactList", listed(faces.starts) + listed(faces.corners))
    else:
        rows = [f"{len(face)}({' '.join(map(str, face))})" for face in np.split(faces.corners, faces.starts[1:-1])]
        write("constant/polyMesh/faces", "faceList", "{}\n(\n{}\n)".format(len(rows), "\n".join(rows)).encode())

    entries = [
        f"{name} {{ type {kind}; inGroups List<word> 1({kind}); "
        f"nFaces {starts[k + 1] - starts[k]}; startFace {starts[k]}; }}"
        for k, name, kind in [(1, "feed", "patch"), (2, "drain", "patch"), (3, "sides", sides)]
    ]
    write("constant/polyMesh/boundary", "polyBoundaryMesh", "3\n(\n{}\n)".format("\n".join(entries)).encode())

    feed = slice(starts[1], starts[2])
    drain = slice(starts[2], starts[3])
    write("0/U", "volVectorField", b"dimensions [0 1 -1 0 0 0 0]; internalField uniform (0 0 0); boundaryField {}")
    write(
        "100/U",
        "volVectorField",
        b'#include "absent"\ndimensions [0 1 -1 0 0 0 0];\ninternalField nonuniform List<vector> %b;\nboundaryField {\n'
        b"feed { type codedFixedValue; code #{ f(); } ; #}; value nonuniform List<vector> %b; }\n"
        b'drain { type zeroGradient; } "si.*" { type %b; } }'
        % (listed(mesh.cell_velocity), listed(velocity[feed]), b"noSlip" if sides == "wall" else sides.encode()),
    )
    if phi:
        write(
            "100/phi",
            "surfaceScalarField",
            b"dimensions [0 3 -1 0 0 0 0]; internalField nonuniform List<scalar> %b; boundaryField {\n"
            b"feed { type calculated; value nonuniform List<scalar> %b; }\n"
            b"drain { type calculated; value nonuniform List<scalar> %b; }\n"
            b"sides { type calculated; value uniform 0; } }"
            % (listed(flux[: starts[1]]), listed(flux[feed]), listed(flux[drain])),
        )
    (folder / "case.foam").touch()
    return folder / "case.foam"
