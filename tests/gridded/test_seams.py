"""Gridded data and tracks that are joined at a seam."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import openmix as om
from openmix.core.grid import EARTH

TAU = 2 * np.pi
DAY = 86400.0
JET = ((0, 20), (-3, 3))


def jet(x, y, t=0.0):
    """A Bickley jet with two travelling waves, which die out at its walls. It repeats after a time of 4."""
    profile = 1 / np.cosh(y / 1.77) ** 2
    envelope = profile - 1 / np.cosh(3 / 1.77) ** 2
    slope = -2 * profile * np.tanh(y / 1.77) / 1.77

    u = 5.4 * profile
    v = 0.0
    for amplitude, waves, turns in [(1.4, 2, 1), (2.9, 3, 2)]:
        phase = TAU * (waves * x / 20 - turns * t / 4)
        u = u - amplitude * slope * np.cos(phase)
        v = v - amplitude * envelope * TAU * waves / 20 * np.sin(phase)
    return u, v


def sampled(velocity, **lines):
    """The velocity on these nodes, as a Dataset."""
    nodes = np.meshgrid(*lines.values(), indexing="ij")
    parts = zip("uvw", velocity(*nodes), strict=False)
    return xr.Dataset({name: (list(lines), part + 0 * nodes[0]) for name, part in parts}, lines)


def apart(first, second, length):
    """Each pair's distance, with x periodic."""
    difference = first - second
    difference[:, 0] -= length * np.round(difference[:, 0] / length)
    return np.linalg.norm(difference, axis=1)


def ocean(longitudes, tilt=0.0, island=None):
    """A solid rotation, once round in 40 days, about an axis that is tilted by so many radians."""

    def current(lon, lat):
        lon, lat = np.radians(lon), np.radians(lat)
        speed = TAU * EARTH / (40 * DAY)
        u = speed * (np.cos(lat) * np.cos(tilt) + np.sin(lat) * np.cos(lon) * np.sin(tilt))
        return u, -speed * np.sin(lon) * np.sin(tilt)

    data = sampled(current, lon=longitudes, lat=np.arange(-60.0, 61, 4))
    if island is not None:
        data = data.where(np.hypot((data.lon - island + 180) % 360 - 180, data.lat) > 13)
    return data.assign({name: data[name].assign_attrs(units="m/s") for name in "uv"})


COLUMNS = {
    "repeated": np.linspace(0, 20, 161),
    "a step short": np.arange(160) / 8,
    "centres": (np.arange(160) + 0.5) / 8,
}


@pytest.mark.parametrize("incompressible", [False, True])
@pytest.mark.parametrize("columns", COLUMNS)
def test_paths_in_a_gridded_jet_are_those_of_its_formula(columns, incompressible):
    data = sampled(jet, x=COLUMNS[columns], y=np.linspace(-3, 3, 61))
    flow = om.from_velocity(data, lag=4, wrap="x", incompressible=incompressible)
    assert np.ptp(flow.bounds[0]) == pytest.approx(20)
    assert flow.keeps_volume and (flow.correction or 0) < 0.01

    points = np.random.default_rng(0).uniform((-20, -2.5), (40, 2.5), (300, 2))
    exact = om.from_function(lambda x, y, t: jet(x, y), ((-100, 100), (-3, 3))).advect(points, t1=4, step=0.02)
    ends = flow.advect(points)
    assert ((ends[:, 0] >= flow.bounds[0][0]) & (ends[:, 0] < flow.bounds[0][1])).all()
    assert np.quantile(apart(ends, exact, 20), 0.9) < 0.1


@pytest.mark.parametrize("method", ["conservative", "sampling"])
def test_the_chains_of_an_unsteady_jet_follow_direct_particles(method):
    data = sampled(jet, x=COLUMNS["centres"], y=np.linspace(-3, 3, 41), t=np.linspace(0, 1, 21))
    flows = [om.from_function(jet, JET, periodic=False, wrap="x"), om.from_velocity(data, lag=1, bounds=JET, wrap="x")]

    centres = np.stack(np.meshgrid((np.arange(120) + 0.5) / 6, (np.arange(36) + 0.5) / 6 - 3, indexing="ij"), axis=-1)
    unbounded = om.from_function(jet, ((-100, 100), (-3, 3)))
    ends = unbounded.advect(centres.reshape(-1, 2), step=0.05)
    exact = np.cos(TAU * ends[:, 0] / 20).reshape(40, 3, 12, 3).mean(axis=(1, 3))

    for flow in flows:
        chain = om.ulam(flow, 0.5, 36, step=0.1, method=method, layout="midpoint")
        assert not chain.openings.inlet and not chain.openings.outlet and chain.matrix.sum(axis=1) == pytest.approx(1)
        expected = chain.matrix @ np.cos(TAU * chain.partition.positions[0] / 20)
        assert np.abs(expected - exact.ravel()).mean() < 0.015


