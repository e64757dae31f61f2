"""Transition paths, against closed forms, deeptime and walkers that are followed one by one."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import openmix as om
from openmix.core.grid import EARTH


def marks(states, *members):
    return np.isin(np.arange(states), members)


def walk(states, up, absorbing=False):
    matrix = sparse.diags_array([1 - up, up], offsets=[-1, 1], shape=(states, states)).tolil()
    matrix[0, 0], matrix[-1, -1] = 1 - up, up
    if absorbing:
        matrix[[0, -1]] = 0
        matrix[0, 0] = matrix[-1, -1] = 1
    return om.Chain(matrix)


def random_matrix(rng, states):
    """Irreducible, since it holds a cycle, and not reversible."""
    matrix = rng.random((states, states)) * (rng.random((states, states)) < 0.2) + np.roll(np.eye(states), 1, axis=1)
    return matrix / matrix.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("absorbing", [False, True])
@pytest.mark.parametrize(("states", "up"), [(11, 0.6), (60, 0.3), (200, 0.55), (3000, 0.499)])
def test_the_committor_of_a_biased_walk_is_the_gamblers_ruin(states, up, absorbing):
    paths = walk(states, up, absorbing).transition_paths(marks(states, 0), marks(states, states - 1))

    odds = (1 - up) / up
    ruin = (1 - odds ** np.arange(states)) / (1 - odds ** (states - 1))
    assert abs(paths.forward - ruin).max() < 1e-8
    if absorbing:
        assert paths.rate == 0
        return

    at_start = 1 / (odds ** -np.arange(states)).sum()
    assert float(paths.rate) == pytest.approx(at_start * up * ruin[1], rel=1e-6, abs=0)
    assert abs(paths.backward - (1 - ruin)).max() < 1e-8  # the walk is reversible


@pytest.mark.parametrize("states", [8, 60, 300])
def test_committors_and_rates_equal_those_of_deeptime(states, rng):
    msm = pytest.importorskip("deeptime.markov.msm", reason="deeptime has no wheels for Linux on ARM")
    matrix = random_matrix(rng, states)
    model = msm.MarkovStateModel(matrix)
    theirs = model.reactive_flux([0, 3], [5, 6])

    ours = om.Chain(matrix).transition_paths(marks(states, 0, 3), marks(states, 5, 6))
    assert np.allclose(ours.forward, theirs.forward_committor, rtol=0, atol=1e-10)
    assert np.allclose(ours.backward, theirs.backward_committor, rtol=0, atol=1e-10)
    assert float(ours.rate) == pytest.approx(theirs.total_flux, rel=1e-9)
    assert np.allclose(ours.current, theirs.gross_flux.sum(axis=1), rtol=0, atol=1e-12)

    under_way = model.stationary_distribution * theirs.forward_committor * theirs.backward_committor
    assert np.allclose(ours.density, states * under_way)


@given(st.integers(0, 10**6), st.integers(3, 12))
def test_in_a_closed_chain_as_much_goes_back_as_forth(seed, states):
    chain = om.Chain(random_matrix(np.random.default_rng(seed), states))
    forth = chain.transition_paths(marks(states, 0), marks(states, 2))
    back = chain.transition_paths(marks(states, 2), marks(states, 0))
    assert float(forth.rate) == pytest.approx(float(back.rate))
    assert np.allclose(forth.forward + back.forward, 1)
    assert np.allclose(forth.backward + back.backward, 1)


def followed(matrix, entry, a, b, rng, walkers=60_000):
    """Follow walkers from their entry until they leave. Returns their journeys, visits, and visits on a journey."""
    states = len(matrix)
    thresholds = matrix.cumsum(axis=1)
    here = rng.choice(states, walkers, p=entry / entry.sum())
    history = []
    while (here < states).any():
        history.append(here)
        inside = here < states
        here = here.copy()
        here[inside] = (thresholds[here[inside]] < rng.random((inside.sum(), 1))).sum(axis=1)

    history = np.array(history)
    in_a, in_b = np.append(a, False)[history], np.append(b, False)[history]
    from_a, to_b = in_a.copy(), in_b.copy()
    for step in range(1, len(history)):
        from_a[step] |= from_a[step - 1] & ~in_b[step]
        to_b[-step - 1] |= to_b[-step] & ~in_a[-step - 1]

    def visits(counted):
        return np.bincount(history[counted & (history < states)], minlength=states) / walkers

    journeys = (in_a[:-1] & to_b[1:]).sum() / walkers
    return journeys, visits(True), visits(to_b), visits(from_a), visits(from_a & to_b)


def test_an_open_matrix_agrees_with_walkers_that_are_put_back_evenly(rng):
    matrix = random_matrix(rng, 12) * rng.uniform(0.7, 1, (12, 1))
    a, b = marks(12, 0, 1), marks(12, 7)
    paths = om.Chain(matrix).transition_paths(a, b)

    journeys, visits, to_b, from_a, under_way = followed(matrix, np.ones(12), a, b, rng)
    assert float(paths.rate) == pytest.approx(journeys / visits.sum(), rel=0.02)
    assert np.allclose(paths.forward, to_b / visits, atol=0.015)
    assert np.allclose(paths.backward, from_a / visits, atol=0.015)
    assert np.allclose(paths.density, under_way / visits.mean(), atol=0.01)


def test_an_open_mixer_agrees_with_walkers_from_its_inlet(rng):
    chain = om.ulam(om.double_gyre(), 1 / 4)
    x, y = (axis.values.ravel() for axis in xr.broadcast(chain.trapped().x, chain.trapped().y))
    paths = chain.transition_paths(lambda x, y: (x < 0.5) & (y > 0.5), lambda x, y: (x > 1.5) & (y < 0.5))

    a, b = (x < 0.5) & (y > 0.5), (x > 1.5) & (y < 0.5)
    journeys, visits, to_b, from_a, under_way = followed(chain.matrix.toarray(), 1.0 * (x < 0), a, b, rng)
    assert float(paths.rate) == pytest.approx(0.5 * journeys, rel=0.02)  # the channel's flux is 0.5
    assert np.allclose(paths.forward.values.ravel(), to_b / visits, atol=0.025)
    assert np.allclose(paths.backward.values.ravel(), from_a / visits, atol=0.025)
    assert np.allclose(paths.density.values.ravel(), under_way * (x < 0).sum(), atol=0.03)


@pytest.mark.parametrize("method", ["conservative", "sampling"])
@pytest.mark.parametrize("period", [1 / 32, 0.25])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_rate_and_current_are_in_the_flows_units(dim, period, method):
    bounds = ((0, 6), (0, 2), (0, 1.5))[:dim]
    stream = om.from_function(lambda *place: (4, 0, 0)[:dim], bounds, period)
    paths = om.ulam(stream, 0.5, 4**dim, period / 2, method=method, layout="midpoint").transition_paths("left", "right")

    assert float(paths.rate) == pytest.approx(4 * np.prod([high for _, high in bounds[1:]]))
    assert np.allclose(paths.density, 1)
    assert np.allclose(paths.current.sel(component="x"), 4)
    assert np.allclose(paths.current.drop_sel(component="x"), 0)


def test_the_current_crosses_a_seam_the_short_way():
    ring = om.from_function(lambda x, y, t: (1, 0), ((0, 4), (0, 1)), 0.25, wrap="x")
    paths = om.ulam(ring, 0.25, 4, 0.25).transition_paths(
        lambda x, y: abs(x - 2.5) < 0.5, lambda x, y: abs(x - 1.5) < 0.5
    )

    assert float(paths.rate) == pytest.approx(1)
    assert np.allclose(paths.current.sel(component="x").isel(x=[0, 1, -2, -1]), 1)


@pytest.fixture(scope="module")
def junction():
    """Inflow from above and below turns left and right. The origin parts it 1 : 2, and the two inlets 1 : 3."""
    corner = om.from_function(lambda x, y, t: (x, -y), ((-1, 2), (-0.5, 1.5)), 0.2)
    return om.ulam(corner, 1 / 8, 36, 0.05)


def test_named_openings_carry_their_flux(junction):
    paths = junction.transition_paths("top", "right")
    assert float(paths.rate) == pytest.approx(2 * 1.5, rel=0.01)

    within = paths.sel(x=slice(0.3, 1.5), y=slice(0.3, 1.1))
    assert np.allclose(within.current.sel(component="x") / within.x, 1, atol=0.1)
    assert np.allclose(within.current.sel(component="y") / within.y, -1, atol=0.1)
    assert paths.density.sel(x=slice(None, -0.2)).max() < 0.01

    both = junction.transition_paths({"top": 1, "bottom": lambda x, y: x > 1}, "right")
    assert float(both.rate) == pytest.approx(2 * 1.5 + 0.5, rel=0.01)
    upper = junction.transition_paths("top", {"right": lambda x, y: y > 0.25})
    assert float(upper.rate) == pytest.approx(2 * 1.25, rel=0.03)


def test_a_stored_chain_gives_the_same_paths(junction, tmp_path):
    junction.save(tmp_path / "chain.nc")
    paths = om.load(tmp_path / "chain.nc").transition_paths("top", "left")
    xr.testing.assert_identical(paths, junction.transition_paths("top", "left"))
    paths.to_netcdf(tmp_path / "paths.nc")


def test_a_duct_with_partial_boxes_carries_its_flux():
    pipe = om.channel(
        velocity=("0", "0", "0"), background="1 - y^2 - z^2", length=3, walls=((-1, 1), (-1, 1)), fluid="y^2 + z^2 < 1"
    )
    paths = om.ulam(pipe, 1 / 4, step=0.5).transition_paths({"inlet": om.stripes(2)}, "outlet")
    assert float(paths.rate) == pytest.approx(np.pi / 4, rel=0.02)
    assert paths.density.isel(y=0, z=0).isnull().all()


@pytest.mark.parametrize("method", ["conservative", "sampling"])
def test_on_the_sphere_the_units_are_metres_and_seconds(method):
    lon, lat = np.linspace(0, 8, 17), np.linspace(56, 64, 17)
    east = np.full((17, 17), 0.5)
    east[lat > 62.1] = np.nan  # land begins half way to the next node, at 62.25
    data = xr.Dataset(
        {"u": (("lat", "lon"), east, {"units": "m/s"}), "v": (("lat", "lon"), 0 * east, {"units": "m/s"})},
        {"lon": ("lon", lon, {"units": "degrees_east"}), "lat": ("lat", lat, {"units": "degrees_north"})},
    )
    chain = om.ulam(om.from_velocity(data, lag="1 day"), 0.25, 36, 86400 / 4, method=method, layout="midpoint")
    paths = chain.transition_paths("left", "right")

    assert float(paths.rate) == pytest.approx(0.5 * EARTH * np.radians(6.25), rel=0.02)
    assert np.allclose(paths.current.sel(component="x", x=slice(2, 6), y=slice(56, 61)), 0.5, rtol=0.05)


def test_tracks_with_unvisited_boxes(rng):
    starts = rng.uniform((-0.5, 0), (4, 1), (100_000, 2))
    with pytest.warns(om.MixingWarning, match="no data"):
        chain = om.from_trajectories(starts, starts + np.array([0.3, 0]), box_size=0.25, bounds=((0, 4), (0, 2)), lag=2)
    paths = chain.transition_paths("left", "right")

    assert float(paths.rate) == pytest.approx(0.15, rel=0.03)
    assert float(paths.current.sel(component="x").mean()) == pytest.approx(0.15, rel=0.03)
    assert paths.forward.sel(y=slice(1, 2)).isnull().all()


def test_a_dead_zone_is_on_no_path():
    chain = om.Chain([[0, 0.5, 0.25, 0], [0, 0, 0.5, 0.5], [0, 0, 1, 0], [0, 0, 0, 0]])
    paths = chain.transition_paths(marks(4, 0), marks(4, 3))
    assert np.allclose(paths.forward, [0, 0.5, 0, 1])
    assert np.isfinite(paths.to_dataarray()).all()


def test_a_start_that_empties_for_good_is_reported():
    chain = om.Chain([[0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0, 1]])
    with pytest.warns(om.MixingWarning, match="no fluid is left in a"):
        paths = chain.transition_paths(marks(3, 0), marks(3, 2))
    assert np.allclose(paths.forward, [0, 0.5, 1])


def test_paths_too_rare_to_resolve_are_reported():
    with pytest.warns(om.MixingWarning, match="too rare"):
        paths = walk(3000, 0.4).transition_paths(marks(3000, 0), marks(3000, 2999))
    assert abs(paths.forward - 1.5 ** (np.arange(3000.0) - 2999)).max() < 1e-8


def test_a_period_too_long_to_show_a_direction_is_reported():
    chain = om.ulam(om.from_function(lambda x, y, t: (2, 0), ((0, 1), (0, 1))), 1 / 4, 16, 0.1)
    with pytest.warns(om.MixingWarning, match="no direction"):
        assert float(chain.transition_paths("left", "right").rate) == pytest.approx(2)


@pytest.mark.parametrize(
    ("a", "b", "message"),
    [
        (lambda x, y: x < 1, lambda x, y: x > 0.5, "overlap in 128 boxes"),
        (lambda x, y: x < -9, "outlet", "a is empty"),
        ("inlet", {"outlet": lambda x, y: y > 9}, "b is empty"),
        ("inlet", {}, "b is empty"),
        (lambda x, y: x > 2.2, lambda x, y: x < -0.2, "No fluid ever gets from a to b"),
        ("outlet", "inlet", "An opening in a is 'outlet'"),
        ([0, 1], "outlet", "a has shape"),
        (0, 5, "marks no set"),
        (None, "outlet", "not real numbers"),
        (lambda x, y: np.nan * x, "outlet", "NaN"),
    ],
)
def test_bad_sets_are_refused(coarse, a, b, message):
    with pytest.raises((ValueError, TypeError), match=message):
        coarse.transition_paths(a, b)


def test_sets_in_separate_classes_and_names_without_openings_are_refused():
    chain = om.Chain(np.kron(np.eye(2), np.full((2, 2), 0.5)))
    with pytest.raises(ValueError, match="No fluid ever gets"):
        chain.transition_paths(marks(4, 0), marks(4, 3))
    with pytest.raises(ValueError, match="this chain has none"):
        chain.transition_paths("left", marks(4, 3))
