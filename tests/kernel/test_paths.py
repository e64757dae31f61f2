import os
import subprocess
import sys

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import openmix as om
from openmix.bench import plain, processor
from openmix.kernel.lanes import register
from openmix.kernel.mover import mover
from openmix.kernel.recipe import Recipe
from openmix.kernel.rewrite import X, Y

MIXERS = ["double_gyre", "lid_driven_cavity"]


def scattered(mixer, rng, n=500):
    (_, length), walls = mixer.bounds
    return rng.uniform((-1, walls[0]), (length + 1, walls[1]), (n, 2))


def evaluated(formula, x, bits=64, span=1e4):
    """A function of x as the kernel computes it: the distance that y moves in unit time."""
    recipe = Recipe((sp.S.Zero, formula), sp.S.Zero, (), ((-span, span), (-1.0, 1.0)), "none", bits)
    points = np.array([x, np.zeros_like(x)])
    mover(recipe, [], np.array([0.0, 1.0]))(points)
    return points[1]


@pytest.mark.parametrize("name", MIXERS)
def test_matches_plain_numpy(name, rng):
    mixer = getattr(om, name)()
    points = scattered(mixer, rng)
    assert np.abs(mixer.advect(points) - plain.advect(getattr(plain, name)(), points)).max() < 1e-9


@pytest.mark.parametrize("name", ["sin", "cos", "exp", "sinh", "cosh"])
def test_inlined_functions_inside_and_outside_their_range(name, rng):
    far = 1e9 if name in ("sin", "cos") else 700
    x = np.r_[0, rng.uniform(-3, 3, 5000), rng.choice([-1, 1], 5000) * np.geomspace(1e-12, far, 5000)]
    expected = getattr(np, name)(x)
    scale = 1 if name in ("sin", "cos") else np.abs(expected)
    allowed = (1.1e-13 + 3e-16 * np.minimum(np.abs(x), 1610)) * scale
    assert (np.abs(evaluated(getattr(sp, name)(X), x) - expected) <= allowed).all()


def test_a_fitted_function_stays_right_outside_the_mixer():
    x = np.linspace(-30, 30, 601)
    np.testing.assert_allclose(evaluated(sp.cosh(X / 2), x, span=1.0), np.cosh(x / 2), rtol=1e-12)


def test_other_functions_work():
    formula = sp.tanh(X) + sp.erf(X) * sp.log(2 + X**2) + sp.sqrt(sp.Abs(X)) + sp.Max(X, 0.3) ** 1.7 + sp.Mod(X, 0.7)
    x = np.linspace(-2, 2, 100)
    np.testing.assert_allclose(evaluated(formula, x), sp.lambdify(X, formula, "scipy")(x), atol=1e-13)


def test_a_velocity_that_is_not_finite_is_an_error():
    with pytest.raises(FloatingPointError, match="not finite"):
        evaluated(sp.sqrt(X + Y), np.array([1.0, -1.0]))


@pytest.mark.parametrize("step", [0.013, 0.0071])
def test_switches_fall_on_step_boundaries(step):
    velocity, start = plain.lid_driven_cavity(beta=0), np.array([2.5, 0.3])
    expected = start
    for span, half in [((0.2, 0.5), 1), ((0.5, 1), -1), ((1, 1.1), 1)]:
        expected = solve_ivp(
            lambda t, p, h: velocity(*p, t, h), span, expected, args=(half,), rtol=1e-11, atol=1e-12
        ).y[:, -1]
    assert np.abs(om.lid_driven_cavity(closed=True).advect(start, 0.2, 1.1, step) - expected).max() < 1e-4


@pytest.mark.parametrize("name", MIXERS)
@pytest.mark.parametrize("t1", [1, -1])
def test_order_across_the_ends(name, t1, rng):
    mixer = getattr(om, name)()
    points = scattered(mixer, rng, 4000)
    exact = mixer.advect(points, 0, t1, 2e-4, locate_ends=True)
    crosses = np.digitize(points[:, 0], mixer.bounds[0]) != np.digitize(exact[:, 0], mixer.bounds[0])
    for located, order in [(False, 1), (True, 4)]:
        errors = [
            np.abs(mixer.advect(points, 0, t1, h, locate_ends=located) - exact)[crosses].mean() for h in (0.01, 0.0025)
        ]
        assert np.log(errors[0] / errors[1]) / np.log(4) == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize("locate", [False, True])
