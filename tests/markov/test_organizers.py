import numpy as np
import pytest
import xarray as xr

import openmix as om

CHANNEL = ((0, 2), (0, 1))
SQUARE = ((0, 1), (0, 1))


def poiseuille(period):
    return om.channel("0", background="3*y*(1 - y)", length=2, period=period)


def slanted_data(outside):
    """Poiseuille flow in a channel that climbs across the grid, with this value in the walls."""
    x, y = np.meshgrid(np.linspace(0, 2, 65), np.linspace(0, 1, 33), indexing="ij")
    across = (y - 0.3 - 0.2 * x) / 0.25
    u = np.where(abs(across) <= 1, 1 - across**2, outside)
    data = xr.Dataset({"u": (("x", "y"), u), "v": (("x", "y"), 0.2 * u)}, {"x": x[:, 0], "y": y[0]})
    return om.from_velocity(data, lag=0.2)


def assert_has_only_walls(chain):
    assert chain.saddles() == []
    with pytest.warns(om.MixingWarning, match="tail is algebraic"):
        assert np.isnan(chain.escape_rate())


@pytest.mark.parametrize("method", ["sampling", "area", "conservative"])
@pytest.mark.parametrize("period", [0.02, 1, 4])
def test_plane_poiseuille_flow(method, period):
    assert_has_only_walls(om.ulam(poiseuille(period), 1 / 16, method=method))


@pytest.mark.filterwarnings("ignore:.*stranded")
@pytest.mark.parametrize("method", ["sampling", "conservative"])
@pytest.mark.parametrize(
    ("make", "box_size"),
    [
        (lambda: om.channel("0", background="y"), 1 / 16),
        (lambda: om.channel(velocity=("0", "0", "0"), background="16*y*(1 - y)*z*(1 - z)", length=1), 1 / 8),
        (lambda: om.from_function(lambda x, y, t: (3 * y * (1 - y), 0 * y), CHANNEL, period=0.1), 1 / 16),
        (lambda: om.from_function(lambda x, y, t: (0 * x, x * (x - 2)), CHANNEL, period=0.5), 1 / 16),
        (lambda: slanted_data(np.nan), 1 / 32),
        (lambda: slanted_data(0), 1 / 32),
    ],
    ids=["Couette", "duct", "window", "downward", "masked data", "data with zeros"],
)
def test_other_no_slip_walls(make, box_size, method):
    assert_has_only_walls(om.ulam(make(), box_size, method=method))


@pytest.mark.parametrize("period", [0.05, 0.5])
def test_swirl_does_not_carry_fluid_along_a_wall(period):
    radius = "((y - 0.5)^2 + (z - 0.5)^2)"
    swirl = ("0", "4*(0.5 - z)", "4*(y - 0.5)")
    pipe = om.channel(velocity=swirl, background=f"2 - 8*{radius}", fluid=f"{radius} < 0.25", length=1, period=period)
    assert_has_only_walls(om.ulam(pipe, 1 / 10))

    cell = ("0", "sin(pi*y)*cos(pi*z)", "-cos(pi*y)*sin(pi*z)")
    duct = om.channel(velocity=cell, background="16*y*(1 - y)*z*(1 - z)", length=1, period=period)
    assert_has_only_walls(om.ulam(duct, 1 / 10))


def test_a_period_so_short_that_balancing_joins_all_boxes():
    flow = om.from_function(lambda x, y, t: (3 * y * (1 - y), 0 * y), CHANNEL, period=0.005)
    assert_has_only_walls(om.ulam(flow, 1 / 16))


def test_a_stored_chain_behaves_alike(tmp_path):
    om.ulam(poiseuille(1), 1 / 8).save(tmp_path / "chain.nc")
    assert_has_only_walls(om.load(tmp_path / "chain.nc"))


