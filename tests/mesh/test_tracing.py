import re
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import openmix as om
from openmix.core import checks
from openmix.passages.through import LOST, Plane, Seeds, ThroughFlow
from openmix.passages.tracing import check_cost
from tests import meshes
from tests.meshes import LENGTH, box, follow, pv, residence_times, seeds_on, swirling, with_velocity


@pytest.fixture(scope="module")
def swirl():
    return om.from_mesh(with_velocity(box(16, 24), swirling, at="points"))


def exact_ends(starts, height=LENGTH):
    """Where and when paths of the swirling flow reach a height, with z as the independent variable."""

    def slopes(z, state):
        x, y, _ = state.reshape(3, -1)
        u, v, w = swirling(np.column_stack([x, y, np.full_like(x, z)])).T
        return np.concatenate([u / w, v / w, 1 / w])

    start = np.concatenate([starts[0], starts[1], np.zeros(starts.shape[1])])
    x, y, time = solve_ivp(slopes, (0, height), start, rtol=1e-7).y[:, -1].reshape(3, -1)
    return np.array([x, y]), time


def median_miss(flow):
    seeds = seeds_on(flow.inlets[0], 300)
    arrivals = follow(flow, seeds)
    places, times = exact_ends(seeds.points)
    distance = np.linalg.norm(arrivals.points[:2] - places, axis=0)
    return np.median(distance), np.median(np.abs(arrivals.times / times - 1))


@pytest.mark.parametrize("at", ["cells", "points"])
@pytest.mark.parametrize(
    "shape",
    [
        lambda grid: meshes.shaken(grid, 0.03),
        meshes.prisms,
        meshes.collapsed,
        meshes.tetrahedra,
        meshes.pyramids,
        meshes.polyhedra,
        meshes.refined_in_the_middle,
    ],
)
def test_paths_follow_the_true_flow_on_any_cells(shape, at):
    flow = om.from_mesh(with_velocity(shape(box()), swirling, at))
    distance, time_error = median_miss(flow)

    assert list(flow.boundary.role) == ["inlet", "outlet", "wall"]
    assert flow.flux == pytest.approx(1, rel=0.025)
    assert residence_times(flow).mean() == pytest.approx(LENGTH, rel=0.03)
    assert distance < 0.04  # a third of a cell, where the swirl moves paths by 0.4
    assert time_error < 0.05


def test_paths_converge(swirl):
    coarse = om.from_mesh(with_velocity(box(8, 12), swirling, at="points"))
    assert median_miss(swirl)[0] < 0.5 * median_miss(coarse)[0]


@settings(max_examples=10)
@given(seed=st.integers(0, 1000), shake=st.floats(0, 0.12), offset=st.sampled_from([0, 1e4]))
def test_no_path_is_lost_on_a_tangled_mesh_in_any_direction(seed, shake, offset):
    grid = with_velocity(meshes.shaken(box(6, 9), shake, seed), swirling, at="points")
    turn = Rotation.random(rng=seed)
    grid.points = turn.apply(np.array(grid.points)) + offset
    grid["U"] = turn.apply(np.array(grid["U"]))
    with checks.collected():
        flow = om.from_mesh(grid)

    assert flow.inlets[0].normal == pytest.approx(turn.apply([0, 0, 1]), abs=1e-6)
    assert residence_times(flow).mean() == pytest.approx(flow.volume / flow.flux, rel=0.03)


def test_backward_paths_retrace_forward_ones(swirl):
    seeds = seeds_on(swirl.inlets[0], 200)
    there = follow(swirl, seeds)

    # The facet that holds a point is the one that the point splits into triangles of the least total area.
    outlet = swirl.outlets[0]
    spokes = outlet.corners[None] - there.points.T[:, None, None]
    split_areas = np.linalg.norm(np.cross(spokes, np.roll(spokes, 1, axis=2)), axis=3).sum(axis=2) / 2
    facets = (split_areas - outlet.areas).argmin(axis=1)
    back = follow(swirl, Seeds(outlet, facets, there.points), backward=True)

    assert (back.opening == 0).all()
    assert back.points == pytest.approx(seeds.points, abs=1e-4)
    assert back.times == pytest.approx(there.times, rel=1e-3)


def test_seeds_on_corners_and_edges_arrive(swirl):
    inlet = swirl.inlets[0]
    facets = np.flatnonzero(inlet.speeds[:, 0] > 0)
    for weights in ([1, 0, 0], [0, 1, 0], [0, 0.5, 0.5]):
        seeds = Seeds(inlet, facets, (weights @ inlet.corners[facets]).T)
        assert (follow(swirl, seeds).opening == 0).all()


def test_stations_and_whole_paths(swirl):
    seeds = seeds_on(swirl.inlets[0], 100)
    stations = [Plane(np.array([0, 0, z]), np.array([0, 0, 1.0])) for z in (-1, 1.3, 1.301, 9)]
    arrivals = follow(swirl, seeds, stations)
    before, middle, close, beyond = arrivals.crossings

    assert isinstance(swirl, ThroughFlow)
    assert np.isnan(before).all() and np.isnan(beyond).all()
    assert middle[2] == pytest.approx(1.3) and close[2] == pytest.approx(1.301)
    assert np.median(np.linalg.norm(middle[:2] - exact_ends(seeds.points, 1.3)[0], axis=0)) < 0.005

    paths = swirl.paths(seeds, longest=1e4)
    assert pytest.approx(seeds.points, abs=1e-6) == np.array([path[:3, 0] for path in paths]).T
    assert np.array([path[3, -1] for path in paths]) == pytest.approx(arrivals.times, rel=1e-4)
    assert np.linalg.norm(np.diff(swirl.outline(stations[1]), axis=1), axis=2).sum() == pytest.approx(4)


