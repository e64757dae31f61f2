"""Passages against closed forms and plain particle tracing."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import eigh

import openmix as om

STORED = Path(__file__).parent / "stored" / "passage-v1.nc"


def upper(x, y, *_):
    return y > 0


def round_pipe(velocity=("0", "0", "0"), length=8):
    walls = ((-1, 1), (-1, 1))
    return om.channel(
        velocity=velocity, background="2*(1 - y^2 - z^2)", length=length, walls=walls, fluid="y^2 + z^2 < 1"
    )


def graetz(spread, rings=150):
    """The coefficient of variation of a pipe fed half and half, at x D / (U R^2), by its eigenmodes."""
    edges = np.linspace(0, 1, rings + 1)
    radius = (edges[1:] + edges[:-1]) / 2
    flux = 2 * (1 - radius**2) * radius / rings
    difference = np.diff(np.eye(rings), axis=0)
    radial = difference.T @ np.diag(edges[1:-1] * rings) @ difference

    variance = 0
    for order in range(1, 40, 2):
        rates, modes = eigh(radial + np.diag(order**2 / radius / rings), np.diag(flux))
        surviving = np.exp(-2 * np.outer(spread, rates)) @ (flux @ modes) ** 2 / flux.sum()
        variance += 2 / (np.pi * order) ** 2 * surviving
    return 2 * np.sqrt(variance)


def plug_variation(spread):
    """The same for plug flow between walls, at D t / width^2."""
    orders = np.arange(1, 200, 2)
    return np.sqrt((8 / (np.pi * orders) ** 2 * np.exp(-2 * (np.pi * orders) ** 2 * spread)).sum())


@pytest.fixture(scope="module")
def pipe():
    return om.passage(round_pipe(), box_size=1 / 12, samples=16)


@pytest.fixture(scope="module")
def swirl():
    flow = round_pipe(("0", "-z*(1 - y^2 - z^2)*(1 + y^2 + z^2)", "y*(1 - y^2 - z^2)*(1 + y^2 + z^2)"), length=4)
    return om.passage(flow, box_size=1 / 16, samples=8, stations=[2])


@pytest.fixture(scope="module")
def plug():
    return om.passage(om.channel("0", length=2, walls=(-0.5, 0.5)), 1 / 64, 256, diffusivity=0.005)


@pytest.fixture(scope="module")
def corner():
    """Flow towards a stagnation point: in by the top, and out by both sides."""
    flow = om.from_function(
        lambda x, y, t: (x, -y), ((-1, 2), (0, 1)), inlets={"a": ((-1, 0.5), (1, 1.1)), "b": ((0.5, 2), (1, 1.1))}
    )
    return om.passage(flow, box_size=1 / 16, samples=64)


@pytest.mark.parametrize("copies", [1, 4])
def test_poiseuille_times_follow_the_closed_form(pipe, copies):
    times = om.residence_distribution(pipe.repeated(copies))
    theta = np.maximum(times.time / (8 * copies), 0.5)
    assert pipe.lost < 1e-5
    assert np.abs(times.F - (1 - 1 / (4 * theta**2))).max() < (0.01 if copies == 1 else 0.03)
    assert times["mean"] == pytest.approx(8 * copies, rel=0.01)
    assert times.nominal == pytest.approx(8 * copies, rel=0.002)
    assert times.E.integrate("time") == pytest.approx(1, abs=0.005)


def test_diffusion_in_a_pipe_follows_graetz_far_below_the_noise_of_counting():
    passage = om.passage(round_pipe(length=64), box_size=1 / 16, samples=8, diffusivity=1 / 64)
    along = passage.along(upper)
    truth = graetz(along.distance.values[1:] / 64)
    assert np.abs(along.coefficient_of_variation[1:] - truth).max() < 0.02
    assert om.coefficient_of_variation(passage.outlet(upper)) == pytest.approx(truth[-1], abs=0.002)
    assert truth[-1] < 0.02  # 16 paths a box would leave 0.25
    assert not along.extrapolated
    assert graetz([along.mixing_length.item() / 64])[0] == pytest.approx(0.05, abs=0.005)


@pytest.mark.parametrize(("distance", "turn"), [(2, 1), (4, 2)])
def test_a_swirl_turns_each_ring_by_its_own_angle(swirl, distance, turn):
    field = swirl.section(upper, distance)
    angle = turn * (1 + field.y**2 + field.z**2)
    truth = field.y * np.cos(angle) + field.z * np.sin(angle) > 0
    assert om.mean(abs(field - truth)) < 0.02


def test_the_matrix_is_the_outlet(swirl):
    inlet, outlet = swirl.inlet(upper), swirl.outlet(upper)
    feed, entering = (part.values[inlet.notnull().values] for part in (inlet, inlet.weight))
    pattern, leaving = (part.values[outlet.notnull().values] for part in (outlet, outlet.weight))
    assert swirl.matrix.sum(axis=1) == pytest.approx(1)
    assert (entering * feed) @ swirl.matrix / leaving == pytest.approx(pattern)


def test_the_weights_are_the_flux(swirl):
    weight = swirl.outlet(1).weight
    truth = np.maximum(1 - weight.y**2 - weight.z**2, 0)
    assert abs(weight - truth / truth.sum()).sum() < 0.03


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(1, 3))
def test_any_feed_keeps_its_mass_and_its_range(swirl, seed, copies):
    passage = swirl.repeated(copies)
    feed = np.random.default_rng(seed).uniform(20, 80, passage.inlet(1).shape)
    outlet = passage.outlet(feed)
    assert om.mean(outlet) == pytest.approx(om.mean(passage.inlet(feed)), rel=1e-9)
    assert 20 <= outlet.attrs["feed"][0] <= outlet.min() <= outlet.max() <= outlet.attrs["feed"][1] <= 80


def test_repeats_and_the_extrapolated_length_follow_the_series(plug):
    for copies in (1, 5):
        variation = om.coefficient_of_variation(plug.repeated(copies).outlet(upper))
        assert variation == pytest.approx(plug_variation(0.02 * copies), rel=0.03)

    along = plug.along(om.stripes(2))
    assert along.extrapolated
    assert plug_variation(0.01 * along.mixing_length.item()) == pytest.approx(0.05, abs=0.008)


def test_without_stirring_or_diffusion_no_length_mixes(pipe):
    assert pipe.along(upper).mixing_length == np.inf


def test_several_openings(corner):
    # Paths keep x y, so what enters at x in (0.5, 2) leaves on the right, above y = 0.25.
    right = corner.outlet({"b": 1}, "right")
    assert om.mean(abs(right - (right.y > 0.25))) < 0.01
    assert corner.outlet({"b": 1}, "left").max() == 0
    assert om.mean(corner.outlet({"a": 2, "b": lambda x, y: x})) == pytest.approx(1.625, abs=0.005)
    assert om.residence_distribution(corner, {"b": 1})["mean"] == pytest.approx(1 - np.log(4) / 3, abs=0.005)


def test_a_bend_is_measured_along_the_paths():
    def round_the_origin(x, y, t):
        return np.array([-y, x]) * np.maximum(1 - 4 * (np.hypot(x, y) - 2) ** 2, 0)

    bend = om.from_function(round_the_origin, ((0, 3), (0, 3)))
    passage = om.passage(bend, 1 / 16, 16, stations=4)
    along = passage.along(lambda x, y: x > 2)
    assert passage.length == pytest.approx(np.pi / 2 * 2.025, rel=0.01)
    assert along.sizes["distance"] == 5
    assert along.coefficient_of_variation.values == pytest.approx(np.sqrt(29 / 35), rel=0.04)


def test_fluid_passes_round_an_obstacle():
    stream = "-a*y*(1 - y^2)^2*exp(1/4 - 4*(x - 3)^2 - 4*y^2)"
    flow = om.channel(
        stream,
        length=6,
        walls=(-1, 1),
        background=1,
        parameters={"a": 1},
        fluid=f"{stream[1:].replace('a*y*', '')} < 1",
    )
    for diffusivity in (0, 0.01):
        passage = om.passage(flow, 1 / 16, 128, diffusivity)
        times = om.residence_distribution(passage)
        assert passage.lost < 1e-3
        assert times.nominal < 5.95
        assert times["mean"] == pytest.approx(times.nominal.item(), rel=0.005)


def test_gridded_data():
    x, y = np.linspace(0, 2, 21), np.linspace(0, 1, 65)
    u = np.outer(np.ones_like(x), 3 * y * (1 - y))
    data = xr.Dataset({"u": (("x", "y"), u), "v": (("x", "y"), 0 * u)}, {"x": x, "y": y})
    times = om.residence_distribution(om.passage(om.from_velocity(data), 1 / 32, 32))
    assert times.F.interp(time=3.2) == pytest.approx(0.578, abs=0.01)


def test_the_best_bands_beat_their_rivals(swirl):
    best = om.best_inlet(swirl, interfaces=1)
    rivals = [om.mix_norm(swirl.outlet(om.stripes(2, axis))) for axis in "yz"]
    assert best.value == pytest.approx(om.mix_norm(swirl.outlet(best)))
    assert best.value == pytest.approx(min(rivals), rel=0.01)
    assert om.best_inlet(swirl, interfaces=3).value < best.value


def test_the_best_spot_in_plug_flow_is_far_from_both_walls(plug):
    spot = om.best_inlet(plug, share=0.1, measure="variance", spot=True)
    assert abs(spot.centre[1]) < 0.25
    assert spot.radius == pytest.approx(0.05, rel=0.05)
    assert spot.values[0] > 1.5 * spot.value


@pytest.mark.parametrize("name", ["swirl", "corner"])
def test_a_passage_survives_storage(name, request, tmp_path):
    passage = request.getfixturevalue(name)
    passage.save(tmp_path / "passage.nc")
    loaded = om.load(tmp_path / "passage.nc")
    xr.testing.assert_identical(loaded.outlet(upper), passage.outlet(upper))
    xr.testing.assert_allclose(loaded.along(upper), passage.along(upper))
    xr.testing.assert_identical(om.residence_distribution(loaded), om.residence_distribution(passage))
    assert (loaded.attrs, loaded.lost) == (passage.attrs, passage.lost)


def test_format_version_1_keeps_opening():
    """The file is `om.passage(round_pipe(), 1 / 4, 4, stations=2)`, with two of its whole paths."""
    passage = om.load(STORED)
    assert passage.length == 8
    assert om.coefficient_of_variation(passage.section(upper, 4)) == pytest.approx(1, abs=0.05)
    assert om.residence_distribution(passage.repeated(2))["mean"] == pytest.approx(16, rel=0.1)


@pytest.mark.parametrize("name", ["swirl", "plug"])
def test_vtk_files_hold_the_sections_and_paths(name, request, tmp_path):
    pyvista = pytest.importorskip("pyvista")
    passage = request.getfixturevalue(name)
    sections, paths = (pyvista.read(file) for file in passage.to_vtk(tmp_path, upper))
    at_inlet = sections["distance"] == 0
    assert np.allclose(sections["concentration"][at_inlet], sections.cell_centers().points[at_inlet, 1] > 0)
    assert paths.bounds[:2] == pytest.approx((0, passage.length))
    assert len(list(tmp_path.iterdir())) == 2


def test_plots(pipe, plug, corner):
    walls = np.array(om.plot.field(pipe.section(upper, 4)).axes.collections[0].get_segments())
    assert np.linalg.norm(walls, axis=2) == pytest.approx(1, abs=1e-3)
    assert om.plot.field(plug.outlet(upper)).get_extent()[2:] == pytest.approx([-0.5, 0.5])
    assert om.plot.field(corner.inlet({"a": 1})).get_array().count() == 2 * corner.matrix.shape[0]
    assert om.plot.decay(plug.along(upper)).axes.lines[-1].get_linestyle() == "--"


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        (lambda: om.double_gyre(), "changes with time"),
        (lambda: om.from_function(lambda x, y, t: (1 + (t > 5), 0), ((0, 1), (0, 1))), "changes with time"),
        (lambda: om.channel("sin(pi*x)*sin(pi*y)", closed=True), "no through-flow"),
        (lambda: om.from_function(lambda x, y, t: (0, 0), ((0, 1), (0, 1))), "does not move"),
        (lambda: om.from_function(lambda x, y, t: (1 + x, 0), ((0, 1), (0, 1))), "keeps its volume"),
        (lambda: om.from_map(lambda x, y: (x + 0.5, y), ((0, 1), (0, 1))), "no cross-section"),
    ],
)
def test_flows_without_a_passage(flow, message):
    with pytest.raises(ValueError, match=message):
        om.passage(flow())


def test_balancing_does_not_hide_a_flow_that_squeezes():
    flow = om.from_function(lambda x, y, t: (1, -np.sin(np.pi * y) / 2), ((0, 1), (0, 1)))
    with pytest.warns(om.MixingWarning, match="Balancing moved"):
        om.passage(flow, 1 / 16, 64)


def test_bad_arguments(pipe, corner):
    cases = {
        "Did you mean 'left'": lambda: pipe.outlet({"lft": 1}),
        "does not extend along x": lambda: pipe.outlet(om.stripes(2, "x")),
        "arrays x, y, z": lambda: pipe.outlet(lambda x, y: y),
        "NaN": lambda: pipe.outlet(lambda x, y, z: np.log(y)),
        "shape": lambda: pipe.outlet([1, 2]),
        "no dye": lambda: pipe.along(0),
        "No station": lambda: pipe.section(1, 20),
        "do not fit": lambda: corner.repeated(2),
        "under two boxes": lambda: om.passage(round_pipe(), box_size=5),
        "stations reaches": lambda: om.passage(round_pipe(), 1 / 4, stations=[9]),
    }
    for message, call in cases.items():
        with pytest.raises(ValueError, match=message):
            call()