@pytest.mark.parametrize("method", ["sampling", "conservative"])
def test_a_slow_stream_that_slips_has_no_saddle_and_no_tail(method):
    wavy = om.from_function(lambda x, y, t: (1 + 0 * x, 0.3 * np.sin(3 * x)), CHANNEL, period=0.01)
    for flow in (wavy, om.channel("0", background="1 + 3*y", period=0.01)):
        chain = om.ulam(flow, 1 / 16, method=method)
        assert chain.matrix.diagonal().any()
        assert chain.saddles() == [] and chain.escape_rate() == np.inf


@pytest.mark.parametrize("bounds", [((-1, 1), (-1, 1)), SQUARE], ids=["in the middle", "in a corner"])
@pytest.mark.parametrize("stretch", [1.25, 2, 5])
def test_a_hyperbolic_point_stays(bounds, stretch):
    flow = om.from_map(lambda x, y: (stretch * x, y / stretch), bounds)
    chain = om.ulam(flow, 1 / 16, method="sampling", layout="midpoint")
    assert chain.saddles()[0].eigenvalue == pytest.approx(1 / stretch)
    assert chain.escape_rate() == pytest.approx(np.log(stretch))


@pytest.mark.parametrize("period", [0.1, 0.5])
def test_a_stagnation_point_in_the_corner_of_a_cube_stays(period):
    flow = om.from_function(lambda x, y, z, t: (x / 2, -y, z / 2), [(0, 1)] * 3, period)
    assert om.ulam(flow, 1 / 6).escape_rate() / period == pytest.approx(1, rel=0.25)


def test_a_line_of_repelling_points_is_no_wall():
    chain = om.ulam(om.from_map(lambda x, y: (2 * x, y), SQUARE), 1 / 16, method="sampling")
    assert chain.escape_rate() == pytest.approx(np.log(2))


def test_stirring_between_no_slip_walls_keeps_its_saddle():
    stream = "-0.8*sin(pi*x/2)^2*sin(pi*y)^2*sin(pi*x + sin(2*pi*t))"
    flow = om.channel(stream, background="3*y*(1 - y)", length=2)
    chain = om.ulam(flow, 1 / 32, method="area")

    assert len(np.flatnonzero(chain.matrix.diagonal())) > 100 and len(chain.saddles()) < 5
    assert chain.saddles()[0].boxes.sel(y=slice(0.25, 0.75)).sum() > 50
    with pytest.warns(om.MixingWarning, match="algebraic"):
        assert np.isnan(chain.escape_rate())


def test_an_island_between_no_slip_walls_stays():
    flow = om.channel("0.2*sin(pi*y)*exp(-30*((x - 1)^2 + (y - 0.5)^2))", background="y*(1 - y)", length=2)
    island = om.ulam(flow, 1 / 32, method="area").saddles()[0]
    assert island.eigenvalue > 0.95 and island.boxes.sel(x=1, y=0.55, method="nearest")


def test_diffusion_takes_fluid_off_the_wall():
    chain = om.ulam(poiseuille(1), 1 / 8, method="sampling", diffusivity=0.01)
    radius = np.abs(np.linalg.eigvals(chain.matrix.toarray())).max()
    assert chain.escape_rate() == pytest.approx(-np.log(radius), rel=1e-4)  # so skew a matrix costs both some digits


@pytest.mark.parametrize(
    ("mixer", "across"),
    [
        (om.double_gyre(), 4),
        (om.double_gyre(0.17, 0), 16),
        (om.double_gyre(2, 0, 0.1), 64),
        (om.lid_driven_cavity(), 4),
        (om.lid_driven_cavity(), 32),
    ],
    ids=repr,
)
def test_walls_that_slip_lose_no_class(mixer, across):
    named = om.ulam(mixer, mixer.box_size * 128 / across, samples=16)
    unnamed = om.Chain.assemble(named.matrix.copy(), named.partition, named.openings)
    classes = om.Chain(named.matrix).saddles()

    for chain in (named, unnamed):
        assert [saddle.size for saddle in chain.saddles()] == [saddle.size for saddle in classes]
        assert not np.isnan(chain.escape_rate())
