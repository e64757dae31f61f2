"""Paths: their accuracy, their order, and the mixer's ends."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import openmix as om
from tests.benchmarks import plain

MIXERS = ["double_gyre", "lid_driven_cavity"]


def scattered(mixer, rng, n=500):
    (_, length), walls = mixer.bounds
    return rng.uniform((-1, walls[0]), (length + 1, walls[1]), (n, 2))


@pytest.mark.parametrize("name", MIXERS)
def test_matches_plain_numpy(name, rng):
    mixer = getattr(om, name)()
    points = scattered(mixer, rng)
    assert np.abs(mixer.advect(points) - plain.advect(getattr(plain, name)(), points)).max() < 1e-9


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
