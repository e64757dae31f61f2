import itertools

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import openmix as om
from openmix.book.lessons import ball_norm


@given(st.integers(0, 7), st.integers(1, 15), st.floats(0.1, 5), st.floats(-3, 3))
def test_one_fourier_mode(kx, ky, amplitude, mean):
    x, y = np.meshgrid(np.arange(16) / 16, np.arange(32) / 32, indexing="ij")
    field = mean + amplitude * np.cos(2 * np.pi * (kx * x + ky * y) + 0.3)
    assert om.variance(field) == pytest.approx(amplitude**2 / 2 * 512 / 511)
    assert om.mix_norm(field) == pytest.approx(amplitude / 2**0.5 / (1 + 4 * np.pi**2 * (kx**2 + ky**2)) ** 0.25)
    assert om.mix_norm(field, relative_to=2 * field) == pytest.approx(0.5)


@pytest.mark.parametrize("width", [2, 4, 16])
def test_stripes_of_known_width(width):
    field = np.tile(om.stripes(64 // width).profile(64), (64, 1))
    pairs = 64 * 64 + 64 * 63  # x is periodic, and y is not
    assert om.length_scale(field) == pytest.approx(pairs / (64 * (64 // width - 1)) / 64)
    assert om.length_scale(field.T) == pytest.approx(2 * width / 64, rel=0.01)


def test_semivariogram_matches_every_pair(rng):
    field = xr.DataArray(rng.normal(size=(6, 5)), [("x", 0.3 * np.arange(6)), ("y", 0.2 * np.arange(5))])
    bins = {}
    for (i, j), (k, m) in itertools.combinations(np.ndindex(6, 5), 2):
        distance = np.hypot(0.3 * min(k - i, 6 - k + i), 0.2 * (j - m))
        bins.setdefault(int(distance / 0.31), []).append((distance, (field.values[i, j] * field.values[k, m] < 0) / 2))
    curve = om.semivariogram(field, delta=0.155)
    np.testing.assert_allclose(np.c_[curve.distance, curve], [np.mean(bins[k], axis=0) for k in sorted(bins)])


def test_a_weight_counts_like_repetition():
    field = xr.DataArray(np.tile([1.0, -1.0], (5000, 1)), dims=("x", "y"), coords={"weight": ("y", [3, 1])})
    assert om.variance(field) == pytest.approx(np.var([1, 1, 1, -1]), rel=1e-3)


def test_disc_averages_match_the_bessel_formula():
    from scipy.special import j1

    z = np.pi * 3 * (np.arange(1000) + 0.5) / 1000
    wave = np.tile(np.sin(6 * np.pi * np.arange(128) / 128), (128, 1))
    assert ball_norm(wave) == pytest.approx(np.sqrt(np.mean((2 * j1(z) / z) ** 2) / 2), rel=0.01)


def test_what_has_no_answer_says_so(coarse):
    for call, message in [
        (lambda: om.variance([1, np.nan]), "NaN"),
        (lambda: om.variance(coarse.evolve(1)), "several steps"),
        (lambda: om.mix_norm([1, 2], relative_to=[3, 3]), "uniform"),
        (lambda: om.length_scale(np.eye(4), delta=0.01), "at least 0.125"),
        (lambda: om.coefficient_of_variation([-1, 1]), "0 and 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.warns(om.MixingWarning, match="threshold"):
        assert om.length_scale(np.ones((4, 4))) == np.inf
