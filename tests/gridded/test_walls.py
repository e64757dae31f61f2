"""Walls and the projection, tested by particles alone."""

import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import qmc

import openmix as om
from openmix.gridded import pressure
from tests.gridded.test_gridded import LINE, dataset, scipy_paths

NODES = np.arange(31.0)


def quietly(data, **options):
    with warnings.catch_warnings(action="ignore", category=om.MixingWarning):
        return om.from_velocity(data, **options)


def moved(flow, points, t0, t1, step=None):
    points = points.copy()
    flow.mover(t0, t1, flow.step_size(step))(points)
    return points


def spread(flow, power):
    """Points that fill the fluid evenly, by true area on the sphere."""
    low, high = np.array(flow.bounds).T
    points = qmc.scale(qmc.Sobol(flow.dim, rng=0).random_base2(power), low, high).T.copy()
    if flow.spherical:
        sines = np.interp(points[1], flow.bounds[1], np.sin(np.radians(flow.bounds[1])))
        points[1] = np.degrees(np.arcsin(sines))
    return np.ascontiguousarray(points[:, flow.is_fluid(points)])


def density(flow, time, bins, power):
    """In each bin, the particles that arrive from within the window over the number that even spreading gives.

    The second count comes from running time backward, so it is right in bins that new fluid reaches too.
    """
    points = spread(flow, power)
    old = ~flow.stopped(moved(flow, points, time, 0).T)
    arrived = np.histogramdd(moved(flow, points, 0, time).T, bins, flow.bounds)[0]
    expected = np.histogramdd(points[:, old].T, bins, flow.bounds)[0]
    counted = expected > expected.max() / 2
    assert arrived[~counted].max(initial=0) < 0.6 * expected.max()
    return arrived[counted] / expected[counted]


