"""Paths and random walks across periodic pairs and interfaces, in flows whose answers are known."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import openmix as om
from openmix.mesh.build import prepare
from openmix.mesh.readers import OUTSIDE, Patch, read_mesh
from openmix.passages.through import Plane
from tests import meshes
from tests.meshes import LENGTH, box, follow, polar, pv, residence_times, seeds_on, straight, turned, with_velocity


def uniform(*velocity):
    return lambda points: np.tile(np.array(velocity, float), (len(points), 1))


def with_pairs(grid, *tests):
    """The mesh, with a periodic pair for every two tests of a boundary face's centre and unit normal."""
    mesh = read_mesh(grid)
    boundary = np.flatnonzero(mesh.neighbour == OUTSIDE)
    faces = mesh.faces.take(boundary)
    areas = faces.areas(mesh.points)
    normals = areas / np.linalg.norm(areas, axis=1, keepdims=True)
    patches = [
        Patch(f"side_{k}", boundary[test(faces.mean(mesh.points), normals)], "periodic", partner=f"side_{k ^ 1}")
        for k, test in enumerate(tests)
    ]
    return replace(mesh, patches=tuple(patches))


def facing(*direction):
    return lambda centres, normals: normals @ direction > 0.999


def sides(axis):
    return facing(*-np.eye(3)[axis]), facing(*np.eye(3)[axis])


def names(openings):
    return [opening.name for opening in openings]


@pytest.fixture(scope="module", params=["matching", "not matching"])
def span(request):
    """Periodic along x, which the flow crosses at 0.45."""
    grid = box(4, 6)
    if request.param == "not matching":
        x, y, z = grid.points.T
        grid.points += np.column_stack([0 * x, 0.1 * x * np.sin(np.pi * y), 0.2 * x * np.sin(np.pi * z / LENGTH)])
    return prepare("span", with_pairs(with_velocity(grid, uniform(0.45, 0, 1)), *sides(0)))


def test_paths_come_back_in_at_the_other_side(span):
    seeds = seeds_on(span.inlets[0], 500)
    arrivals = follow(span, seeds, [Plane(np.array([0, 0, 1.0]), np.array([0, 0, 1.0]))])

    assert (len(span.inlets), len(span.outlets)) == (1, 1)
    assert arrivals.times == pytest.approx(LENGTH, rel=1e-3)
    for points, height in ((arrivals.points, LENGTH), (arrivals.crossings[0], 1)):
        drift = points[0] - seeds.points[0] - 0.45 * height
        assert drift - drift.round() == pytest.approx(0, abs=1e-3)
        assert points[1] == pytest.approx(seeds.points[1], abs=1e-3)


def test_the_walk_crosses_a_periodic_pair(span):
    passage = om.passage(span, 1 / 16, 16, diffusivity=0.005, stations=2)
    for distance in (LENGTH / 2, LENGTH):
        field = passage.section(lambda x, y, z: np.sin(2 * np.pi * x), distance)
        kept = 2 * om.mean(field * np.sin(2 * np.pi * (field.x - 0.45 * distance)))
        # Diffusion along z spreads the times of arrival, and so the drift along x.
        assert kept == pytest.approx(np.exp(-4 * np.pi**2 * 0.005 * (1 + 0.45**2) * distance), abs=0.03)


