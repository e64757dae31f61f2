import numpy as np
import pytest
from hypothesis import given

import openmix as om

from .matrices import reducible


@given(reducible())
def test_solves_match_dense_algebra(matrix):
    n, chain = len(matrix), om.Chain(matrix)
    inverse, source, start = np.linalg.inv(np.eye(n) - matrix), np.cos(np.arange(n)), np.arange(n)
    for ours, expected in [
        (chain.invariant(source), source @ inverse),
        (chain.fundamental_row(n // 2), inverse[n // 2]),
        (chain.fundamental_column(n // 2), inverse[:, n // 2]),
        (chain.residence_time(), inverse.sum(axis=1)),
        (chain.residence_time(backward=True), inverse.sum(axis=0)),
        (chain.evolve(source, 2, start)[1], (start @ matrix + source) @ matrix + source),
    ]:
        np.testing.assert_allclose(ours, expected, atol=1e-10)


def test_the_strongest_stirring_gives_an_outlet_and_a_warning():
    chain = om.ulam(om.double_gyre(6, 0.25))
    with pytest.warns(om.MixingWarning, match="outlet lacks"):
        outlet = chain.outlet(chain.invariant(om.stripes(2)))
    assert abs(outlet - chain.outlet(chain.evolve(om.stripes(2), 400)[-1])).max() < 1e-6
    assert chain.saddles()[0].eigenvalue == pytest.approx(1) and chain.trapped().sel(x=0.5, y=0.5, method="nearest")


def test_dead_zones():
    chain = om.ulam(om.double_gyre(10, 0.05), 1 / 64)
    with pytest.warns(om.MixingWarning, match="Dead zones"):
        dye = chain.invariant(om.stripes(2))
    assert abs(chain.outlet(dye - chain.evolve(om.stripes(2), 600)[-1])).max() < 1e-6
    trapped, times = chain.trapped().values, chain.residence_time()
    assert trapped.any() and np.isinf(times.values[trapped]).all() and (chain.outlet(times) == 1).all()


def test_infinite_times_are_exactly_where_they_should_be():
    chain = om.Chain([[0, 0.5, 0.5, 0], [0, 1, 0, 0], [0, 0, 0.5, 0], [0, 0, 0, 1]])
    assert chain.residence_time().values.tolist() == [np.inf, np.inf, 2, np.inf]
    assert chain.residence_time(backward=True).values.tolist() == [1, np.inf, 3, np.inf]
    assert chain.fundamental_row(0).values.tolist() == [1, np.inf, 1, 0]
    with pytest.warns(om.MixingWarning, match="take up 2 of the boxes.*keep 0.5 of the dye"):
        np.testing.assert_equal(chain.invariant([1, 0, 0, 0]).values, [1, np.nan, 1, 0])


def test_every_form_of_source_agrees(coarse):
    expected, profile = coarse.invariant(om.stripes(2)), np.repeat([-1, 1], 8)
    whole = np.tile(profile, (48, 1))
    for source in (lambda x, y: np.sign(y - 0.5), profile, whole[:8], whole, whole.ravel(), expected.T):
        assert coarse.invariant(source).equals(expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: c.invariant(np.ones(5)), r"source has shape \(5,\).*\(48, 16\)"),
        (lambda c: c.invariant(lambda x, y: np.log(x)), "source holds NaN"),
        (lambda c: c.invariant(lambda x, y: 1 if y > 0 else 0), "source.*np.where"),
        (lambda c: c.invariant(om.stripes(40)), "more stripes"),
        (lambda c: c.outlet(np.ones((3, 3))), "has shape"),
        (lambda c: c.fundamental_row(768), "state is 768"),
        (lambda c: c.stationary(), "closed=True"),
        (lambda c: om.Chain([[0.7, 0.7], [0, 0]]), "not substochastic: row 0"),
        (lambda c: om.Chain([[-0.1]]), "negative"),
        (lambda c: om.Chain([[np.nan]]), "NaN"),
        (lambda c: om.Chain([[0.1, 0.1]]), "square"),
        (lambda c: om.Chain([[1]]).invariant([1]), "stationary"),
    ],
)
def test_bad_input(coarse, call, message):
    with pytest.raises(ValueError, match=message):
        call(coarse)