@pytest.mark.parametrize("incompressible", [False, True])
def test_a_box_that_wraps_along_all_three_axes(incompressible):
    def abc(x, y, z):
        return np.sin(z) + 0.6 * np.cos(y), 0.8 * np.sin(x) + np.cos(z), 0.6 * np.sin(y) + 0.8 * np.cos(x)

    data = sampled(abc, x=np.arange(20) * TAU / 20, y=np.linspace(0, TAU, 21), z=(np.arange(20) + 0.5) * TAU / 20)
    flow = om.from_velocity(data, lag=2, wrap="xyz", incompressible=incompressible)
    assert np.ptp(flow.bounds, axis=1) == pytest.approx(TAU)

    points = np.random.default_rng(0).uniform(0, TAU, (200, 3))
    exact = om.from_function(lambda x, y, z, t: abc(x, y, z), [(-9, 15)] * 3).advect(points, t1=2)
    assert np.abs((flow.advect(points) - exact + np.pi) % TAU - np.pi).mean() < 0.03


def test_equal_columns_beside_a_mirror_line_are_no_repeat():
    data = sampled(lambda x, y: (1.0, np.cos(TAU * x)), x=(np.arange(32) + 0.5) / 32, y=np.linspace(0, 1, 5))
    assert np.ptp(om.from_velocity(data, wrap="x").bounds[0]) == pytest.approx(1)


def test_columns_past_the_seam_are_left_out_by_bounds():
    data = sampled(jet, x=np.arange(-3, 164) / 8, y=np.linspace(-3, 3, 31))
    padded = om.from_velocity(data, lag=4, bounds=JET, wrap="x")
    plain = om.from_velocity(data.isel(x=slice(3, 163)), lag=4, wrap="x")
    assert padded.advect([[19, 0.5]], step=0.02) == pytest.approx(plain.advect([[19, 0.5]], step=0.02))


def test_a_gap_on_the_seam_is_filled_from_both_sides():
    data = sampled(lambda x, y: (1.0, np.sin(TAU * x)), x=np.arange(40) / 40, y=np.arange(8) / 8)
    holed = data.where((abs(data.x - 0.49) < 0.47) | (data.y != 0))
    assert int(holed.u.isnull().sum()) == 2

    flows = [om.from_velocity(each, bounds=[(0, 1)] * 2, wrap="xy", fill=2) for each in (data, holed)]
    first, second = (flow.advect([[0.9, 0.01]], t1=0.2) for flow in flows)
    assert second == pytest.approx(first, abs=1e-3)


@pytest.mark.parametrize(
    ("longitudes", "bounds"),
    [
        (np.arange(0.0, 360, 4), None),
        (np.arange(-180.0, 181, 4), None),
        (np.arange(2.0, 360, 4), ((-180, 180), (-60, 60))),
        (np.arange(-178.0, 190, 4), ((0, 360), (-60, 60))),
    ],
)
@pytest.mark.parametrize("incompressible", [False, True])
def test_a_current_goes_round_the_globe(longitudes, bounds, incompressible):
    flow = om.from_velocity(
        ocean(longitudes, 0.3), lag="40 days", bounds=bounds, wrap="x", incompressible=incompressible
    )
    points = np.random.default_rng(0).uniform((-180, -20), (360, 20), (100, 2))
    assert apart(flow.advect(points), points, 360).max() < 0.5


@pytest.mark.parametrize("method", ["conservative", "sampling"])
def test_a_zonal_current_turns_dye_round_the_globe(method):
    flow = om.from_velocity(ocean(np.arange(2.0, 360, 4)), lag="10 days", bounds=((-180, 180), (-60, 60)), wrap="x")
    chain = om.ulam(flow, 10, 16, method=method)
    dye = chain.evolve(start=lambda x, y: np.sin(np.radians(x)), steps=5).isel(step=-1)
    assert not chain.openings.inlet and not chain.openings.outlet
    assert abs(dye + np.cos(np.radians(dye.x))).max() < 0.02


