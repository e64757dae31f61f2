import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.interpolate import RegularGridInterpolator

import openmix as om
from openmix.gridded import frames
from openmix.io import velocity
from openmix.io.series import Series
from tests.samples import export
from tests.truth import relative_mix_norm

LINE = np.linspace(0, 1, 21)


def dataset(function, **axes):
    position = np.meshgrid(*axes.values(), indexing="ij")
    parts = [part + 0 * position[0] for part in function(*position)]
    return xr.Dataset({name: (list(axes), part) for name, part in zip("uvw", parts, strict=False)}, axes)


def scipy_paths(data, points, t0, t1):
    dims, spherical = data.u.dims, data.x.units == "degrees"
    values = np.nan_to_num(np.stack([data[name] for name in data], axis=-1))
    between = RegularGridInterpolator([data[dim].values for dim in dims], values)

    def slope(t, p):
        scale = np.radians(6_371_000) * np.array([np.cos(np.radians(p[1])), 1]) if spherical else 1
        return between([t, *p] if "t" in dims else p)[0] / scale

    return np.array([solve_ivp(slope, (t0, t1), p, rtol=1e-9, atol=1e-10).y[:, -1] for p in points])


@pytest.mark.filterwarnings("ignore:The data has a gap")
@pytest.mark.parametrize("dims", ["xy", "txy", "xyz", "txyz"])
def test_paths_match_scipy_on_uneven_axes(dims, rng):
    axes = {dim: np.r_[-2, np.sort(rng.uniform(-2, 2, 7)), 2] for dim in dims}
    space = len(dims.strip("t"))
    data = dataset(lambda *p: [0.4 * np.sin(sum(p) - p[k - space] + k) for k in range(space)], **axes)
    points, flow = rng.uniform(-1, 1, (4, space)), om.from_velocity(data)
    assert np.abs(flow.advect(points, 1, -1, 0.002) - scipy_paths(om.read_velocity(data), points, 1, -1)).max() < 1e-5


def test_time_repeats_or_ends():
    data = dataset(lambda t, x, y: (0.1 * t, 0), t=[0, 1, 2], x=LINE, y=LINE)
    assert om.from_velocity(data, period=3).advect([0.1, 0.5], -1, 5)[0] == pytest.approx(0.1 + 2 * 0.3)
    with pytest.raises(ValueError, match="covers t from 0 to 2"):
        om.from_velocity(data).advect([0.1, 0.5], 1, 2.5)
    with pytest.raises(ValueError, match="covers t from 0 to 2"):
        om.transient(om.from_velocity(data, lag=1), 1, steps=3)
    with pytest.raises(ValueError, match="spans only 2"):
        om.from_velocity(data, period=10)


def test_a_list_of_times_averages():
    flow = om.from_velocity(dataset(lambda t, x, y: (0.1 + 0.1 * t, 0), t=[0, 2], x=LINE, y=LINE), lag=1)
    mean, parts = om.ulam(flow, t0=[0, 1]), [om.ulam(flow, t0=t).matrix for t in (0, 1)]
    assert abs(mean.matrix - sum(parts) / 2).max() < 1e-15
    assert abs(mean.invariant(1) - 1).max() < 1e-9


def test_boxes_on_the_sphere_have_true_areas():
    """A northward flow that keeps area must keep a uniform dye uniform as the meridians converge."""
    data = dataset(lambda x, y: (0, 1 / np.cos(np.radians(y))), lon=20 * LINE, lat=10 + np.linspace(0, 60, 241))
    flow = om.from_velocity(om.read_velocity(data, units={"u": "m/s"}), lag="5 days")
    dye = om.ulam(flow, 2, 2500, method="sampling", layout="midpoint").invariant(1)
    assert flow.divergence < 0.01 and abs(dye - 1).max() < 0.03


def test_a_stagnation_point_splits_each_inlet():
    data = dataset(lambda x, y: (0.5 - x, y - 0.25), x=LINE, y=LINE)
    chain = om.ulam(om.from_velocity(data, lag=0.1), 1 / 80, layout="midpoint")
    table = chain.connectivity()
    assert list(table.index) == ["left", "right"] and list(table) == ["bottom", "top", "lost"]
    np.testing.assert_allclose(table, [[0.25, 0.75, 0]] * 2, atol=0.02)
    dye = chain.invariant({"left": -1, "right": 1})
    assert dye.sel(x=[0.25, 0.75], y=0.7, method="nearest").values == pytest.approx([-1, 1], abs=0.1)
    assert chain.residence_time().sel(x=0.3, y=0.5, method="nearest") * 0.1 == pytest.approx(np.log(3), abs=0.1)