def test_a_path_does_not_depend_on_its_neighbours(locate, rng):
    points = np.repeat(rng.uniform((-0.5, 0), (2.5, 1), (40, 2)), 64, axis=0)  # groups that can take the shortcuts
    order, advect = rng.permutation(len(points)), om.double_gyre().advect
    assert np.abs(advect(points, locate_ends=locate)[order] - advect(points[order], locate_ends=locate)).max() < 1e-13


def test_located_paths_match_scipy():
    velocity, start = plain.double_gyre(), np.array([[-0.213, 0.3], [1.9, 0.6], [1.95, 0.2]])
    ends = [solve_ivp(lambda t, p: velocity(*p, t, 1), (0, 1), p, rtol=1e-12, atol=1e-13).y[:, -1] for p in start]
    assert np.abs(om.double_gyre().advect(start, step=0.001, locate_ends=True) - ends).max() < 1e-8


@given(st.floats(0, 1), st.floats(0, 1), st.floats(-2, 2), st.floats(-1, 1))
def test_backward_undoes_forward(alpha, epsilon, t0, duration):
    mixer, points = om.double_gyre(alpha, epsilon), np.array([[-0.1, 0.2], [0.7, 0.6], [1.9, 0.9]])
    there = mixer.advect(points, t0, t0 + duration, 0.001, locate_ends=True)
    assert np.abs(mixer.advect(there, t0 + duration, t0, 0.001, locate_ends=True) - points).max() < 1e-5


@pytest.mark.parametrize("name", MIXERS)
def test_the_bump_is_one_in_the_middle_and_removes_the_jump(name):
    sharp, smooth = getattr(om, name)(), getattr(om, name)(bump=1)
    middle, end = [sharp.bounds[0][1] / 2, 0.3], [1e-3, 0.3]
    np.testing.assert_allclose(smooth.velocity(middle, 0.1), sharp.velocity(middle, 0.1))
    assert abs(smooth.velocity(end, 0.1)[1]) < 1e-12 < 0.1 < abs(sharp.velocity(end, 0.1)[1])


@pytest.mark.skipif(register()[1] not in ("v", "x"), reason="reads x86 assembly")
def test_the_loop_is_in_full_width_vectors():
    assert 60 < processor.instructions(om.double_gyre(closed=True)) * register()[0] / 64 < 160


SCRIPT = """
import numpy as np, openmix as om
from openmix.bench import plain
points = np.random.default_rng(0).random((100, 2)) * [2, 1]
assert abs(om.double_gyre().advect(points) - plain.advect(plain.double_gyre(), points)).max() < 1e-9
"""


def started(**environment):
    return subprocess.Popen([sys.executable, "-c", SCRIPT], env=os.environ | environment)


def test_the_cache_survives_a_race_and_damage(tmp_path):
    assert [process.wait() for process in [started(OPENMIX_CACHE=str(tmp_path)) for _ in range(2)]] == [0, 0]
    stored = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")}
    assert stored and started(OPENMIX_CACHE=str(tmp_path)).wait() == 0
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")} == stored
    for path in stored:
        path.write_bytes(path.read_bytes()[:100])
    assert started(OPENMIX_CACHE=str(tmp_path)).wait() == 0


def test_runs_where_the_cache_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    assert started(OPENMIX_CACHE=str(tmp_path / "file" / "cache")).wait() == 0


@pytest.mark.parametrize(("bits", "features"), [(256, "+avx,+avx2,+fma"), (128, "+sse2")])
def test_narrower_processors(bits, features, tmp_path):
    if register()[0] <= bits:
        pytest.skip("this processor's vectors are no wider")
    target = {"NUMBA_CPU_NAME": "haswell" if "avx2" in features else "x86-64", "NUMBA_CPU_FEATURES": features}
    assert started(OPENMIX_CACHE=str(tmp_path), **target).wait() == 0
