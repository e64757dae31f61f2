import shutil
import sys

import numpy as np
import pytest

from openmix.mesh.readers import read_mesh
from tests import meshes
from tests.meshes import LENGTH, box, pv, with_velocity, write_foam


@pytest.fixture(scope="module")
def grid():
    return with_velocity(meshes.prisms(meshes.shaken(box(3, 4), 0.05)))


def volumes(mesh):
    """By Gauss's theorem, so they are right only if every face points out of its owner."""
    outward = np.vecdot(mesh.faces.mean(mesh.points), mesh.faces.areas(mesh.points)) / 3
    return mesh.cell_sums(outward, -outward)


@pytest.mark.parametrize(
    "shape",
    [
        meshes.prisms,
        meshes.collapsed,
        meshes.tetrahedra,
        meshes.pyramids,
        meshes.polyhedra,
        meshes.refined_in_the_middle,
        lambda grid: grid.explode(0),
        lambda grid: grid.reflect((1, 0, 0), point=(0.5, 0, 0)),
    ],
)
def test_cells_of_any_shape_fill_the_duct_and_meet_face_to_face(shape):
    mesh = read_mesh(with_velocity(shape(box(3, 4))))
    areas = mesh.faces.areas(mesh.points)

    assert volumes(mesh).min() > 0
    assert volumes(mesh).sum() == pytest.approx(LENGTH)
    assert np.linalg.norm(areas[mesh.neighbour < 0], axis=1).sum() == pytest.approx(2 + 4 * LENGTH)
    assert np.abs(mesh.cell_sums(areas, -areas)).max() < 1e-6


@pytest.mark.parametrize(
    "options", [{}, {"zipped": True}, {"binary": True}, {"binary": True, "zipped": True, "bits": 64}]
)
def test_openfoam_keeps_every_digit(tmp_path, grid, options):
    mesh = read_mesh(write_foam(tmp_path / "a case é", grid, **options))
    feed, drain, sides = mesh.patches

    assert np.array_equal(mesh.points, grid.points)
    assert np.array_equal(mesh.cell_velocity, grid["U"])
    assert volumes(mesh).sum() == pytest.approx(LENGTH)
    assert [patch.name for patch in mesh.patches] == ["feed", "drain", "sides"]
    assert (sides.kind, sides.velocity.any(), drain.velocity) == ("wall", False, None)
    assert np.array_equal(mesh.flux[feed.faces], np.vecdot(feed.velocity, mesh.faces.areas(mesh.points)[feed.faces]))


def test_openfoam_from_windows_and_by_its_folder(tmp_path, grid):
    write_foam(tmp_path, grid)
    for path in [*tmp_path.glob("100/*"), *tmp_path.glob("constant/polyMesh/*")]:
        path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n"))
    assert np.array_equal(read_mesh(tmp_path).cell_velocity, grid["U"])


@pytest.mark.parametrize("options", [{}, {"zipped": True}, {"binary": True}])
@pytest.mark.parametrize("name", ["100/U", "100/phi", "constant/polyMesh/faces", "constant/polyMesh/points"])
def test_a_cut_openfoam_file_is_named(tmp_path, grid, name, options):
    case = write_foam(tmp_path, grid, **options)
    (path,) = tmp_path.glob(name + "*")
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(ValueError, match=f"{path.name} is cut short"):
        read_mesh(case)


def test_an_unsolved_case(tmp_path, grid):
    case = write_foam(tmp_path, grid)
    with pytest.raises(ValueError, match="no time folder holds 'UMean'"):
        read_mesh(case, names="UMean")

    shutil.rmtree(tmp_path / "100")
    with pytest.raises(ValueError, match="Run the solver"):
        read_mesh(case)


@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".vtm"])
def test_vtk_files(tmp_path, grid, suffix):
    path = tmp_path / f"duct{suffix}"
    (pv.MultiBlock([grid]) if suffix == ".vtm" else grid).save(path)
    assert np.array_equal(read_mesh(path).cell_velocity, grid["U"])


