from dataclasses import replace

import numpy as np
import pytest

import openmix as om
from openmix.mesh.build import prepare
from openmix.mesh.readers import read_mesh
from openmix.passages.through import Plane
from tests import meshes
from tests.meshes import LENGTH, box, follow, pv, residence_times, seeds_on, straight, with_velocity, write_foam


def roles(flow):
    return dict(flow.boundary.role)


def surface_where(grid, test):
    surface = grid.extract_surface(algorithm="dataset_surface")
    part = surface.extract_cells(np.flatnonzero(test(*surface.cell_centers().points.T)))
    part.clear_data()
    return part


def two_lanes(points):
    """Two ducts side by side, with a wall at x = 1/2."""
    return straight(np.column_stack([2 * points[:, 0] % 1, points[:, 1:]]))


@pytest.mark.parametrize("phi", [True, False])
def test_patches_keep_their_names_and_get_roles_from_the_flux(tmp_path, phi):
    flow = om.from_mesh(write_foam(tmp_path, with_velocity(box()), phi=phi))

    assert roles(flow) == {"feed": "inlet", "drain": "outlet", "sides": "wall"}
    assert flow.flux == pytest.approx((1 + 1 / 128) ** 2)  # the midpoint rule on 8 by 8 cells
    assert "feed: 64 faces, 100.0% of the flux, by patch" in repr(flow)
    assert residence_times(flow).mean() == pytest.approx(LENGTH / flow.flux, rel=0.02)


def test_a_case_one_cell_thick(tmp_path):
    grid = with_velocity(box(1, 5), lambda points: np.tile([0, 0, 2.0], (len(points), 1)))
    flow = om.from_mesh(write_foam(tmp_path, grid, sides="empty"))
    assert roles(flow)["sides"] == "symmetry"
    assert residence_times(flow, 100) == pytest.approx(LENGTH / 2, rel=1e-5)


@pytest.mark.parametrize("at", ["cells", "points"])
def test_a_symmetry_plane_is_found(at):
    flow = om.from_mesh(with_velocity(box(high=(0.5, 1, LENGTH)), at=at))
    assert flow.boundary.area["symmetry"] == pytest.approx(LENGTH)
    assert residence_times(flow).min() == pytest.approx(LENGTH / 2.25, rel=0.02)


@pytest.mark.parametrize("told_by", ["zeros at points", "a patch", "points of its own"])
def test_nothing_diffuses_through_a_baffle(told_by):
    grid = box()
    left = grid.extract_cells(np.flatnonzero(grid.cell_centers().points[:, 0] < 0.5))
    if told_by == "zeros at points":
        source = with_velocity(grid, two_lanes, at="points")
    elif told_by == "a patch":
        divider = surface_where(left, lambda x, y, z: x > 0.499)
        source = pv.MultiBlock({"fluid": with_velocity(grid, two_lanes), "divider": divider})
    else:
        # The right half gets its own points, but for those of the last layer of cells.
        corners = meshes.hexahedra(grid).copy()
        is_right = grid.cell_centers().points[:, :1] > 0.5
        corners += grid.n_points * (is_right & (grid.points[corners, 2] < LENGTH - 0.3))
        slit = pv.UnstructuredGrid({pv.CellType.HEXAHEDRON: corners}, np.tile(grid.points, (2, 1)))
        source = with_velocity(slit, two_lanes)

    flow = om.from_mesh(source)
    assert flow.boundary.area[flow.boundary.role == "wall"].sum() > 5.8 * LENGTH
    for inlet in flow.inlets:
        seeds = seeds_on(inlet, 300)
        station = Plane(np.array([0, 0, 1.5]), np.array([0, 0, 1.0]))
        (halfway,) = follow(flow, seeds, [station], diffusivity=0.02).crossings
        assert np.array_equal(halfway[0] < 0.5, seeds.points[0] < 0.5)


def test_a_slice_is_no_baffle():
    grid = with_velocity(box())
    left = grid.extract_cells(np.flatnonzero(grid.cell_centers().points[:, 0] < 0.5))
    middle = with_velocity(surface_where(left, lambda x, y, z: x > 0.499))
    assert om.from_mesh(pv.MultiBlock({"fluid": grid, "middle": middle})).boundary.area["walls"] == pytest.approx(12)


@pytest.mark.parametrize("at", ["cells", "points"])
def test_solid_zones_are_left_out(at):
    def within_a_block(points):
        is_fluid = (np.abs(points[:, :2] - 0.5) < 0.5).all(axis=1)
        return straight(points) * is_fluid[:, None]

    flow = om.from_mesh(with_velocity(box(12, low=(-0.25, -0.25, 0), high=(1.25, 1.25, LENGTH)), within_a_block, at))
    assert flow.volume == pytest.approx(LENGTH)
    assert residence_times(flow).mean() == pytest.approx(LENGTH, rel=0.03)


def test_blocks_are_joined():
    first = with_velocity(box(8, 4, high=(1, 1, 1)))
    second = with_velocity(box(8, 8, low=(0, 0, 1)))
    assert residence_times(om.from_mesh(pv.MultiBlock([first, second]))).mean() == pytest.approx(LENGTH, rel=0.03)


def test_zones_with_a_gap_between_them_are_refused():
    first = with_velocity(box(8, 10, high=(1, 1, 0.5)))
    with pytest.raises(ValueError, match="do not touch"):
        om.from_mesh(pv.MultiBlock([first, with_velocity(box(7, 10, low=(0, 0, 0.515), high=(1, 1, 1)))]))


