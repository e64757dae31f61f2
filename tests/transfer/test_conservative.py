"""Balancing imposes the bounds, so most of these test what it does not: patterns and times against other truths."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import openmix as om
from tests.truth import DUCT, blocks, traced_back

WINDOW = ((0, 2), (0, 1))
SQUARE = ((0, 1), (0, 1))


def upper_half(x, y, *z):
    return y > 0.5


def plug(kind, period):
    if kind == "function":
        return om.from_function(lambda x, y, t: (0.5, 0), WINDOW, period)
    return om.channel("0", length=2, background=0.5, period=period)


def assert_conservative(chain, source=upper_half):
    dye = chain.invariant(source)
    assert dye.min() > -1e-6 and dye.max() < 1 + 1e-6
    assert abs(chain.invariant(1) - 1).max() < 1e-6
    assert om.mean(chain.outlet(dye)) == pytest.approx(om.mean(chain.inlet(dye)), abs=1e-8)


@pytest.fixture(scope="module")
def duct():
    return om.ulam(DUCT, 1 / 24, step=0.04)


def test_the_default_is_the_papers_method_for_its_mixers_only():
    assert om.ulam(om.double_gyre(), 1 / 4).attrs["method"] == "sampling"
    assert om.ulam(plug("formula", 1), 1 / 4).attrs["method"] == "conservative"

    area, conservative = (om.ulam(om.double_gyre(), 1 / 8, method=name) for name in ("area", "conservative"))
    assert (area.matrix != conservative.matrix).nnz == 0


def test_the_duct_keeps_its_bounds_with_little_balancing(duct):
    assert_conservative(duct)
    assert 0 < duct.attrs["balancing"] < 0.05 and "moved by balancing" in repr(duct)


def test_the_ducts_outlet_is_its_feed_traced_back(duct):
    line = (np.arange(96) + 0.5) / 96
    exits = np.stack(np.meshgrid(4, line, line, indexing="ij"), axis=-1).reshape(-1, 3)
    start, arrived = traced_back(DUCT, exits)
    flux = (DUCT.velocity(exits)[:, 0] * arrived).reshape(96, 96)
    traced = blocks(flux * (start[:, 1] > 0.5).reshape(96, 96), (4, 4)) / blocks(flux, (4, 4))

    outlet = duct.outlet(duct.invariant(upper_half))
    ours = blocks(outlet.mean("x") * outlet.weight, (4, 4)) / blocks(outlet.weight, (4, 4))
    assert traced.std() > 0.2 and np.abs(ours - traced).mean() < 0.04


def test_the_diffusing_duct_matches_a_random_walk(rng):
    """Walks go backward from the outlet, diffusing after every step, until they are upstream of the mixer."""
    kappa, count, step = 0.002, 20_000, 0.05
    exits = np.column_stack([np.full(count, 4.0), rng.random((count, 2))])
    points, colour, active = exits.copy(), np.zeros(count), np.arange(count)
    while len(active):
        moved = DUCT.advect(points[active], 0, -step, step)
        colour[active] = moved[:, 1] > 0.5
        active, moved = active[moved[:, 0] > 0], moved[moved[:, 0] > 0]
        size = np.array([4, 1, 1])
        points[active] = size - np.abs(size - np.abs(moved + rng.normal(0, np.sqrt(2 * kappa * step), moved.shape)))
    speed = DUCT.velocity(exits)[:, 0]
    flux, dye = (np.histogramdd(exits[:, 1:], 4, [(0, 1)] * 2, weights=w)[0] for w in (speed, speed * colour))

    chain = om.ulam(DUCT, 1 / 16, step=0.05, diffusivity=kappa)
    outlet = chain.outlet(chain.invariant(upper_half))
    ours = blocks(outlet.mean("x") * outlet.weight, (4, 4)) / blocks(outlet.weight, (4, 4))
    assert (dye / flux).std() > 0.1 and np.abs(ours - dye / flux).mean() < 0.02


@pytest.mark.parametrize("period", [0.25, 1, 4, 9])
@pytest.mark.parametrize(("kind", "method"), [("formula", None), ("formula", "area"), ("function", None)])
def test_diffusion_in_plug_flow_does_not_depend_on_the_period(kind, method, period):
    n = np.arange(1, 40, 2)
    series = np.sqrt(np.sum(8 / (np.pi * n) ** 2 * np.exp(-2 * 0.005 * (np.pi * n) ** 2 * 4)))

    chain = om.ulam(plug(kind, period), 1 / 32, step=period / 20, method=method, diffusivity=0.005)
    assert om.coefficient_of_variation(chain.outlet(chain.invariant(upper_half))) == pytest.approx(series, rel=0.005)


@pytest.mark.parametrize("period", [0.25, 1, 5])
@pytest.mark.parametrize("kind", ["formula", "function"])
def test_plane_poiseuille_has_its_residence_times_and_keeps_its_lanes(kind, period):
    flow = om.channel("0", length=2, background="3*y*(1 - y)", period=period)
    if kind == "function":
        flow = om.from_function(lambda x, y, t: (3 * y * (1 - y), 0), WINDOW, period)
    chain = om.ulam(flow, 1 / 32, step=period / 10)

    theta = np.array([0.8, 1, 1.5, 2])
    half_width = np.sqrt(1 - 2 / (3 * theta))
    times = om.residence_distribution(chain, steps=round(10 / period))
    np.testing.assert_allclose(
        np.interp(4 * theta, times.time, times.F), half_width * (3 - half_width**2) / 2, atol=0.015
    )

    outlet = chain.outlet(chain.invariant(upper_half))
    assert om.coefficient_of_variation(outlet) == pytest.approx(1, abs=1e-4)
    assert om.mean(chain.outlet(chain.invariant(lambda x, y: y**2))) == pytest.approx(0.3, abs=0.002)


def test_a_round_pipe_has_its_volume_and_residence_times():
    pipe = om.channel(
        velocity=("0", "0", "0"), background="2*(1 - y^2 - z^2)", walls=((-1, 1), (-1, 1)), fluid="y^2 + z^2 < 1"
    )
    chain = om.ulam(pipe, 1 / 10, step=0.5)
    assert_conservative(chain)

    times, theta = om.residence_distribution(chain, steps=8), np.array([0.7, 1, 2])
    assert times.nominal_time == pytest.approx(2, rel=0.002)
    np.testing.assert_allclose(np.interp(2 * theta, times.time, times.F), 1 - 1 / (4 * theta**2), atol=0.015)


@pytest.mark.parametrize("beta", [0.5, 0.3])
def test_times_in_a_swaying_flow_match_particles(beta, rng):
    mixer = om.double_gyre(beta=beta)
    points = rng.uniform((-beta, 0), (0, 1), (20_000, 2))
    entry, stay = -points[:, 0] / beta, np.full(len(points), np.inf)
    for period in range(1, 12):
        points = mixer.advect(points, locate_ends=True)
        new = (points[:, 0] > 2) & np.isinf(stay)
        stay[new] = period - (points[new, 0] - 2) / beta - entry[new]

    times = om.residence_distribution(om.ulam(mixer, 1 / 48, method="conservative"), steps=9)
    assert len(times.time) > 50
    assert np.abs(times.F - (stay < times.time.values[:, None]).mean(axis=1)).max() < 0.025


def test_a_window_and_a_formula_of_one_flow_agree():
    mixer = om.double_gyre()
    window = om.from_function(lambda x, y, t: mixer.velocity(np.stack([x, y], axis=-1), t).T, WINDOW)
    formula, function = om.ulam(mixer, 1 / 16, method="conservative"), om.ulam(window, 1 / 16, 49, 0.04)
    outlets = [chain.outlet(chain.invariant(upper_half)) for chain in (formula, function)]
    assert outlets[0].shape == outlets[1].shape
    assert np.abs(outlets[0].values - outlets[1].values).mean() < 0.02


def test_the_feed_is_read_where_the_fluid_crosses():
    """Of a slanted stream, two fifths enter by the left side and the rest by the bottom. Some only cuts a corner."""
    chain = om.ulam(om.from_function(lambda x, y, t: (0.2, 0.3), SQUARE, period=2), 1 / 16, step=0.5)
    assert om.mean(chain.outlet(chain.invariant(lambda x, y: y))) == pytest.approx(0.4 * 0.5, abs=1e-6)
    np.testing.assert_allclose(chain.connectivity(), [[0, 1, 0], [2 / 3, 1 / 3, 0]], atol=0.01)

    dye = chain.invariant({"left": 1})
    assert om.mean(chain.outlet(dye)) == pytest.approx(0.4, abs=1e-6)
    with pytest.warns(om.MixingWarning, match="no longer records its feed"):
        assert om.mean(chain.outlet(dye.copy(data=2 * dye.values))) == pytest.approx(0.8, abs=0.02)
    assert chain.outlet(chain.evolve(1, steps=2)).dims == ("step", "x", "y")


def test_dead_volume_does_not_depend_on_the_period():
    """In plug flow the age is x / U, so half the vessel is older than half the nominal time."""
    for kind, period in [("formula", 0.5), ("formula", 3), ("function", 3)]:
        assert om.dead_volume(om.ulam(plug(kind, period), 1 / 16, step=0.5), 0.5) == pytest.approx(0.5, abs=0.02)


@settings(max_examples=15)
@given(st.floats(-1, 1), st.floats(0.1, 1), st.floats(0, 0.4), st.floats(0.1, 3), st.integers(0, 9))
def test_any_incompressible_window_is_conservative(u, v, swirl, period, seed):
    def velocity(x, y, t):
        sway = swirl * np.cos(2 * np.pi * t / period)
        return u + sway * np.sin(3 * x) * np.cos(3 * y), v - sway * np.cos(3 * x) * np.sin(3 * y)

    assert_conservative(om.ulam(om.from_function(velocity, SQUARE, period), 1 / 6, 55, period / 20, seed=seed))


def test_the_open_bakers_map_escapes_at_its_rate():
    baker = om.from_map(lambda x, y: ((x + 2 * (y > 0.5)) / 3, 3 * y - 2 * (y > 0.5)), SQUARE)
    for side in (1 / 81, 1 / 50):
        assert om.ulam(baker, side).escape_rate() == pytest.approx(np.log(1.5), abs=0.01)


@pytest.mark.parametrize("mapping", [lambda x, y: ((2 * x + y) % 1, (x + y) % 1), lambda x, y: (2 * x % 1, y)])
def test_a_closed_map_that_keeps_volume_is_doubly_stochastic(mapping):
    matrix = om.ulam(om.from_map(mapping, SQUARE), 1 / 12).matrix
    np.testing.assert_allclose([matrix.sum(axis=0), matrix.sum(axis=1)], 1, atol=1e-9)


def test_a_map_is_fed_through_the_room_that_it_vacates():
    assert_conservative(om.ulam(om.from_map(lambda x, y: (x + 0.3, y), SQUARE, inlets=((0, 0.3), (0, 1))), 1 / 16))


def test_a_flow_that_expands_is_not_forced_to_keep_volume():
    with pytest.warns(om.MixingWarning, match="does not keep volume"):
        chain = om.ulam(om.from_function(lambda x, y, t: (0.5 + x, 0), SQUARE, 0.3), 1 / 32, step=0.03)
    dye = chain.invariant(1).mean("y")
    np.testing.assert_allclose(dye, 0.5 / (0.5 + dye.x), rtol=0.03)
    assert not chain.attrs["keeps_volume"] and "not volume" in repr(chain)


def test_a_map_that_folds_is_not_forced_either():
    with pytest.warns(om.MixingWarning, match="does not keep volume"):
        chain = om.ulam(om.from_map(lambda x: 4 * x * (1 - x), [(0, 1)]), 1 / 200)
    assert chain.stationary().sel(x=0.5, method="nearest") == pytest.approx(2 / np.pi, rel=0.1)
    with pytest.warns(om.MixingWarning, match="does not keep volume"):
        om.ulam(om.from_map(lambda x, y: (abs(x - 0.5), y), SQUARE), 1 / 16)


def test_a_few_traps_leave_the_other_times_finite():
    """Fluid below y = 0.25 runs into a sink, and the rest passes."""

    def velocity(x, y, t):
        return np.where(y < 0.25, 0.55 - x, 0.25), 0 * x

    with pytest.warns(om.MixingWarning, match="does not keep volume"):
        chain = om.ulam(om.from_function(velocity, SQUARE), 1 / 8, step=0.1)
    with pytest.warns(om.MixingWarning, match="25.0% of the fluid ends in"):
        times = chain.residence_time()
    assert np.isinf(times[:, :2]).all() and times[0, 2:].values == pytest.approx(4)

    with pytest.warns(om.MixingWarning, match="never leaves"):
        curve = om.residence_distribution(chain)
    assert curve.trapped == pytest.approx(0.25 / (0.25 + 0.75 * 0.25), abs=1e-3)
    assert curve.mean_time == pytest.approx(4, rel=0.01) and curve.F[-1] == pytest.approx(1 - curve.trapped.item())


def test_a_poor_matrix_is_not_hidden():
    with pytest.warns(om.MixingWarning, match="Balancing moved"):
        om.ulam(DUCT, 1 / 6, samples=3)
    with pytest.warns(om.MixingWarning, match="strayed|Balancing moved"):
        om.ulam(DUCT, 1 / 6, step=1)


@pytest.mark.parametrize("t0", [0, [0, 1]])
def test_surfaces_are_stored(t0, tmp_path):
    flow = om.from_function(lambda x, y, t: (0.2, 0.3 + 0.1 * (t % 2)), SQUARE, 2, inlets={"süd": "bottom"})
    chain = om.ulam(flow, 1 / 6, step=0.5, t0=t0)
    assert_conservative(chain)

    chain.save(tmp_path / "chain.nc")
    again = om.load(tmp_path / "chain.nc")
    assert again.outlet(again.invariant({"süd": 1})).identical(chain.outlet(chain.invariant({"süd": 1})))
    assert om.residence_distribution(again).identical(om.residence_distribution(chain))
    assert again.connectivity().equals(chain.connectivity())
