"""Units in names, COMSOL's text, and files that are not read."""

import gzip

import numpy as np
import pytest

import openmix as om
from openmix.mesh.readers import read_mesh
from tests import meshes
from tests.mesh.readers.ducts import duct, speed, volume
from tests.meshes import LENGTH, pv


@pytest.mark.parametrize(
    ("name", "size"),
    [("Velocity [mm/s]", 1e-3), ("U (cm s^-1)", 1e-2), ("velocity_mm_s", 1e-3), ("Velocity_(ft/min)", 0.3048 / 60)],
)
def test_a_unit_in_a_name_is_obeyed(name, size):
    grid = duct(name=name)
    assert speed(read_mesh(grid, units="m")) == size
    assert speed(read_mesh(grid, names=name, units={"x": "m", "u": f"{size} m/s"})) == size
    with pytest.warns(om.MixingWarning, match="but units= has 'm/s'"):
        assert speed(read_mesh(grid, units={"u": "m/s"})) == 1
    with pytest.warns(om.MixingWarning, match="no unit of length.* 3 m long"):
        read_mesh(grid)


def test_a_unit_that_is_unknown_gets_a_warning():
    with pytest.warns(om.MixingWarning, match="'lu/ts'"):
        read_mesh(duct(name="velocity [lu/ts]"))
    assert speed(read_mesh(duct(name="velocity [lu/ts]"), units={"u": "0.1 m/s"})) == 0.1


@pytest.mark.parametrize("labels", [["Momentum"], ["MomentumX", "MomentumY", "MomentumZ"]])
def test_momentum_is_divided_by_density(labels):
    grid = duct(998)
    momentum = grid.cell_data.pop("U")
    grid.cell_data.update(dict(zip(labels, momentum.T if len(labels) == 3 else [momentum], strict=True)))
    grid["Density"] = np.full(grid.n_cells, 998.0)
    assert speed(read_mesh(grid)) == 1
    assert speed(read_mesh(grid, names=dict(zip("uvw", labels, strict=False)))) == 1


def test_a_missing_component_gets_a_warning():
    grid = duct()
    grid["u"] = grid["v"] = grid.cell_data.pop("U")[:, 2]
    with pytest.warns(om.MixingWarning, match="extends along z"):
        read_mesh(grid)


def sectionwise(points, kind, cells, data, unit="m"):
    def rows(values):
        return "".join("   ".join(map(str, np.atleast_1d(row).tolist())) + "\n" for row in values)

    header = f"% Nodes: {len(points)}\n% Elements: {len(cells)}\n% Expressions: {len(data)}\n% Length unit: {unit}\n"
    sections = "".join(f"% Data ({name})\n{rows(values)}" for name, values in data.items())
    return f"{header}% Coordinates\n{rows(points)}% Elements ({kind})\n{rows(cells + 1)}{sections}"


@pytest.fixture
def comsol_text():
    grid = meshes.with_velocity(meshes.tetrahedra(meshes.box(4, 3)), at="points")
    data = {f"{name} (mm/s) @ t={t}": t * grid["U"][:, axis] for t in (0, 5) for axis, name in enumerate("uvw")}
    return sectionwise(grid.points, "tetrahedra", grid.cell_connectivity.reshape(-1, 4), data, "µm")


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("cp1252", "\r\n"), ("utf-16", "\r\n")])
def test_comsol_sectionwise(tmp_path, comsol_text, encoding, newline):
    (tmp_path / "duct.txt").write_text(comsol_text, encoding, newline=newline)
    mesh = read_mesh(tmp_path / "duct.txt")
    assert volume(mesh) * 1e18 == pytest.approx(LENGTH)
    assert speed(mesh) == 5e-3


@pytest.mark.parametrize("share", [0.1, 0.3, 0.8, 0.99])
def test_comsol_sectionwise_cut_short(tmp_path, comsol_text, share):
    (tmp_path / "duct.txt").write_text(comsol_text[: int(share * len(comsol_text))], "utf-8")
    with pytest.raises(ValueError, match=r"duct\.txt.*Export"):
        read_mesh(tmp_path / "duct.txt")


def test_comsol_sectionwise_in_2d_is_axisymmetric_if_it_has_w(tmp_path):
    grid = pv.ImageData(dimensions=(5, 4, 1), spacing=(0.25, 1, 1)).triangulate()
    points = grid.points[:, :2]
    data = {"u (m/s)": 0 * points[:, 0], "w (m/s)": 1 - points[:, 0] ** 2}
    (tmp_path / "pipe.txt").write_text(sectionwise(points, "triangles", grid.cell_connectivity.reshape(-1, 3), data))
    assert volume(read_mesh(tmp_path / "pipe.txt")) == pytest.approx(np.pi * LENGTH)


def test_a_gzipped_file(tmp_path):
    duct().save(tmp_path / "plain.vtk")
    (tmp_path / "duct.vtk.gz").write_bytes(gzip.compress((tmp_path / "plain.vtk").read_bytes()))
    assert speed(read_mesh(tmp_path / "duct.vtk.gz")) == 1


@pytest.mark.parametrize(
    ("name", "start", "advice"),
    [
        ("ocean.nc", b"CDF\x01", "om.from_velocity"),
        ("piv.csv", b"x,y,u,v", "om.from_velocity"),
        ("piv.dat", b"0 0 1 1", "om.from_velocity"),
        ("duct.plt", b"#!TDV112", "binary Tecplot"),
        ("duct.res", b"", "CGNS"),
        ("duct.mph", b"PK", "VTU"),
        ("duct.vtu", b"version https://git-lfs", "git lfs pull"),
    ],
)
def test_other_formats_are_named(tmp_path, name, start, advice):
    (tmp_path / name).write_bytes(start)
    with pytest.raises(ValueError, match=advice):
        read_mesh(tmp_path / name)
