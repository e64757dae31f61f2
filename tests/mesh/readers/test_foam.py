"""OpenFOAM cases as their solvers leave them. Any warning that a test does not expect is an error."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import openmix as om
from openmix.mesh.readers import read_mesh
from openmix.mesh.readers.foam.solution import open_cases
from openmix.mesh.readers.request import Request

from .foam_cases import CELLS, CENTRES, Writer, sheared

pytestmark = pytest.mark.filterwarnings("error")

HALVES = (CELLS[:, 0] >= 2).astype(int)
QUARTERS = 2 * HALVES + (CELLS[:, 2] >= 1)  # also across the cyclic pair
TRANSIENT = "ddtSchemes { default Euler; } divSchemes { div(phi,U) Gauss linear; }"
AXIS_POINT = np.array([0, 1.5, 1.5])


def cell_centres(mesh):
    centres = mesh.faces.mean(mesh.points)
    return mesh.cell_sums(centres, centres) / 6


def patch(mesh, name):
    return next(found for found in mesh.patches if found.name == name)


def assert_box(mesh, factor=1.0):
    """The whole box in one piece, with this multiple of the sheared velocity in every cell and on every face."""
    areas = mesh.faces.areas(mesh.points)
    centres = mesh.faces.mean(mesh.points)
    assert (mesh.cell_count, len(mesh.points), (mesh.neighbour >= 0).sum()) == (36, 80, 75)
    assert not mesh.cell_sums(areas, -areas).any()
    np.testing.assert_allclose(mesh.cell_velocity, factor * sheared(cell_centres(mesh)))
    np.testing.assert_allclose(mesh.flux, factor * np.vecdot(sheared(centres), areas))

    back, front = patch(mesh, "back"), patch(mesh, "front")
    assert [found.name for found in mesh.patches] == ["inlet", "outlet", "walls", "back", "front"]
    assert (back.kind, back.partner, front.partner) == ("periodic", "front", "back")
    assert np.array_equal(centres[back.faces] + [0, 0, 3], centres[front.faces])


def cut_short(path):
    path.write_bytes(path.read_bytes()[:-30])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"binary": True, "label": "<i8"},
        {"binary": True, "scalar": "<f4"},
        {"processor": QUARTERS},
        {"processor": QUARTERS, "binary": True, "zipped": True},
        {"processor": QUARTERS, "collated": (0,)},
        {"processor": QUARTERS, "collated": (0, 1, 3), "binary": True, "label": "<i8"},
        {"processor": np.arange(36) // 3},
    ],
)
def test_every_layout_gives_the_same_box(tmp_path, options):
    Writer(tmp_path, **options).mesh().solution(100)
    assert_box(read_mesh(tmp_path))


@settings(max_examples=10, deadline=None, derandomize=True, database=None)
@given(st.permutations(range(36)), st.integers(2, 5))
def test_any_decomposition_joins_up(order, count):
    with tempfile.TemporaryDirectory() as folder:
        Writer(Path(folder), np.array(order) % count).mesh().solution(100)
        assert_box(read_mesh(folder))


@pytest.mark.parametrize("part", ["", "processor1", "processor0/100/U"])
def test_the_latest_time_is_read_wherever_it_lies(tmp_path, part):
    Writer(tmp_path).mesh().solution(0, 5).solution(50, 4)
    Writer(tmp_path, HALVES).mesh().solution(100)
    assert_box(read_mesh(tmp_path / part))
    assert_box(read_mesh(tmp_path / part, time=50), 4)


def test_collated_results_on_a_mesh_that_is_not_collated(tmp_path):
    Writer(tmp_path, HALVES).mesh()
    Writer(tmp_path, HALVES, collated=(0,)).solution(100)
    assert_box(read_mesh(tmp_path))


def test_a_part_of_a_case_is_refused(tmp_path):
    Writer(tmp_path).mesh().solution(0)
    Writer(tmp_path, HALVES).mesh().solution(100)
    shutil.rmtree(tmp_path / "processor1")
    with pytest.raises(ValueError, match="only part of a decomposed case"):
        read_mesh(tmp_path)


@pytest.mark.parametrize(("name", "damage"), [("U", cut_short), ("phi", cut_short), ("U", Path.unlink)])
def test_a_half_written_time_gives_way_to_the_one_before(tmp_path, name, damage):
    Writer(tmp_path, HALVES).mesh().solution(100).solution(200, 2)
    damage(tmp_path / "processor1/200" / name)
    with pytest.warns(om.MixingWarning, match="time 200 is incomplete.*time=100"):
        assert_box(read_mesh(tmp_path))
    assert_box(read_mesh(tmp_path, time=100))


def test_initial_conditions_are_not_taken_for_a_solution(tmp_path):
    writer = Writer(tmp_path).mesh().solution(0)
    with pytest.warns(om.MixingWarning, match="initial condition.*time=0"):
        read_mesh(tmp_path)
    assert_box(read_mesh(tmp_path, time=0))

    writer.solution(100)
    cut_short(tmp_path / "100/U")
    with pytest.raises(ValueError, match="U is cut short"):
        read_mesh(tmp_path)


def test_a_transient_run_gives_a_warning_or_its_mean(tmp_path):
    writer = Writer(tmp_path).mesh().settings("system/fvSchemes", TRANSIENT).solution(0.5, 1).solution(1, 2)
    with pytest.warns(om.MixingWarning, match="unsteady.*50%"):
        assert_box(read_mesh(tmp_path), 2)
    assert_box(read_mesh(tmp_path, time=0.5))

    writer.cells(1, "UMean", lambda points: 1.5 * sheared(points))
    assert read_mesh(tmp_path).flux is None
    writer.solution(1, 1.5, "UMean", "phiMean")
    assert_box(read_mesh(tmp_path), 1.5)
    assert "mean" in read_mesh(tmp_path).provenance.time
    assert_box(read_mesh(tmp_path, time=1), 2)


def test_earlier_times_count_though_only_the_latest_is_reconstructed(tmp_path):
    Writer(tmp_path, HALVES).mesh().solution(0.5, 1).solution(1, 2)
    Writer(tmp_path).mesh().solution(0, 3).solution(1, 2)
    with pytest.warns(om.MixingWarning, match="unsteady"):
        read_mesh(tmp_path)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("fvSchemes", "ddtSchemes { default steadyState; }"),
        ("fvSchemes", "ddtSchemes { default none; ddt(rho,U) localEuler; }"),
        ("controlDict", "application simpleFoam; deltaT 1; functions { #includeFunc flowRate(name=inlet) }"),
    ],
)
def test_iterations_are_not_unsteady(tmp_path, name, text):
    Writer(tmp_path).mesh().settings(f"system/{name}", text).solution(100, 2).solution(200)
    assert_box(read_mesh(tmp_path))


def test_one_snapshot_of_a_pulsed_or_large_eddy_run(tmp_path):
    writer = Writer(tmp_path).mesh().settings("system/fvSchemes", TRANSIENT).solution(1)
    assert_box(read_mesh(tmp_path))

    writer.settings("constant/momentumTransport", "simulationType LES; LES { model WALE; }")
    with pytest.warns(om.MixingWarning, match="large-eddy"):
        read_mesh(tmp_path)
    writer.cells(1, "U", sheared, b"inlet { type uniformFixedValue; uniformValue { type sine; frequency 1; } }")
    with pytest.warns(om.MixingWarning, match="'inlet' is periodic in time"):
        read_mesh(tmp_path)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("constant/regionProperties", "regions (fluid (water) solid 1(steel));"),
        ("system/controlDict", "regionSolvers { water fluid; steel solid; }"),
    ],
)
def test_the_declared_fluid_is_read(tmp_path, name, text):
    Writer(tmp_path, region="steel").mesh().solution(100, 2)
    Writer(tmp_path, HALVES, region="water").mesh().solution(100).settings(name, text)
    assert_box(read_mesh(tmp_path))
    assert read_mesh(tmp_path).provenance.region == "water"
    with pytest.raises(ValueError, match=r"is a solid.*\['water'\]"):
        read_mesh(tmp_path, region="steel")


def test_two_fluids_need_a_region(tmp_path):
    Writer(tmp_path).mesh().solution(0, 3)
    Writer(tmp_path, region="water").mesh().solution(100)
    assert_box(read_mesh(tmp_path))

    Writer(tmp_path, region="oil").mesh().solution(100, 2)
    with pytest.raises(ValueError, match="region='oil'"):
        read_mesh(tmp_path)
    assert_box(read_mesh(tmp_path, region="oil"), 2)
    with pytest.raises(ValueError, match="no region"):
        read_mesh(tmp_path, region="air")


def relative(points):
    """The sheared velocity, seen from a rotor that turns at 2 rad/s about x."""
    return sheared(points) - np.cross([2, 0, 0], points - AXIS_POINT)


def with_rotor(case, entries, processor=QUARTERS, zone=CELLS[:, 0] >= 0):
    writer = Writer(case, processor).mesh(zone).cells(100, "U", sheared)
    text = f"speed 2; rotor1 {{ cellZone rotor; origin (0 1.5 1.5); axis (3 0 0); {entries} }}"
    return writer.settings("constant/MRFProperties", text)


@pytest.mark.parametrize(
    "omega",
    [
        "omega 2;",
        "omega constant $speed;",
        "omega table ((0 0) (50 1) (150 3));",
        "omega { type table; values 2((0 0) (10 2)); }",
        f"rpm {60 / np.pi};",
        f"omega {60 / np.pi} [rpm];",
    ],
)
def test_the_velocity_in_an_mrf_zone_is_relative(tmp_path, omega):
    with_rotor(tmp_path, omega, zone=CELLS[:, 0] >= 1)
    with pytest.warns(om.MixingWarning, match="MRF zone 'rotor1'.*frozen"):
        mesh = read_mesh(tmp_path)
    centres = cell_centres(mesh)
    expected = np.where(centres[:, :1] > 1, relative(centres), sheared(centres))
    np.testing.assert_allclose(mesh.cell_velocity, expected, atol=1e-12)
    assert not patch(mesh, "walls").velocity.any()
    assert "MRF" in mesh.provenance.frame


@pytest.mark.parametrize("listed", ["walls", '"wal.*"', "solids"])
def test_a_stationary_wall_moves_backward_past_the_rotor(tmp_path, listed):
    with_rotor(tmp_path, f"omega 2; nonRotatingPatches (inlet {listed});")
    with pytest.warns(om.MixingWarning, match="MRF"):
        mesh = read_mesh(tmp_path)
    centres = mesh.faces.mean(mesh.points)[patch(mesh, "walls").faces]
    np.testing.assert_allclose(patch(mesh, "walls").velocity, relative(centres) - sheared(centres))


def test_a_rotation_that_is_code_comes_from_the_fluxes(tmp_path):
    writer = with_rotor(tmp_path, "omega #eval{ sqrt(4) };")
    with pytest.raises(ValueError, match="omega as numbers"):
        read_mesh(tmp_path)
    writer.fluxes(100, "phi", relative)
    with pytest.warns(om.MixingWarning, match="MRF"):
        mesh = read_mesh(tmp_path)
    np.testing.assert_allclose(mesh.cell_velocity, relative(cell_centres(mesh)), atol=1e-12)


@pytest.mark.parametrize("entries", ["omega 2; active no;", "omega 0;"])
def test_an_inactive_zone_changes_nothing(tmp_path, entries):
    with_rotor(tmp_path, entries).solution(100)
    assert_box(read_mesh(tmp_path))


def test_a_single_rotating_frame(tmp_path):
    writer = Writer(tmp_path).mesh().settings("constant/SRFProperties", "SRFModel rpm;").solution(100, 1, "Urel")
    writer.cells(100, "U", relative)
    with pytest.warns(om.MixingWarning, match="SRF"):
        assert_box(read_mesh(tmp_path))
    assert read_mesh(tmp_path, "U").flux is None


def test_a_moving_mesh_has_the_points_of_its_time_and_a_relative_velocity(tmp_path):
    writer = Writer(tmp_path).mesh().cells(1, "U", sheared).fluxes(1, "phi", relative)
    writer.settings("constant/dynamicMeshDict", "motionSolver solidBody;")
    points = np.array(list(np.ndindex(5, 4, 4)), float)
    writer.write("1/polyMesh/points", "vectorField", [writer.listed(points + 10)])
    with pytest.warns(om.MixingWarning, match="moving mesh.*MRF"):
        mesh = read_mesh(tmp_path)
    assert np.array_equal(mesh.points, points + 10)
    np.testing.assert_allclose(mesh.cell_velocity, relative(CENTRES), atol=1e-12)


def test_a_mesh_in_a_time_folder_does_not_move(tmp_path):
    Writer(tmp_path).mesh().solution(100)
    shutil.copytree(tmp_path / "constant/polyMesh", tmp_path / "2/polyMesh")
    cut_short(tmp_path / "constant/polyMesh/points")
    assert_box(read_mesh(tmp_path))


@pytest.mark.parametrize("dimensions", [b"[1 0 -1 0 0 0 0]", b"[kg/s]"])
def test_a_mass_flux(tmp_path, dimensions):
    writer = Writer(tmp_path, HALVES).mesh().cells(100, "U", sheared)
    writer.fluxes(100, "phi", lambda points: 998 * sheared(points), dimensions)
    assert read_mesh(tmp_path).flux is None
    writer.cells(100, "rho", lambda points: np.full(len(points), 998.0))
    assert_box(read_mesh(tmp_path))

    writer.cells(100, "rho", lambda points: 900 + 30 * points[:, 0])
    with pytest.warns(om.MixingWarning, match="density.*915 to 1005"):
        assert read_mesh(tmp_path).flux is None


@pytest.mark.parametrize(
    "conditions",
    [
        b"inlet { type fixedValue; value uniform $feed; } walls { type noSlip; }",
        b'"(in|out)let" { value uniform ${../../feed}; } ".*s" { $still }',
        b'inlet { $:shared.fed; } solids { $still; } ".*" { type slip; }',
        b'#includeEtc "caseDicts/setConstraintTypes"\n#include "<constant>/patches"',
        b"inlet { value uniform (0 0 0); } inlet { value nonuniform List<vector> 9{(1 2 3)}; } walls $still;",
        b"inlet { value nonuniform List<vector> (%b /* ) */); } wall { type noSlip; }" % (9 * b"(1 2 3) // ))\n"),
    ],
)
def test_macros_includes_patterns_and_groups(tmp_path, conditions):
    writer = Writer(tmp_path).mesh()
    writer.settings("100/include/feed", '#include "feed"\nfeed (1 2 3); still { type noSlip; }')
    writer.settings("constant/patches", "inlet { $shared.fed } walls { $still }")
    writer.cells(100, "U", sheared, conditions, b'#include "include/feed"\nshared { fed { value uniform $feed; } }')
    mesh = read_mesh(tmp_path)
    assert np.array_equal(patch(mesh, "inlet").velocity, np.tile([1, 2, 3], (9, 1)))
    assert np.array_equal(patch(mesh, "walls").velocity, np.zeros((24, 3)))


@pytest.mark.parametrize(
    ("name", "text", "model"),
    [
        ("turbulenceProperties", "simulationType laminar; RAS { RASModel kEpsilon; }", "laminar"),
        ("turbulenceProperties", "simulationType RAS; RAS { RASModel kOmegaSST; }", "kOmegaSST (RAS)"),
        ("momentumTransport", "simulationType RAS; RAS { model v2f; turbulence off; }", "v2f (RAS, switched off)"),
        ("RASProperties", "RASModel kEpsilon;", "kEpsilon (RAS)"),
    ],
)
def test_the_turbulence_model_is_named(tmp_path, name, text, model):
    Writer(tmp_path).mesh().solution(100).settings(f"constant/{name}", text)
    assert read_mesh(tmp_path).provenance.turbulence == model


def test_a_non_conformal_couple_gets_the_flux_that_balances_its_cells(tmp_path):
    writer = Writer(tmp_path).mesh().solution(100)
    boundary = writer.boundary(writer.parts[0]).replace(b"type cyclic; neighbourPatch", b"type patch; note")
    couples = b"".join(
        b"ncc_%b { type nonConformalCyclic; nFaces 0; startFace 141; originalPatch %b; neighbourPatch ncc_%b; }"
        % (ours, ours, theirs)
        for ours, theirs in [(b"back", b"front"), (b"front", b"back")]
    )
    writer.write("constant/polyMesh/boundary", "polyBoundaryMesh", [b"7" + boundary[1:-1] + couples + b")"])
    phi = tmp_path / "100/phi"
    phi.write_bytes(phi.read_bytes().replace(b"back {", b"ncc_back {").replace(b"front {", b"ncc_front {"))
    assert_box(read_mesh(tmp_path))


def test_any_field_at_any_time(tmp_path):
    writer = Writer(tmp_path, QUARTERS).mesh().solution(1).solution(2)
    writer.cells(1, "nut", lambda points: points[:, 0], b"walls { type calculated; value uniform 7; }")
    (_, case), name = open_cases(tmp_path, Request())
    assert (case.times(name), case.times("nut"), case.fields(1)) == ([1, 2], [1], ["U", "nut", "phi"])

    viscosity = case.cell_field("nut", 1)
    np.testing.assert_allclose(viscosity.cells, cell_centres(case.mesh(2))[:, 0])
    assert viscosity.patches["walls"].tolist() == [7] * 24
    with pytest.raises(ValueError, match="no vector field"):
        read_mesh(tmp_path, "nut", time=1)