def test_named_regions():
    inlets = {"low": ((0, 0.1), (0, 0.5)), "high": lambda x, y: y > 0.75}
    flow = om.from_velocity(
        dataset(lambda x, y: (1, 0), x=LINE, y=LINE), inlets=inlets, outlets={"a": ((0.9, 1), (0, 0.25))}
    )
    table = om.ulam(flow).connectivity()
    assert list(table.index) == ["low", "high", "other"] and table.a.tolist() == pytest.approx([0.5, 0, 0])
    with pytest.warns(om.MixingWarning, match="inlet 'right'"):
        om.ulam(om.from_velocity(dataset(lambda x, y: (1, 0), x=LINE, y=LINE), inlets=["left", "right"]))


def test_gaps_are_obstacles_or_can_be_filled():
    data = dataset(lambda x, y: (1 + y, 0), x=LINE, y=LINE)
    holed = data.where((abs(data.x - 0.5) > 0.06) | (abs(data.y - 0.5) > 0.06))
    chain = om.ulam(om.from_velocity(holed, fill=8), layout="quasirandom")
    assert chain.matrix.shape[0] == 1600 - 36 == np.isfinite(chain.residence_time()).sum()
    assert chain.connectivity().lost["left"] == pytest.approx(0, abs=1e-9)
    with pytest.warns(om.MixingWarning, match="1 of the points"):
        om.from_velocity(holed).advect([0.5, 0.5], 0, 0.3)
    assert om.from_velocity(holed, fill=9).advect([0.3, 0.52], 0, 0.3) == pytest.approx([0.3 + 0.3 * 1.52, 0.52])


def test_a_long_gap_in_time_is_named():
    flow = om.from_velocity(dataset(lambda t, x, y: (0.01, 0), t=[0, 1, 2, 4, 40, 41], x=LINE, y=LINE), lag=1)
    flow.advect([0.1, 0.5], 0, 4)
    flow.advect([0.1, 0.5], 41, 40)
    for span in [(20, 21), (3, 5), (41, 39)]:
        with pytest.warns(om.MixingWarning, match="gap from t = 4 to 40"):
            flow.advect([0.1, 0.5], *span)


def eastward(longitudes):
    """A degree a second along the equator, and more to the north where the longitude is 90."""
    data = dataset(lambda x, y: (1, 0.1 * np.sin(np.radians(x))), lon=longitudes, lat=np.linspace(-6, 6, 5))
    return om.read_velocity(data * np.radians(6_371_000), units={"u": "m/s"})


@pytest.mark.parametrize(
    ("longitudes", "west", "east", "window"),
    [
        (np.arange(300.0, 321), -55, -45, (305, 315)),
        (np.arange(-60.0, -39), 305, 315, (-55, -45)),
        (np.arange(170.0, 191), 175, -175, (175, 185)),
        (np.arange(0.0, 360), -5, 5, (355, 365)),
        (np.arange(-180.0, 181), 175, -175, (175, 185)),
    ],
)
def test_longitude_is_a_circle(longitudes, west, east, window):
    inlets = {"south": lambda x, y: (x < west + 1) & (y < 0), "north": ((west, west + 1), (0, 5))}
    flow = om.from_velocity(eastward(longitudes), lag=1, bounds=((west, east), (-5, 5)), inlets=inlets)
    assert np.mod(flow.bounds[0], 360) == pytest.approx(np.mod(window, 360)) and np.ptp(flow.bounds[0]) == 10

    x, y = flow.advect([west + 1, 0], 0, 8)
    rise = 0.1 * np.degrees(np.cos(np.radians(west + 1)) - np.cos(np.radians(west + 9)))
    assert (x, y) == pytest.approx((flow.bounds[0][0] + 9, rise), abs=1e-3)
    assert {"south", "north"} <= set(om.ulam(flow, 1).connectivity().index)


def test_divergence_is_reported():
    assert om.from_velocity(dataset(lambda x, y: (x, -y), x=LINE, y=LINE)).divergence < 1e-12
    with pytest.warns(om.MixingWarning, match="far from divergence-free"):
        assert om.from_velocity(dataset(lambda x, y: (x, 0), x=LINE, y=LINE)).divergence == pytest.approx(1)


def test_volume_is_kept_where_the_divergence_does_not_matter():
    assert om.from_velocity(
        dataset(lambda x, y: (np.sin(3 * y + x), -np.sin(3 * y + x) / 3), x=LINE, y=LINE)
    ).keeps_volume
    assert om.from_velocity(dataset(lambda x, y: (1 + x / 1000, 0), x=LINE, y=LINE)).keeps_volume
    assert not om.from_velocity(dataset(lambda x, y: (1 + y + x / 8, 0), x=LINE, y=LINE)).keeps_volume