def coast(degrees):
    """Unit speed along a straight coast through the middle, with land to its right."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    data = dataset(lambda x, y: (cos, sin), x=NODES, y=NODES)
    return data.where(cos * (data.y - 15.2) - sin * (data.x - 15.1) > 0), np.array([cos, sin])


@pytest.mark.parametrize("degrees", [0, 7, 30, 45, 80, 120, 200, 315])
@pytest.mark.parametrize("direction", [1, -1])
def test_fluid_slides_along_a_coast_at_its_own_speed(degrees, direction):
    data, along = coast(degrees)
    flow = om.from_velocity(data)
    points = spread(flow, 16)
    offshore = np.array([-along[1], along[0]]) @ (points - 15)
    start = np.ascontiguousarray(points[:, (offshore < 1.5) & (np.abs(along @ (points - 15) + 6 * direction) < 3)])

    end = moved(flow, start, 0, 12 * direction)
    travelled = direction * along @ (end - start)
    assert flow.keeps_volume and flow.is_fluid(end).all()
    assert travelled.mean() == pytest.approx(12, rel=0.1)
    assert np.quantile(travelled, 0.05) > 6.5


def island(dims):
    """A uniform stream, which accelerates if it is unsteady, that runs straight at a ball."""
    axes = {dim: [0, 8] if dim == "t" else NODES[:16] for dim in dims}
    space = dims.strip("t")
    data = dataset(lambda *position: (1, 0.3, 0.2)[: len(space)], **axes)
    if "t" in dims:
        data = data * (1 + data.t / 8)
    return data.where(sum((data[dim] - 7.3) ** 2 for dim in space) > 7)


@pytest.mark.parametrize("dims", ["xy", "txy", "xyz", "txyz"])
@pytest.mark.parametrize("incompressible", [False, True])
def test_nothing_piles_up_at_an_island(dims, incompressible):
    flow = om.from_velocity(island(dims), incompressible=incompressible)
    bins, power = (15, 17) if flow.dim == 2 else (6, 17)
    assert np.abs(density(flow, 3, bins, power) - 1).max() < 0.1


def test_paths_away_from_land_are_those_of_the_data(rng):
    data = dataset(lambda x, y: (1 + 0.3 * np.sin(y / 3), 0.1 * np.cos(x / 3)), x=NODES, y=NODES)
    start = rng.uniform((1, 8), (10, 25), (5, 2))
    end = om.from_velocity(data.where(data.y > 4)).advect(start, 0, 8, 0.02)
    assert np.abs(end - scipy_paths(om.read_velocity(data), start, 0, 8)).max() < 1e-5


def test_a_wall_keeps_the_divergence_of_the_data_beside_it():
    data = dataset(lambda x, y: (1 + x / 30, 0), x=NODES, y=NODES)
    flow = quietly(data.where(data.y > 4))
    assert not flow.keeps_volume
    assert flow.advect([[0, 4.6], [0, 6]], 0, 10)[:, 0] == pytest.approx(30 * np.expm1(1 / 3), rel=1e-3)


def test_a_blocked_flow_is_reported():
    data = dataset(lambda x, y: (1, 0), x=NODES, y=NODES)
    with pytest.warns(om.MixingWarning, match="no way round"):
        assert not om.from_velocity(data.where(data.x < 20)).keeps_volume


@settings(max_examples=25)
@given(st.sampled_from(["xy", "txy", "xyz"]), st.booleans(), st.integers(0, 2**32), st.sampled_from([None, 5.0]))
def test_no_particle_ends_on_land(dims, incompressible, seed, step):
    """Noise among random obstacles on uneven axes, from the nodes, the faces and the corners of the cells too."""
    rng = np.random.default_rng(seed)
    axes = {dim: [-5, 5] if dim == "t" else np.cumsum(rng.uniform(0.3, 1, 9)) for dim in dims}
    space = dims.strip("t")
    data = dataset(lambda *position: [rng.normal(size=position[0].shape) for _ in space], **axes)
    fluid = xr.DataArray(rng.random([9] * len(space)) > rng.choice([0.03, 0.3]), dims=list(space))
    flow = quietly(data.where(fluid), incompressible=incompressible)

    marks = [np.concatenate([axes[dim], (axes[dim][1:] + axes[dim][:-1]) / 2]) for dim in space]
    points = np.hstack([spread(flow, 9), [rng.choice(line, 500) for line in marks]])
    points = np.ascontiguousarray(points[:, flow.is_fluid(points)])
    for time in (5, -5):
        end = moved(flow, points, 0, time, step)
        assert np.isfinite(end).all() and flow.is_fluid(end).all()


def noisy(data, size, rng):
    return data + xr.Dataset({name: (part.dims, size * rng.normal(size=part.shape)) for name, part in data.items()})


@pytest.mark.parametrize("dims", ["xy", "xyz"])
def test_projected_noise_keeps_volume_and_the_raw_noise_does_not(dims, rng):
    data = noisy(island(dims), 0.5, rng)
    bins = 15 if dims == "xy" else 6
    assert np.abs(density(quietly(data, incompressible=True), 4, bins, 17) - 1).max() < 0.1
    with pytest.warns(om.MixingWarning, match="incompressible=True"):
        raw = om.from_velocity(data)
    points = spread(raw, 17)
    assert not raw.keeps_volume
    assert np.histogramdd(moved(raw, points, 0, 4).T, 15, raw.bounds)[0].max() > 2 * 2**17 / 15**raw.dim


def test_projection_keeps_true_area_on_the_sphere():
    data = dataset(lambda x, y: (0.3 * np.sin(x / 4), 1), lon=NODES, lat=20 + 1.5 * NODES)
    data = data.where((data.lon - 15) ** 2 + (data.lat - 45) ** 2 > 20)
    flow = om.from_velocity(om.read_velocity(data, units={"u": "m/s"}), lag="15 days", incompressible=True)
    assert np.abs(density(flow, flow.period, 10, 17) - 1).max() < 0.04


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
def test_projection_removes_a_gradient_and_keeps_the_rest(solver, monkeypatch, rng):
    """A cellular flow in a closed box, plus the gradient of 0.3 cos(pi x) cos(pi y), which is 0.3 times as strong."""
    if solver == "multigrid":
        monkeypatch.setattr(pressure, "_MAX_FACTORISED", {2: 0})
    line = np.linspace(0, 1, 41) + 0.05 * np.sin(np.linspace(0, np.pi, 41))
    line[-1] = 1

    def velocity(x, y, gradient):
        u, v = np.sin(np.pi * x) * np.cos(np.pi * y), np.cos(np.pi * x) * np.sin(np.pi * y)
        return u - gradient * u, -v - gradient * v

    flow = om.from_velocity(dataset(lambda x, y: velocity(x, y, 0.3), x=line, y=line), incompressible=True)
    truth = om.from_function(lambda x, y, t: velocity(x, y, 0), flow.bounds)
    points = rng.random((200, 2))
    assert np.abs(flow.advect(points, 0, 1) - truth.advect(points, 0, 1)).max() < 0.01
    assert flow.correction == pytest.approx(0.3 / np.hypot(1, 0.3), rel=0.01)
    assert flow.describe()["correction"] == flow.correction and f"{flow.correction:.1%}" in repr(flow)
    assert not flow.stopped(flow.advect(points, 0, 30)).any()


def test_projection_leaves_a_flow_without_divergence_alone():
    flow = om.from_velocity(dataset(lambda x, y: (0.5 - x, y - 0.25), x=LINE**1.5, y=LINE), incompressible=True)
    assert flow.correction < 1e-12
    assert flow.advect([0.1, 0.3], 0, 2, 0.01) == pytest.approx([0.5 - 0.4 * np.exp(-2), 0.25 + 0.05 * np.exp(2)])


def test_a_mask_that_only_ends_the_view_is_cut_open():
    stream = dataset(lambda x, y: (0, 1), x=NODES, y=NODES)
    disc = (stream.x - 15) ** 2 + (stream.y - 15) ** 2 < 150
    with pytest.warns(om.MixingWarning, match="cut to"):
        flow = om.from_velocity(stream.where(disc), incompressible=True)
    assert flow.stopped(moved(flow, spread(flow, 10), 0, 100).T).mean() > 0.95

    vessel = dataset(lambda x, y: (15 - y, x - 15), x=NODES, y=NODES)
    assert om.from_velocity(vessel.where(disc), incompressible=True).bounds == ((0, 30), (0, 30))


def test_a_concave_corner_is_not_a_sink_where_the_data_converges():
    data = dataset(lambda x, y: (1, -(y - 4.5) / 50), x=NODES, y=NODES)
    flow = quietly(data.where((data.y > 4) | ((data.y == 4) & (data.x == 15))))
    points = spread(flow, 18)
    before, after = ((moved(flow, points, 0, time)[1] < 4.5).sum() for time in (0, 12))
    assert after == pytest.approx(before, rel=0.08)


@pytest.mark.parametrize(("degrees", "box_size"), [(30, 0.5), (60, 1.3), (135, 2)])
def test_a_chain_loses_nothing_on_a_coast(degrees, box_size):
    chain = om.ulam(om.from_velocity(coast(degrees)[0]), box_size)
    assert chain.connectivity().lost.max() < 1e-6 and chain.attrs["balancing"] < 0.02
    assert chain.residence_time().max() * chain.attrs["period"] < 1.5 * np.hypot(30, 30)


def test_next_to_nothing_is_lost_on_a_real_coast(public_data):
    flow = om.from_velocity(public_data / "globcurrent" / "*.nc", lag="2 days")
    with warnings.catch_warnings(action="ignore", category=om.MixingWarning):
        assert om.ulam(flow, 0.25).connectivity().lost.max() < 0.01


@pytest.mark.parametrize("name", ["insight.vec", "davis.txt", "openpiv.txt"])
def test_the_advice_for_noisy_piv_works(name, public_data):
    with pytest.warns(om.MixingWarning, match="incompressible=True"):
        om.from_velocity(public_data / "piv" / name, fill=10)
    with warnings.catch_warnings(action="ignore", category=om.MixingWarning):
        times = om.ulam(om.from_velocity(public_data / "piv" / name, fill=10, incompressible=True)).residence_time()
    assert np.isfinite(times).sum() > 0.97 * times.notnull().sum()
