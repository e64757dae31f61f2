"""Interpolated paths, against the same particles moved accurately, and against closed forms."""

import numba
import numpy as np
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.polynomial import chebyshev as numpy_chebyshev

import openmix as om
from openmix.transfer.domains import layout_of
from openmix.transfer.paths import chebyshev, choose
from openmix.transfer.paths.moves import moves
from openmix.transfer.settings import Settings

SQUARE = ((0, 1), (0, 1))


def row_error(chain, reference):
    return abs(chain.matrix - reference).sum() / reference.shape[0]


def accurate_matrix(flow, box_size):
    """The paper's 10 x 10 particles in each box, moved with a tenth of the step and counted by NumPy."""
    grid = layout_of(flow, box_size).grid
    within = (np.indices((10, 10)).reshape(2, -1).T + 1) / 11
    corners = np.indices(grid.shape).reshape(2, -1).T
    starts = (grid.lower + (corners[:, None] + within) * grid.sides).reshape(-1, 2)

    index = np.floor((flow.advect(starts, step=1e-3, locate_ends=True) - grid.lower) / grid.sides).astype(int)
    stays = ((index >= 0) & (index < grid.shape)).all(axis=1)
    matrix = np.zeros((grid.states, grid.states))
    np.add.at(matrix, (np.flatnonzero(stays) // 100, np.ravel_multi_index(index[stays].T, grid.shape)), 0.01)
    return matrix


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_polynomial_is_recovered_from_its_nodes(dim):
    rng = np.random.default_rng(dim)
    true = rng.normal(size=[6] * dim)
    value_at = [numpy_chebyshev.chebval, numpy_chebyshev.chebval2d, numpy_chebyshev.chebval3d][dim - 1]
    coefficients = chebyshev.interpolate(value_at(*chebyshev.nodes(6, dim), true), 6, dim)
    assert coefficients == pytest.approx(true.ravel(), abs=1e-12)

    points = rng.uniform(-1, 1, (dim, 300))
    tiles = np.where(np.arange(300) == 170, -1, 0).astype(np.int32)
    values = np.empty((1, 300))
    cube = np.full((1, dim), 3.0), np.full((1, dim), 2.0)
    chebyshev.evaluate(3 + 2 * points, tiles, *cube, coefficients.reshape(1, 1, -1, 6), values)
    assert values[0] == pytest.approx(np.where(tiles, np.nan, value_at(*points, true)), abs=1e-11, nan_ok=True)


@pytest.mark.parametrize(
    ("mixer", "box_size", "saving"),
    [(om.double_gyre(), 1 / 24, 4), (om.double_gyre(alpha=2), 1 / 32, 1.3), (om.lid_driven_cavity(), 1 / 12, 2)],
    ids=["gyre", "alpha=2", "cavity"],
)
def test_rows_are_nearer_the_truth_than_the_papers_from_fewer_paths(mixer, box_size, saving):
    truth = accurate_matrix(mixer, box_size)
    direct = om.ulam(mixer, box_size)
    interpolated = om.ulam(mixer, box_size, paths="interpolated")

    assert interpolated.attrs["paths"] == "interpolated"
    assert direct.attrs["path_count"] == 100 * len(truth)
    assert interpolated.attrs["path_count"] < direct.attrs["path_count"] / saving
    assert row_error(interpolated, truth) < row_error(direct, truth)


def test_only_the_papers_mixers_under_its_method_are_direct_by_default():
    typed = om.channel("-0.5*sin(pi*x)*sin(pi*y)*cos(2*pi*t)")
    assert om.ulam(om.double_gyre(), 1 / 32).attrs["paths"] == "direct"
    assert om.ulam(om.double_gyre(), 1 / 32).attrs["path_error"] is None
    assert om.ulam(om.double_gyre(), 1 / 32, method="conservative").attrs["paths"] == "interpolated"
    assert om.ulam(typed, 1 / 32, method="sampling").attrs["paths"] == "interpolated"
    assert om.ulam(typed, 1 / 32, method="sampling", paths="direct").attrs["paths"] == "direct"


def test_an_unknown_kind_of_paths_is_refused():
    with pytest.raises(ValueError, match="Did you mean 'interpolated'"):
        om.ulam(om.double_gyre(), paths="interpolate")
    with pytest.raises(ValueError, match="paths"):
        om.passage(om.channel("0"), paths=True)


def test_a_saved_chain_remembers_its_paths(tmp_path):
    chain = om.ulam(om.double_gyre(), 1 / 16, paths="interpolated")
    chain.save(tmp_path / "chain.nc")
    loaded = om.load(tmp_path / "chain.nc")
    assert all(loaded.attrs[key] == chain.attrs[key] for key in ("paths", "path_count", "path_error"))


def test_the_matrix_does_not_depend_on_the_threads(all_threads):
    before = numba.get_num_threads()
    many = om.ulam(om.double_gyre(alpha=1), 1 / 32, paths="interpolated")
    numba.set_num_threads(1)
    try:
        one = om.ulam(om.double_gyre(alpha=1), 1 / 32, paths="interpolated")
    finally:
        numba.set_num_threads(before)
    assert (one.matrix != many.matrix).nnz == 0


def test_paths_are_direct_for_maps_diffusion_small_jobs_and_rough_data():
    line = np.linspace(0, 1, 65)
    noise = np.random.default_rng(0).normal(scale=0.2, size=(2, 65, 65))
    data = xr.Dataset({"u": (("x", "y"), 0.5 + noise[0]), "v": (("x", "y"), noise[1])}, {"x": line, "y": line})
    rough = om.from_velocity(data, lag=0.5, incompressible=True)
    shift = om.from_map(lambda x, y: (x + 0.3, y), SQUARE, wrap="xy")

    for flow, options in [
        (shift, {"box_size": 1 / 32}),
        (om.double_gyre(), {"box_size": 1 / 16, "diffusivity": 0.01}),
        (om.double_gyre(), {"box_size": 1 / 4}),
        (rough, {"box_size": 1 / 24, "method": "sampling"}),
    ]:
        asked = om.ulam(flow, paths="interpolated", **options)
        direct = om.ulam(flow, paths="direct", **options)
        assert asked.attrs["paths"] == "direct"
        assert (asked.matrix != direct.matrix).nnz == 0
        assert 0 < direct.attrs["path_count"] <= asked.attrs["path_count"] < 1.1 * direct.attrs["path_count"]


def test_a_function_is_asked_for_far_fewer_velocities():
    asked = []

    def cell(x, y, t):
        asked.append(x.size)
        return -np.sin(np.pi * x) * np.cos(np.pi * y) / 2, np.cos(np.pi * x) * np.sin(np.pi * y) / 2

    chain = om.ulam(om.from_function(cell, SQUARE), 1 / 64, step=0.05)
    by_direct_paths = 64**2 * 100 * 20 * 4
    assert chain.attrs["paths"] == "interpolated"
    assert sum(asked) < by_direct_paths / 8


@pytest.mark.parametrize("wrap", [None, "y"])
def test_a_windows_inflow_and_outflow_are_nearer_the_truth_too(wrap):
    def wave(x, y, t):
        return 0.6 + 0.3 * np.cos(2 * np.pi * y), 0.2 + 0.3 * np.sin(2 * np.pi * (x - t))

    def operator(**options):
        chain = om.ulam(om.from_function(wave, SQUARE, wrap=wrap), 1 / 32, 224, **options)
        return chain, chain.invariant(lambda x, y: np.sin(2 * np.pi * y) + x).values

    truth, true_dye = operator(step=1 / 150, paths="direct")
    direct, direct_dye = operator(step=1 / 50, paths="direct")
    interpolated, dye = operator(step=1 / 50)

    assert interpolated.attrs["paths"] == "interpolated"
    assert interpolated.attrs["path_count"] < direct.attrs["path_count"] / 1.5
    # The accuracy gained at the exits allows a little more error inside: here, in under one particle of 10,000.
    assert row_error(interpolated, truth.matrix) <= row_error(direct, truth.matrix) + 2e-4
    assert np.abs(dye - true_dye).mean() <= np.abs(direct_dye - true_dye).mean()


def swirling_pipe():
    """Each ring turns at the rate 1 - r^2, and moves on at twice that. So all turn by half the length."""
    swirl = ("0", "-z*(1 - y^2 - z^2)", "y*(1 - y^2 - z^2)")
    walls = ((-1, 1), (-1, 1))
    return om.channel(velocity=swirl, background="2*(1 - y^2 - z^2)", length=np.pi, walls=walls, fluid="y^2 + z^2 < 1")


def test_a_round_duct_is_interpolated_in_three_dimensions():
    options = {"box_size": 1 / 12, "samples": 64}
    truth = om.ulam(swirling_pipe(), step=1 / 20, paths="direct", **options)
    direct = om.ulam(swirling_pipe(), step=1, paths="direct", **options)
    interpolated = om.ulam(swirling_pipe(), step=1, **options)

    assert interpolated.attrs["paths"] == "interpolated"
    assert interpolated.attrs["path_count"] < direct.attrs["path_count"]
    assert row_error(interpolated, truth.matrix) <= row_error(direct, truth.matrix)


def test_paths_that_are_too_good_to_match_are_interpolated_only_on_request():
    def rolls(x, y, z, t):
        return 0.3, 0.05 * np.sin(2 * np.pi * x), 0.05 * np.cos(2 * np.pi * x)

    flow = om.from_function(rolls, [(0, 1)] * 3, wrap="xyz")
    options = {"box_size": 1 / 12, "step": 1 / 25, "method": "sampling", "layout": "quasirandom"}
    default = om.ulam(flow, **options)
    requested = om.ulam(flow, paths="interpolated", **options)

    assert (default.attrs["paths"], requested.attrs["paths"]) == ("direct", "interpolated")
    assert default.attrs["path_error"] < requested.attrs["path_error"] < 0.002
    assert row_error(requested, default.matrix) < 0.005


def test_a_passage_turns_its_pattern_by_the_exact_angle():
    passage = om.passage(swirling_pipe(), 1 / 24, 32, stations=2, paths="interpolated")
    outlet = passage.outlet(lambda x, y, z: y)  # a quarter turn later, that is z
    assert passage.attrs["paths"] == "interpolated"
    assert passage.attrs["path_count"] < 0.75 * 2 * np.pi * 24**2 * 32
    assert float(abs(outlet - outlet.z).mean()) < 0.005

    times = om.residence_distribution(passage)
    assert float(times.F.interp(time=np.pi)) == pytest.approx(0.75, abs=0.005)  # 1 - 1 / (4 theta^2)


def test_a_passage_is_interpolated_by_default_only_where_its_walls_let_it_slip():
    rolls = ("0", "0.3*sin(pi*y)*cos(pi*z)", "-0.3*cos(pi*y)*sin(pi*z)")
    duct = om.channel(velocity=rolls, length=1, background=1)
    default, direct = (om.passage(duct, 1 / 32, stations=2, paths=kind) for kind in (None, "direct"))
    assert default.attrs["paths"] == "interpolated"
    assert default.attrs["path_count"] < direct.attrs["path_count"] / 5
    assert float(abs(default.outlet(om.stripes(2)) - direct.outlet(om.stripes(2))).mean()) < 0.002

    no_slip = om.passage(swirling_pipe(), 1 / 16, 32, stations=2)
    assert (no_slip.attrs["paths"], no_slip.attrs["path_error"]) == ("direct", None)


def random_flow(seed, roughness, strength):
    """Two sheared waves on the torus. A triangular wave has kinks, and a square one jumps."""
    profile = {
        "smooth": np.sin,
        "kinked": lambda phase: 2 / np.pi * np.arcsin(np.sin(phase)),
        "jumping": lambda phase: np.sign(np.sin(phase)) / 2,
    }[roughness]
    rng = np.random.default_rng(seed)
    waves = 2 * np.pi * rng.integers(1, 3, 2)
    shifts = rng.uniform(0, 2 * np.pi, 3)

    def velocity(x, y, t):
        u = strength * profile(waves[0] * y + shifts[0])
        v = strength * np.sin(waves[1] * x + shifts[1]) * np.cos(2 * np.pi * t + shifts[2])
        return u, v

    return om.from_function(velocity, SQUARE, wrap="xy")


def true_errors(flow, step, box_size=1 / 48):
    """The paths that are chosen, with their mean error and the direct ones', in boxes, on points of our own."""
    chosen = Settings("sampling", box_size, 100, step, 0, "paper", 0, "double", 0, None)
    paths = choose(moves(flow, layout_of(flow, box_size), chosen), None)

    starts = np.random.default_rng(1).random((2, 3000))
    truth = flow.advect(starts.T, step=step / 16).T

    def error(ends):
        return np.minimum(np.linalg.norm(flow.displacement(truth, ends), axis=0) / box_size, 1).mean()

    return paths, error(paths(starts.copy())), error(flow.advect(starts.T, step=step).T)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10_000),
    roughness=st.sampled_from(["smooth", "kinked", "jumping"]),
    strength=st.floats(0.05, 0.6),
    steps=st.sampled_from([8, 20]),
)
@example(seed=1, roughness="smooth", strength=0.2, steps=8)
@example(seed=2, roughness="kinked", strength=0.1, steps=8)
@example(seed=3, roughness="jumping", strength=0.1, steps=8)
def test_the_estimated_error_bounds_the_true_one(seed, roughness, strength, steps):
    paths, error, direct_error = true_errors(random_flow(seed, roughness, strength), 1 / steps)
    assert error <= paths.error <= 10 * error
    assert error <= direct_error


@pytest.mark.parametrize("roughness", ["smooth", "kinked", "jumping"])
def test_the_random_flows_are_in_fact_interpolated(roughness):
    paths, _, _ = true_errors(random_flow(2, roughness, 0.1), 1 / 8)
    assert paths.record().is_interpolated


@pytest.mark.parametrize("middle", [0.113, 0.21, 0.5, 0.77])
def test_a_jet_that_is_thinner_than_a_box_is_not_lost_between_the_nodes(middle):
    def jet(x, y, t):
        return 0.1 + 0.3 * np.exp(-(((y - middle) / 0.002) ** 2)), 0

    flow = om.from_function(jet, SQUARE, wrap="xy")
    options = {"box_size": 1 / 64, "step": 0.5, "method": "sampling"}
    assert row_error(om.ulam(flow, **options), om.ulam(flow, paths="direct", **options).matrix) == 0