def test_the_double_gyre_from_csv_and_netcdf(tmp_path):
    """Data 1/64 apart in space and 1/32 of a period in time, on boxes of side 1/64."""
    export(om.double_gyre(), tmp_path / "gyre.csv")
    om.read_velocity(tmp_path / "gyre.csv").to_netcdf(tmp_path / "gyre.nc")
    expected = relative_mix_norm(om.ulam(om.double_gyre(), 1 / 64))
    for name, method in [("gyre.csv", "sampling"), ("gyre.nc", "conservative")]:
        flow = om.from_velocity(tmp_path / name, period=2, incompressible=method == "conservative")
        chain = om.ulam(flow, 0.01 / 64, 36, 2 / 64, method=method)
        assert relative_mix_norm(chain) == pytest.approx(expected, rel=0.03)


def test_the_peninsulas_stream_function_is_constant_along_paths(public_data):
    flow, stored = (
        om.from_velocity(public_data / "peninsula" / "*.nc"),
        xr.load_dataset(public_data / "peninsula" / "peninsulaP.nc"),
    )
    stream = RegularGridInterpolator((stored.x.values, stored.y.values), stored.P.squeeze().values.T.astype(float))
    start = np.c_[np.full(9, 3000), np.linspace(5000, 45_000, 9)]
    for time in (20_000, 40_000, 60_000):
        assert np.abs(stream(flow.advect(start, 0, time)) / stream(start) - 1).max() < 0.002


def test_the_agulhas_current(public_data):
    data = om.read_velocity(public_data / "globcurrent" / "*.nc")
    flow, points = om.from_velocity(data, lag="2 days"), np.array([[30, -33], [26, -36], [21, -37.5], [32, -36]])
    assert np.abs(flow.advect(points, 86400, 6 * 86400) - scipy_paths(data, points, 86400, 6 * 86400)).max() < 0.01

    coastal = np.random.default_rng(0).uniform((25, -36), (32, -30.2), (2000, 2))
    end = coastal[flow.is_fluid(coastal.T)].T.copy()
    flow.mover(0, 20 * 86400, flow.step_size(None))(end)
    assert flow.is_fluid(end).all() and not flow.is_fluid(np.array([[24.0], [-32.0]]))


@pytest.fixture
def reads(monkeypatch):
    """Keeps every series on disk, and lists the snapshots that are read, with their shapes."""
    found = []
    read = Series.read

    def watched(series, number, window=None):
        frame = read(series, number, window)
        found.append((number, frame.shape))
        return frame

    monkeypatch.setattr(velocity, "HELD", 0)
    monkeypatch.setattr(Series, "read", watched)
    return found


def swaying():
    data = dataset(lambda t, x, y: (0.1, 0.03 * np.sin(t + 3 * x)), t=np.arange(60.0), x=LINE, y=LINE)
    return data.where((abs(data.x - 0.4) > 0.03) | (abs(data.y - 0.4) > 0.03))


@pytest.mark.parametrize("incompressible", [False, True])
def test_a_large_series_is_read_as_needed(incompressible, tmp_path, request):
    for number in range(6):
        swaying().isel(t=slice(10 * number, 10 * number + 10)).to_netcdf(tmp_path / f"{number}.nc")
    options = {"lag": 2, "bounds": ((0.2, 0.6), (0.2, 0.6)), "incompressible": incompressible}
    expected = om.ulam(om.from_velocity(swaying(), **options), 0.025, 16, 0.2, t0=19).matrix

    reads = request.getfixturevalue("reads")
    flow = om.from_velocity(tmp_path / "*.nc", **options)
    assert len(reads) <= 8
    reads.clear()
    assert abs(om.ulam(flow, 0.025, 16, 0.2, t0=19).matrix - expected).max() < 1e-12
    assert reads == [(number, (9, 9, 2)) for number in (19, 20, 21)]


def test_frames_are_not_kept_past_the_budget(reads, monkeypatch):
    monkeypatch.setattr(frames, "_CACHE_BYTES", 0)
    flow = om.from_velocity(swaying(), lag=1)
    for t0 in (1, 2, 3, 1):
        flow.advect([0.1, 0.1], t0)
    assert [number for number, _ in reads[8:]] == [1, 2, 3, 4, 1, 2]


def test_a_gap_outside_the_sampled_frames_is_filled_and_reported(reads):
    data = swaying()
    data.u[3, 2, 2] = np.nan
    with pytest.warns(om.MixingWarning, match="Snapshot 3 .* lacks 1 vectors"):
        assert om.from_velocity(data, lag=1).advect([0.1, 0.1], 3)[0] == pytest.approx(0.2)


def test_zeros_are_land_by_path_and_as_a_dataset(tmp_path):
    data = dataset(lambda x, y: (y > 0.2, 0), x=LINE, y=LINE).astype(float)
    data.to_netcdf(tmp_path / "strip.nc")
    point = np.array([[0.5], [0.1]])
    for source in (data, tmp_path / "strip.nc"):
        assert not om.from_velocity(source).is_fluid(point)
        assert om.from_velocity(source, zeros="fluid").is_fluid(point)
        assert om.from_velocity(om.read_velocity(source, zeros="fluid")).is_fluid(point)