@pytest.mark.parametrize("degrees", [60, 180])
def test_a_sector_turns_paths_and_diffusive_steps(degrees):
    def swirling(points):
        return np.column_stack([-0.5 * points[:, 1], 0.5 * points[:, 0], np.ones(len(points))])

    def at_angle(angle):
        along = np.array([np.cos(angle), np.sin(angle)])
        return lambda centres, _: np.isclose(centres[:, :2] @ along, np.hypot(*centres[:, :2].T), rtol=1e-9, atol=0)

    sector = np.radians(degrees)
    grid = with_velocity(polar(degrees, degrees // 6), swirling)
    flow = prepare("sector", with_pairs(grid, at_angle(0), at_angle(sector)))
    seeds = seeds_on(flow.inlets[0], 4000)
    start = seeds.points[0] + 1j * seeds.points[1]

    x, y, _ = follow(flow, seeds).points
    missed = np.angle(np.exp(2j * np.pi * (np.angle(x + 1j * y) - np.angle(start) - 0.5 * LENGTH) / sector))
    assert np.median(np.abs(missed)) * sector / (2 * np.pi) < 0.03

    # Far from the outer wall, the mean square radius grows by 4 D t.
    walked = follow(flow, seeds, diffusivity=0.004)
    growth = (walked.points[:2] ** 2).sum(axis=0) - np.abs(start) ** 2
    assert growth[np.abs(start) < 0.6].mean() == pytest.approx(4 * 0.004 * LENGTH, abs=0.01)
    assert walked.times.mean() == pytest.approx(LENGTH, rel=0.01)


def test_a_pair_along_the_flow_is_the_inlet_and_the_outlet():
    mesh = with_pairs(with_velocity(box(4, 6), uniform(0.1, 0, 1)), *sides(0), *sides(2))
    for selection in ({}, {"inlets": "side_2", "outlets": "side_3"}):
        flow = prepare("channel", mesh, **selection)
        assert (names(flow.inlets), names(flow.outlets)) == (["side_2"], ["side_3"])
        assert residence_times(flow, 100) == pytest.approx(LENGTH, rel=1e-3)

    with pytest.raises(ValueError, match="coupled to another"):
        prepare("channel", mesh, inlets=["side_2", "side_0"])


def test_a_pair_that_no_motion_matches_is_refused():
    def half_of_the_side(centres, normals):
        return (normals[:, 0] > 0.999) & (centres[:, 2] < 1)

    mesh = with_pairs(with_velocity(box(4, 6), uniform(0.45, 0, 1)), facing(-1, 0, 0), half_of_the_side)
    with pytest.raises(ValueError, match="no single translation or rotation"):
        prepare("span", mesh)


def test_periodic_sides_that_an_export_does_not_declare_are_flagged():
    grid = with_velocity(box(4, 6), uniform(0.8, 0, 1))
    with pytest.warns(om.MixingWarning, match="periodic"):
        flow = om.from_mesh(grid)
    assert len(om.from_mesh(grid, inlets=names(flow.inlets)).inlets) == 2


def zones(first, second, velocity=straight, at="cells"):
    return pv.MultiBlock([with_velocity(grid, velocity, at) for grid in (first, second)])


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize("at", ["cells", "points"])
def test_zones_whose_faces_do_not_match_make_one_duct(declared, at):
    source = zones(box(8, 4, high=(1, 1, 1)), meshes.prisms(box(7, 8, low=(0, 0, 1))), at=at)

    def interface(direction):
        return lambda centres, normals: np.isclose(centres[:, 2], 1) & (direction * normals[:, 2] > 0.999)

    flow = prepare("zones", with_pairs(source, interface(1), interface(-1))) if declared else om.from_mesh(source)
    seeds = seeds_on(flow.inlets[0], 300)

    assert (names(flow.inlets), names(flow.outlets)) == (["inlet"], ["outlet"])
    assert np.median(np.linalg.norm((follow(flow, seeds).points - seeds.points)[:2], axis=0)) < 0.02
    assert residence_times(flow).mean() == pytest.approx(LENGTH, rel=0.03)
    assert residence_times(flow, 2000, diffusivity=0.02).mean() == pytest.approx(LENGTH, rel=0.04)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(sectors=st.integers(14, 40), rings=st.integers(4, 9), angle=st.floats(0, 60), seed=st.integers(0, 100))
def test_no_flux_is_lost_between_pipes_with_different_outlines(sectors, rings, angle, seed):
    second = polar(360, sectors, np.linspace(0, 1, rings + 1)).rotate_z(angle).translate((0, 0, LENGTH))
    turn = Rotation.random(rng=seed)
    blocks = zones(polar(360, 24, np.linspace(0, 1, 7)), second, meshes.poiseuille)
    flow = om.from_mesh(pv.MultiBlock([turned(block, turn) for block in blocks]))

    assert (len(flow.inlets), len(flow.outlets)) == (1, 1)
    assert residence_times(flow).mean() == pytest.approx(flow.volume / flow.flux, rel=0.03)


def test_dye_diffuses_across_a_cylindrical_interface():
    core = polar(360, 24, np.linspace(0, 0.5, 4))
    ring = polar(360, 31, np.linspace(0.5, 1, 4))
    flow = om.from_mesh(zones(core, ring, uniform(0, 0, 1)), inlets=lambda x, y, z: z < 1e-6)
    seeds = seeds_on(flow.inlets[0], 4000)
    arrivals = follow(flow, seeds, diffusivity=0.1)

    # After so long, where a particle ends is independent of where it started.
    from_core = np.hypot(*seeds.points[:2]) < 0.5
    assert (np.hypot(*arrivals.points[:2]) < 0.5)[from_core].mean() == pytest.approx(0.25, abs=0.05)
    assert arrivals.times.mean() == pytest.approx(LENGTH, rel=0.02)


def test_an_interface_in_a_deep_2d_case():
    first = pv.ImageData(dimensions=(5, 13, 2), spacing=(0.25, 1 / 12, 50))
    second = pv.ImageData(dimensions=(9, 10, 2), spacing=(0.25, 1 / 9, 50), origin=(1, 0, 0))
    flow = om.from_mesh(zones(first, second, lambda p: np.outer(6 * p[:, 1] * (1 - p[:, 1]), [1, 0, 0])))
    passage = om.passage(flow, 1 / 32, 64)

    assert om.residence_distribution(passage)["mean"] == pytest.approx(LENGTH, rel=0.02)
    assert om.coefficient_of_variation(passage.outlet(lambda x, y, z: y > 0.5)) == pytest.approx(1, abs=0.03)