def test_a_path_that_takes_too_long_is_lost(swirl):
    seeds = seeds_on(swirl.inlets[0], 500)
    hurried = swirl.trace(seeds, [], backward=False, diffusivity=0, longest=2.0, seed=0)
    assert np.array_equal(hurried.opening == LOST, follow(swirl, seeds).times > 2)


def test_the_walk_keeps_a_uniform_concentration_uniform():
    flow = om.from_mesh(with_velocity(meshes.shaken(box(), 0.04), swirling))
    arrivals = follow(flow, seeds_on(flow.inlets[0], 10_000), diffusivity=0.02)

    # If so, fluid leaves in proportion to the flux, of which the share below x is 3 x^2 - 2 x^3.
    x = np.linspace(0, 1, 9)
    left = (arrivals.points[0, :, None] < x).mean(axis=0)
    assert left == pytest.approx(3 * x**2 - 2 * x**3, abs=0.015)
    assert arrivals.times.mean() == pytest.approx(flow.volume / flow.flux, rel=0.015)


def test_the_walk_diffuses_at_the_right_rate():
    plug = om.from_mesh(with_velocity(box(4, 6), lambda points: np.tile([0, 0, 1.0], (len(points), 1))))
    seeds = seeds_on(plug.inlets[0], 10_000)
    arrivals = follow(plug, seeds, diffusivity=0.02)

    # Between walls that reflect, cos(pi x) decays as exp(-pi^2 D t).
    kept = 2 * np.mean(np.cos(np.pi * seeds.points[0]) * np.cos(np.pi * arrivals.points[0]))
    assert kept == pytest.approx(np.exp(-(np.pi**2) * 0.02 * LENGTH), abs=0.02)
    assert np.array_equal(arrivals.times, follow(plug, seeds, diffusivity=0.02).times)


@pytest.mark.parametrize("depth", [0, 1e-4, 5])
@pytest.mark.parametrize("at", ["cells", "points"])
def test_plane_poiseuille_flow_in_two_dimensions(depth, at):
    layers = 2 if depth else 1
    grid = pv.ImageData(dimensions=(13, 17, layers), spacing=(0.25, 1 / 16, depth or 1))
    flow = om.from_mesh(with_velocity(grid, lambda p: np.outer(6 * p[:, 1] * (1 - p[:, 1]), [1, 0, 0]), at))
    theta = np.sort(residence_times(flow)) / LENGTH

    core = np.sqrt(np.maximum(1 - 2 / (3 * theta), 0))  # the share of the width that has arrived
    late = theta > 0.7  # F starts with an infinite slope
    assert dict(flow.boundary.faces) == {"inlet": 16, "outlet": 16, "walls": 24, "symmetry": 2 * 12 * 16}
    assert np.linspace(0, 1, len(theta))[late] == pytest.approx((1.5 * core - 0.5 * core**3)[late], abs=0.03)
    assert residence_times(flow, 2000, diffusivity=0.02).mean() == pytest.approx(LENGTH, rel=0.04)


def test_the_fluxes_balance_without_multigrid(monkeypatch):
    grid = with_velocity(meshes.tetrahedra(box()), swirling)
    usual = om.from_mesh(grid)
    monkeypatch.setitem(sys.modules, "pyamg", None)
    plain = om.from_mesh(grid)

    assert plain.correction > 0
    assert plain.flux == pytest.approx(usual.flux, rel=1e-5)
    assert np.median(residence_times(plain, 2000)) == pytest.approx(np.median(residence_times(usual, 2000)), rel=1e-3)


def test_work_that_cannot_finish_is_refused_with_a_setting_that_can(swirl):
    with pytest.raises(ValueError, match="too many to finish") as refusal:
        om.passage(swirl, 1 / 2, 1, diffusivity=1e9)
    advised = float(re.search(r"diffusivity=(\S+) or less", str(refusal.value))[1])
    check_cost(swirl, advised, 8)
    with pytest.raises(ValueError, match="too many to finish"):
        check_cost(swirl, 10 * advised, 8)

    for stations in (10**9, range(10**9)):
        with pytest.raises(ValueError, match="stations=100"):
            om.passage(swirl, 1 / 2, 1, stations=stations)


def test_costly_paths_are_traced_a_few_at_a_time(swirl, monkeypatch):
    def interrupted(seeds, *_, **__):
        raise KeyboardInterrupt(len(seeds.facets))

    monkeypatch.setattr(swirl, "trace", interrupted)
    with pytest.raises(KeyboardInterrupt) as interruption:
        om.passage(swirl, 1 / 16, 32, diffusivity=20)

    # Steps of a twentieth of the width take 0.05^2 / (2 D) each, so a path takes 48,000.
    assert interruption.value.args[0] * 48_000 < 1e7
