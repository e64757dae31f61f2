import numpy as np
import pytest

import openmix as om

PLUG = om.channel("0", length=200, background=50)
DIFFUSIVITY = 0.114


def upper(x, y):
    return y > 0.5


def exact(distance):
    k = np.pi * np.arange(1, 4001, 2)[:, None]
    return np.sqrt((8 / k**2 * np.exp(-2 * DIFFUSIVITY * k**2 * np.asarray(distance) / 50)).sum(axis=0))


def test_the_intervals_cover_plug_flow():
    covered = []
    for seed in range(3):
        found = om.homogeneity(PLUG, upper, DIFFUSIVITY, tolerance=0.1, seed=seed)
        later = found.isel(distance=slice(1, None))
        covered += list(abs(later.coefficient_of_variation - exact(later.distance)) < 1.96 * later.error)
        assert np.median(later.error / later.coefficient_of_variation) < 0.06
        assert exact([found.shortest]) > 0.048 and exact([found.longest]) < 0.052
    assert np.mean(covered) > 0.85
    assert found.stretching.values == pytest.approx(1, abs=1e-3)
    assert found.striation_thickness.values == pytest.approx(0.5, abs=1e-3)


def test_copies_give_the_longer_duct():
    short = om.channel("0", length=40, background=50)
    found = om.homogeneity(short, upper, DIFFUSIVITY, copies=3, target=0.2, tolerance=0.15)
    assert found.distance[-1] == pytest.approx(120)
    assert exact([found.mixing_length]) == pytest.approx(0.2, rel=0.08)


def test_a_target_out_of_reach_is_said():
    with pytest.warns(om.MixingWarning, match="copies="):
        found = om.homogeneity(om.channel("0", length=20, background=50), upper, DIFFUSIVITY, tolerance=0.5)
    assert found.mixing_length == np.inf


@pytest.mark.parametrize(
    ("feed", "diffusivity", "remedy"), [(upper, 0, "diffusivity="), (lambda x, y: y > 2, 0.1, "nothing to mix")]
)
def test_bad_input(feed, diffusivity, remedy):
    with pytest.raises(ValueError, match=remedy):
        om.homogeneity(PLUG, feed, diffusivity)


def test_a_passage_warns_where_its_boxes_decide():
    passage = om.passage(om.channel("0"), 1 / 16, 20, diffusivity=1e-6)
    assert passage.numerical_diffusivity == pytest.approx((1 / 16) ** 2 / 6 / (2 * 4), rel=0.01)
    with pytest.warns(om.MixingWarning, match=r"om\.homogeneity"):
        passage.along(om.stripes(14))
