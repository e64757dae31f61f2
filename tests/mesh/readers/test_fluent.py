import gzip
import shutil

import numpy as np
import pytest

import openmix as om
from openmix.mesh.readers import read_mesh
from tests.mesh.readers.ducts import duct, speed, volume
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


def autosave(case, name, factor, time=0):
    """A copy of the case's data, with the velocity multiplied."""
    path = shutil.copy(case.with_name("duct.dat.h5"), case.with_name(name))
    with h5py.File(path, "r+") as file:
        file["results/1/phase-1/cells/SV_W/1"][:] *= factor
        file["settings/Case File"] = [rb"D:\runs\duct.cas.h5"]
        file["settings/Data Variables"] = [f"(37 (\n(flow-time {time})\n(dpm/flow-time 0.)))".encode()]
    return path


def test_autosaves_of_a_steady_run(case):
    autosave(case, "duct-00050.dat.h5", 2)
    autosave(case, "duct-00100.dat.h5", 3)
    other = autosave(case, "final.dat.h5", 4)
    with pytest.warns(om.MixingWarning, match="order is unknown"):
        assert speed(read_mesh(case)) == 1

    case.with_name("duct.dat.h5").unlink()
    assert speed(read_mesh(case)) == 3
    assert speed(read_mesh(case, time=50)) == 2
    assert speed(read_mesh(other)) == 4
    case.unlink()
    with pytest.raises(FileNotFoundError, match=r"that is in duct\.cas\.h5"):
        read_mesh(other)


def test_autosaves_of_a_transient_run(case):
    autosave(case, "duct-00050.dat.h5", 2, time=0.5)
    autosave(case, "duct-00100.dat.h5", 3, time=1)
    with pytest.warns(om.MixingWarning, match="unsteady"):
        assert speed(read_mesh(case)) == 3
    assert speed(read_mesh(case, time=0.5)) == 2


def test_cell_zones_periodic_pairs_and_frames(case):
    with h5py.File(case, "r+") as file:
        faces = file["meshes/1/faces/zoneTopology"]
        faces["zoneType"][:2] = 12, 8
        faces.update(id=[4, 5, 6, 7], shadowZoneId=[5, 0, 0, 0])
        cells = file.create_group("meshes/1/cells/zoneTopology")
        cells.update(minId=[1, 17], maxId=[16, 64], name=np.array([b"rotor;rest"]))
        file["settings/Thread Variables"] = [b"(39 (2 fluid rotor 1)((mrf-motion? . #t)))"]

    with pytest.warns(om.MixingWarning, match="MRF"):
        assert [patch.partner for patch in read_mesh(case).patches] == ["drain", "feed", None]
    with pytest.warns(om.MixingWarning, match="MRF"):
        assert volume(read_mesh(case, region="rotor")) == pytest.approx(LENGTH / 4)
    with pytest.raises(ValueError, match="rotor"):
        read_mesh(case, region="stator")


def legacy(points, faces, owner, neighbour, velocity, settings=""):
    """The text of a case and its data. The faces are rows of points, whose normals point into the owner."""
    dimension = points.shape[1]
    cells, count = len(velocity), len(faces)
    order = np.argsort(neighbour < 0, kind="stable")
    table = np.column_stack([faces, owner, neighbour])[order] + 1
    inner = (neighbour >= 0).sum()
    text = f'(0 "a duct")\n(2 {dimension})\n{settings}(10 (0 1 {len(points):x} 0 {dimension}))\n'
    text += f"(12 (0 1 {cells:x} 0))\n(13 (0 1 {count:x} 0))\n(10 (1 1 {len(points):x} 1 {dimension})(\n"
    text += "".join(" ".join(map(str, point)) + "\n" for point in points.tolist())
    text += f"))\n(12 (2 1 {cells:x} 1 {dimension + 1}))\n"
    for zone, first, last, kind in ((3, 0, inner, 2), (4, inner, count, 3)):
        rows = "".join(" ".join(f"{number:x}" for number in row) + "\n" for row in table[first:last])
        text += f"(13 ({zone} {first + 1:x} {last:x} {kind} {faces.shape[1]})(\n{rows}))\n"
    text += "(39 (2 fluid water)())\n(39 (3 interior inside)())\n(39 (4 wall casing)())\n"

    data = b'(0 "a duct")\n'
    for variable, values in enumerate(velocity.T, 111):
        data += b"(3300 (%d 2 1 0 1 1 %d)\n(%b)\nEnd of Binary Section   3300)\n" % (variable, cells, values.tobytes())
    return text.encode(), data


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("case_name", "data_name"), [("a.cas", "a.dat"), ("a.cas.gz", "a-0200.dat.gz")])
def test_the_legacy_format(tmp_path, case_name, data_name):
    mesh = read_mesh(duct())
    faces = mesh.faces.corners.reshape(-1, 4)[:, ::-1]
    contents = legacy(mesh.points, faces, mesh.owner, mesh.neighbour, mesh.cell_velocity)
    for name, content in zip((case_name, data_name), contents, strict=True):
        (tmp_path / name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)

    for found in (read_mesh(tmp_path / case_name), read_mesh(tmp_path / data_name, region="water")):
        assert volume(found) == pytest.approx(LENGTH)
        assert speed(found) == 1


def test_an_axisymmetric_case_says_so_itself(tmp_path):
    points = np.array([[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1.0]])
    edges = np.array([[1, 4], [0, 1], [4, 3], [3, 0], [1, 2], [2, 5], [5, 4]])
    owner, neighbour = np.array([0, 0, 0, 0, 1, 1, 1]), np.array([1] + [-1] * 6)
    settings = "(38 (\n(case-config ((rp-axi? . #t)))))\n"
    case, data = legacy(points, edges, owner, neighbour, np.array([[1, 0], [1, 0.0]]), settings)
    (tmp_path / "pipe.cas").write_bytes(case)
    (tmp_path / "pipe.dat").write_bytes(data)
    assert volume(read_mesh(tmp_path / "pipe.cas")) == pytest.approx(2 * np.pi)