@pytest.mark.parametrize("incompressible", [False, True])
@pytest.mark.parametrize("island", [0, 16, -16])
def test_an_island_at_the_seam_is_passed_as_one_far_from_it(island, incompressible):
    longitudes = np.arange(0.0, 360, 4)
    points = np.column_stack([np.full(40, island - 40.0), np.linspace(-20, 20, 40)])

    ends = []
    for turn in (0, 180):
        data = ocean(longitudes, island=island + turn)
        flow = om.from_velocity(data, lag="10 days", wrap="x", incompressible=incompressible)
        ends.append(flow.advect(points + np.array([turn, 0])) - [turn, 0])
    assert np.quantile(apart(*ends, 360), 0.8) < 2  # half a cell


def test_a_global_ocean_with_land_and_diffusion_loses_nothing():
    flow = om.from_velocity(ocean(np.arange(0.0, 360, 4), island=0), lag="5 days", wrap="x", incompressible=True)
    chain = om.ulam(flow, 8, 64, diffusivity=3e5)
    assert not chain.openings.inlet and not chain.openings.outlet and chain.attrs["put_back"] == 0
    assert chain.attrs["keeps_volume"] and chain.attrs["balancing"] < 0.06


def test_data_that_cannot_be_joined_says_why():
    y = np.linspace(-3, 3, 21)
    data = sampled(jet, x=COLUMNS["a step short"], y=y)
    with pytest.raises(ValueError, match="wrap is 'z'"):
        om.from_velocity(data, wrap="z")
    with pytest.raises(ValueError, match="does not go once round"):
        om.from_velocity(data, bounds=((0, 25), (-3, 3)), wrap="x")
    with pytest.warns(om.MixingWarning, match="the axis is 20 long"):
        om.from_velocity(data, bounds=((0, 19.875), (-3, 3)), wrap="x")
    with pytest.warns(om.MixingWarning, match="does not look periodic in x"):
        om.from_velocity(sampled(lambda x, y: (1.0, x), x=np.arange(20.0), y=y), wrap="x")
    with pytest.warns(om.MixingWarning, match="does not show whether"):
        om.from_velocity(sampled(lambda x, y: (y, 0.0), x=np.arange(8.0), y=y), wrap="x")

    globe = ocean(np.arange(0.0, 360, 4))
    with pytest.raises(ValueError, match="y is a latitude"):
        om.from_velocity(globe, wrap="xy")
    with pytest.raises(ValueError, match="whole circle"):
        om.from_velocity(globe, bounds=((0, 180), (-60, 60)), wrap="x")
    with pytest.raises(ValueError, match="all round the globe"):
        om.from_velocity(globe.sel(lon=slice(0, 200)), wrap="x")


def drifters(names, length, low, is_folded):
    """Tracks that go three eighths of the way round in a unit of time, with no fix on any tick but the first."""
    starts = (np.arange(80) + 0.5) / 80
    rows = []
    for number, start in enumerate(starts):
        times = np.array([0, *np.arange(0.3, 5, 0.5)])
        laps = start + 3 / 8 * times
        x = low + length * (laps % 1 if is_folded else laps)
        rows.append(pd.DataFrame({"id": number, "t": times, names[0]: x, names[1]: 0.2 + number % 2 / 2}))
    return pd.concat(rows)


@pytest.mark.parametrize("is_folded", [False, True])
@pytest.mark.parametrize(
    ("names", "length", "low", "bounds"),
    [("xy", 8, 3, ((3, 11), (0, 1))), (("lon", "lat"), 360, 0, None), (("lon", "lat"), 360, -180, None)],
)
def test_tracks_cross_the_seam(names, length, low, bounds, is_folded):
    tracks = drifters(names, length, low, is_folded)
    chain = om.from_trajectories(tracks, lag=1, box_size=length / 8, bounds=bounds, wrap="x")
    assert chain.partition.bounds[0] == (low, low + length)
    assert chain.matrix.toarray() == pytest.approx(np.roll(np.eye(8), 3, axis=1))
    assert not chain.openings.inlet and not chain.openings.outlet and chain.attrs["wrap"] == "x"


def test_pairs_leave_only_by_the_sides_that_do_not_wrap():
    starts = np.random.default_rng(0).uniform((-5, 0), (5, 1), (4000, 2))
    ends = starts + np.array([1.25, 0.5])
    chain = om.from_trajectories(starts, ends, box_size=0.25, bounds=[(0, 1)] * 2, wrap="x")
    assert not chain.openings.inlet and chain.openings.outlet.names == ("top",)
    assert chain.matrix.toarray() == pytest.approx(np.kron(np.roll(np.eye(4), 1, axis=1), np.eye(4, k=2)))

    with pytest.raises(ValueError, match="needs bounds"):
        om.from_trajectories(starts, ends, box_size=0.25, wrap="x")
