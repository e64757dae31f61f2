import itertools

import numpy as np
import pytest
import xarray as xr

import openmix as om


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


def fed(field, lowest, highest):
    """What a field from a feed of -1 and +1 becomes with another feed."""
    return (lowest + (highest - lowest) * (field + 1) / 2).assign_attrs(feed=(lowest, highest))


@pytest.fixture(scope="module")
def streaks():
    chain = om.ulam(om.double_gyre(), 1 / 32, method="area")
    return chain.outlet(chain.invariant(lambda x, y: np.sign(y - 0.625)))


@pytest.mark.parametrize("feed", [(0, 1), (20, 80), (-5, 1), (-80, -20)])
def test_the_threshold_follows_the_feed_whatever_its_shares(streaks, feed):
    assert om.length_scale(fed(streaks, *feed)) == om.length_scale(streaks, threshold=0)
    assert om.semivariogram(fed(streaks, *feed)).equals(om.semivariogram(streaks, threshold=0))


def test_a_field_without_a_record_of_its_feed(streaks):
    assert om.length_scale(streaks.values) == om.length_scale(streaks.values, threshold=0)

    concentration = fed(streaks, 20, 80).values
    assert om.length_scale(concentration) == om.length_scale(concentration, threshold=concentration.mean())


def test_a_record_that_arithmetic_has_outdated_is_ignored(streaks):
    dye = fed(streaks, 0, 1)
    with xr.set_options(keep_attrs=True):
        assert om.length_scale(dye - 0.5) == om.length_scale(streaks, threshold=0)
        assert om.length_scale(100 * dye) == om.length_scale(dye, threshold=om.mean(dye))


def test_a_faint_pattern_warns_with_a_remedy_that_works():
    faint = xr.DataArray(0.1 + 0.01 * np.tile(om.stripes(8).profile(32), (32, 1)), attrs={"feed": (0, 1)})
    with pytest.warns(om.MixingWarning, match=r"threshold=0.5.*om.mean"):
        assert om.length_scale(faint) == np.inf
    assert om.length_scale(faint, threshold=om.mean(faint)) == pytest.approx(2 / 8, rel=0.15)


def test_what_has_no_answer_says_so():
    with pytest.raises(ValueError, match=r"at least 0\.125"):
        om.length_scale(np.eye(4), delta=0.01)
    with pytest.warns(om.MixingWarning, match="threshold"):
        assert om.length_scale(np.ones((4, 4))) == np.inf


@pytest.mark.parametrize("feed", [(0, 1), (20, 80), (300, 310)])
def test_the_papers_method_gives_one_length_scale_for_any_feed(feed):
    chain = om.ulam(om.double_gyre(), 1 / 32)
    outlet = chain.outlet(chain.invariant(lambda x, y: np.where(y > 0.5, feed[1], feed[0])))
    assert om.length_scale(outlet) == om.length_scale(chain.outlet(chain.invariant(om.stripes(2))), threshold=0)