def test_bad_paths(tmp_path, grid):
    grid.save(tmp_path / "cut.vtu")
    (tmp_path / "cut.vtu").write_bytes((tmp_path / "cut.vtu").read_bytes()[:900])
    (tmp_path / "notes.abc").touch()

    with pytest.raises(ValueError, match="cut short"):
        read_mesh(tmp_path / "cut.vtu")
    with pytest.raises(ValueError, match="no format"):
        read_mesh(tmp_path / "notes.abc")
    with pytest.raises(FileNotFoundError, match="no file"):
        read_mesh(tmp_path / "absent.vtu")
    with pytest.raises(ValueError, match="no OpenFOAM case"):
        read_mesh(tmp_path)
    with pytest.raises(TypeError, match="Pass a path"):
        read_mesh(np.zeros(3))


def test_only_openfoam_opens_without_the_extra(tmp_path, grid, monkeypatch):
    case = write_foam(tmp_path, grid)
    grid.save(tmp_path / "duct.vtu")
    monkeypatch.setitem(sys.modules, "pyvista", None)

    assert read_mesh(case).cell_count == grid.n_cells
    with pytest.raises(ImportError, match=r"pip install .\.\[mesh\]"):
        read_mesh(tmp_path / "duct.vtu")


@pytest.mark.parametrize(
    "labels",
    [
        ["Velocity"],
        ["velocity [m/s]"],
        ["SV_U", "SV_V", "SV_W"],
        ["x-velocity", "y-velocity", "z-velocity"],
        ["VelocityX", "VelocityY", "VelocityZ"],
        ["U_0", "U_1", "U_2"],
        ["v1", "v2", "v3"],
        ["physVelocity"],
        ["Velocity[i]", "Velocity[j]", "Velocity[k]"],
        ["Velocity[i] (m/s)", "Velocity[j] (m/s)", "Velocity[k] (m/s)"],
        ["Velocity u [ m s^-1 ]", "Velocity v [ m s^-1 ]", "Velocity w [ m s^-1 ]"],
        ["Velocity_0", "Velocity_1", "Velocity_2"],
        ["UMean"],
        ["mean-x-velocity", "mean-y-velocity", "mean-z-velocity"],
        ["Velocity_field,_x-component", "Velocity_field,_y-component", "Velocity_field,_z-component"],
    ],
)
def test_the_velocity_is_found_by_its_usual_names(labels, rng):
    grid = box(2, 2)
    velocity = rng.random((8, 3))
    grid.cell_data["vorticity"] = rng.random((8, 3))
    for label, values in zip(labels, velocity.T if len(labels) == 3 else [velocity], strict=True):
        grid.cell_data[label] = values
    assert np.array_equal(read_mesh(grid).cell_velocity, velocity)


def test_other_names_are_asked_for():
    grid = with_velocity(box(2, 2), name="drift")
    with pytest.raises(ValueError, match=r"no velocity.*drift.*names="):
        read_mesh(grid)
    with pytest.raises(ValueError, match="no velocity by the names"):
        read_mesh(grid, names="U")
    for names in ("drift", {"velocity": "drift"}, {"u": "drift"}):
        assert np.array_equal(read_mesh(grid, names).cell_velocity, grid["drift"])


def test_units(tmp_path, grid):
    case = write_foam(tmp_path, grid)
    plain = read_mesh(case)
    scaled = read_mesh(case, units={"x": "mm", "u": "cm/s"})

    assert np.allclose(scaled.points * 1e3, plain.points)
    assert np.allclose(scaled.cell_velocity * 1e2, plain.cell_velocity)
    assert np.allclose(scaled.flux * 1e8, plain.flux)
    assert np.array_equal(read_mesh(case, units="mm").cell_velocity, plain.cell_velocity)
    with pytest.raises(ValueError, match="converts to m"):
        read_mesh(case, units="s")
    with pytest.raises(ValueError, match="one unit"):
        read_mesh(case, units={"x": "mm", "y": "m"})


@pytest.mark.parametrize(("value", "message"), [(np.nan, "NaN"), (0, "zero everywhere")])
def test_useless_velocities(value, message):
    with pytest.raises(ValueError, match=message):
        read_mesh(with_velocity(box(2, 2), lambda points: np.full(points.shape, value, float)))


def test_a_surface_or_a_block_with_each_cell_twice_is_refused():
    grid = with_velocity(box(2, 2))
    with pytest.raises(ValueError, match="only a surface"):
        read_mesh(grid.extract_surface(algorithm="dataset_surface"))
    with pytest.raises(ValueError, match="overlap"):
        read_mesh(pv.merge([grid, grid.copy()]))