@pytest.mark.parametrize("at", ["cells", "points"])
def test_an_inlet_that_is_flush_with_a_wall(at):
    def spreading(points):
        """From the stream function S((y - 1/2) / width), for a jet whose width grows from 1/4 to 1."""
        x, y, _ = points.T
        growth = np.minimum(x / 2, 1)
        width = 0.25 + 0.75 * growth**2 * (3 - 2 * growth)
        widening = 2.25 * growth * (1 - growth)
        across = (y - 0.5) / width
        u = np.maximum(1.5 - 6 * across**2, 0) / width
        return np.column_stack([u + 1e-6, u * across * widening, 0 * x])  # never quite still, as a solid would be

    grid = pv.ImageData(dimensions=(49, 33, 1), spacing=(1 / 16, 1 / 32, 1))
    flow = om.from_mesh(with_velocity(grid, spreading, at))
    assert flow.flux / flow.boundary.area["outlet"] == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize("walls", ["no slip", "copied from the cells"])
def test_a_small_patch_with_its_own_velocity_is_an_inlet(walls):
    def is_port(x, y, z):
        return (x < 1e-6) & (np.abs(y - 0.56) < 0.05) & (np.abs(z - 0.6) < 0.1)

    def is_wall(x, y, z):
        return (z > 1e-6) & (z < LENGTH - 1e-6) & ~is_port(x, y, z)

    grid = box()
    fluid = with_velocity(grid)
    casing = surface_where(grid, is_wall)
    casing["U"] = fluid["U"][fluid.find_closest_cell(casing.cell_centers().points)] * (walls != "no slip")
    port = with_velocity(surface_where(grid, is_port), lambda points: np.array([[0.032, 0, 0]]))
    flow = om.from_mesh(pv.MultiBlock({"fluid": fluid, "casing": casing, "additive": port}))

    assert roles(flow) == {"additive": "inlet", "inlet": "inlet", "outlet": "outlet", "casing": "wall"}
    assert "additive: 1 faces, 0.098% of the flux" in repr(flow)
    passage = om.passage(flow, 1 / 16, 8)
    assert passage.inlet(1, "additive").count() >= 32
    assert om.mean(passage.outlet({"additive": 1})) == pytest.approx(0.001 / flow.flux, rel=1e-3)


def test_solver_fluxes_that_are_not_the_velocitys_are_flagged():
    mesh = read_mesh(with_velocity(box()))
    areas = mesh.faces.areas(mesh.points)
    mesh = replace(mesh, flux=np.vecdot(straight(mesh.faces.mean(mesh.points)), areas))
    prepare("agreeing", mesh)
    with pytest.warns(om.MixingWarning, match=r"U\.S"):
        prepare("turning", replace(mesh, cell_velocity=mesh.cell_velocity + np.array([0.2, 0, 0])))


def test_the_user_names_the_openings():
    grid = with_velocity(box())
    halves = {"dye": lambda x, y, z: (z < 1e-6) & (x < 0.5), "water": lambda x, y, z: (z < 1e-6) & (x > 0.5)}
    flow = om.from_mesh(grid, inlets=halves, outlets="outlet")

    assert roles(flow) == {"dye": "inlet", "water": "inlet", "outlet": "outlet", "walls": "wall"}
    assert flow.inlets[0].flux == pytest.approx(flow.flux / 2)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"inlets": "nozzle"}, ValueError, "has only 'inlet'"),
        ({"inlets": ["outlet"]}, ValueError, "no fluid enters"),
        ({"inlets": ["inlet", "inlet"]}, ValueError, "twice"),
        ({"inlets": []}, ValueError, "no inlet"),
        ({"outlets": lambda x, y, z: z > 9}, ValueError, "no boundary face"),
        ({"outlets": lambda x, y, z: z}, TypeError, "True or False"),
        ({"outlets": 3}, TypeError, "name of a patch"),
        ({"inlets": lambda x, y, z: (z < 1e-6) & (x < 0.5)}, ValueError, "do not balance"),
    ],
)
def test_wrong_openings(arguments, error, message):
    with pytest.raises(error, match=message):
        om.from_mesh(with_velocity(box(4, 4)), **arguments)


@pytest.mark.parametrize("at", ["cells", "points"])
def test_a_closed_flow_has_no_passage_and_a_leaking_one_is_refused(at):
    closed = om.from_mesh(with_velocity(box(), lambda points: meshes.swirling(points) * [1, 1, 0], at))
    with pytest.raises(TypeError, match=r"om\.ulam"):
        om.passage(closed)
    with pytest.raises(ValueError, match="do not balance"):
        om.from_mesh(with_velocity(box(), lambda points: straight(points) * (1 + 0.1 * points[:, 2:]), at))
    with pytest.warns(om.MixingWarning, match="do not balance"):
        om.from_mesh(with_velocity(box(), lambda points: straight(points) * (1 + 0.02 * points[:, 2:]), at))


def test_a_flow_that_balances_only_at_its_ends_is_flagged():
    def bulging(points):
        return straight(points) * (1 + np.sin(np.pi * points[:, 2:] / LENGTH) ** 2)

    with pytest.warns(om.MixingWarning, match="changed the fluxes"):
        om.from_mesh(with_velocity(box(), bulging, at="points"))


def test_backflow_is_flagged_and_loses_nothing():
    def lopsided(points):
        return straight(points) * (1 + 2 * points[:, 2:] * (points[:, :1] - 0.5))

    grid = with_velocity(box(), lopsided, at="points")
    with pytest.warns(om.MixingWarning) as caught:
        flow = om.from_mesh(grid)
    assert any("wrong way" in str(warning.message) for warning in caught)
    assert flow.outlets[0].flux == pytest.approx(flow.flux, rel=1e-4)
    assert len(residence_times(flow, 2000)) == 2000
