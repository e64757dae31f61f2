import numpy as np
import pytest

import openmix as om
from openmix.mesh.readers import read_mesh
from tests.meshes import LENGTH, box, residence_times, with_velocity

h5py = pytest.importorskip("h5py")

DENSITY = 998.0


@pytest.fixture
def case(tmp_path):
    """A duct in Fluent's layout: all counts from 1, faces sorted by zone, and normals into the cell c0."""
    mesh = read_mesh(with_velocity(box(4, 4)))
    areas = mesh.faces.areas(mesh.points)
    zone = np.select([mesh.neighbour >= 0, areas[:, 2] < 0, areas[:, 2] > 0], [3, 0, 1], 2)
    order = np.argsort(zone, kind="stable")
    starts = np.searchsorted(zone[order], range(5))
    faces = mesh.faces.take(order).flipped(np.ones(len(order), bool))

    def section(file, path, values, first=1):
        file[path] = values
        file[path].attrs.update(minId=[first], maxId=[first + len(values) - 1])

    with h5py.File(tmp_path / "duct.cas.h5", "w") as file:
        stored = file.create_group("meshes/1")
        stored.attrs.update(dimension=[3], cellCount=[64], faceCount=[len(faces)], nodeCount=[len(mesh.points)])
        section(stored, "nodes/coords/7", mesh.points)
        section(stored, "faces/c0/1", mesh.owner[order] + 1)
        section(stored, "faces/c1/1", mesh.neighbour[order][starts[3] :] + 1, first=starts[3] + 1)
        corners = stored.create_group("faces/nodes/1")
        corners.attrs.update(minId=[1])
        corners.update(nodes=faces.corners + 1, nnodes=faces.sizes)
        zones = stored.create_group("faces/zoneTopology")
        zones.update(minId=starts[:-1] + 1, maxId=starts[1:], zoneType=[10, 5, 3, 2], childZoneId=[0] * 4)
        zones["name"] = np.array([b"feed;drain;casing;interior"])

    with h5py.File(tmp_path / "duct.dat.h5", "w") as file:
        results = file.create_group("results/1/phase-1")
        for name, values in zip(("SV_U", "SV_V", "SV_W"), mesh.cell_velocity.T, strict=True):
            section(results, f"cells/{name}/1", values)
        section(results, "cells/SV_DENSITY/1", np.full(64, DENSITY))
        section(results, "faces/SV_FLUX/1", DENSITY * np.vecdot(mesh.cell_velocity[mesh.owner], areas)[order])
    return tmp_path / "duct.cas.h5"


def test_zones_and_mass_fluxes_are_read(case):
    flow = om.from_mesh(case.with_name("duct.dat.h5"))

    assert dict(flow.boundary.role) == {"feed": "inlet", "drain": "outlet", "casing": "wall"}
    assert flow.flux == pytest.approx((1 + 1 / 32) ** 2)  # the midpoint rule on 4 by 4 cells
    assert residence_times(flow).mean() == pytest.approx(LENGTH / flow.flux, rel=0.02)


def test_a_damaged_or_missing_data_file(case):
    data = case.with_name("duct.dat.h5")
    data.write_bytes(data.read_bytes()[:1000])
    with pytest.raises(ValueError, match="damaged"):
        read_mesh(case)

    data.unlink()
    with pytest.raises(FileNotFoundError, match=r"duct\.dat\.h5"):
        read_mesh(case)
