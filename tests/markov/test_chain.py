import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import spsolve

import openmix as om
from openmix.markov.linear import classes, krylov


@st.composite
def reducible(draw):
    rng, n = np.random.default_rng(draw(st.integers(0, 10**6))), draw(st.integers(1, 14))
    group = rng.integers(4, size=n)
    matrix = rng.random((n, n)) * (rng.random((n, n)) < 0.35) * (group[:, None] >= group)
    return matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1e-9) * rng.uniform(0.3, 0.99, (n, 1))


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


@given(reducible())
def test_classes_and_eigenvectors_match_dense_algebra(matrix):
    chain, reach = om.Chain(matrix), np.linalg.matrix_power((matrix > 0) + np.eye(len(matrix)), 14) > 0
    labels, saddles = chain.classes().values, chain.saddles()
    assert ((labels[:, None] == labels) == (reach & reach.T)).all()
    assert not (matrix * (labels[:, None] < labels)).any()
    assert sum(s.size for s in saddles) == ((matrix > 0) & reach.T).any(axis=1).sum()
    assert [s.eigenvalue for s in saddles] == sorted((s.eigenvalue for s in saddles), reverse=True)
    for saddle in saddles:
        inside, value = saddle.boxes.values, saddle.eigenvalue
        left, right = saddle.unstable.values, saddle.stable.values
        assert value == pytest.approx(np.abs(np.linalg.eigvals(matrix[np.ix_(inside, inside)])).max())
        np.testing.assert_allclose([left @ matrix, matrix @ right], [value * left, value * right], atol=1e-9)
        assert not left[~reach[inside][0]].any() and not right[~reach.T[inside][0]].any()
        assert (saddle.maximal, saddle.maximal_backward) == (left.min() >= 0, right.min() >= 0)
        assert [saddle.reaches(o) for o in saddles] == [reach[inside][0, o.boxes.values].any() for o in saddles]


@given(reducible())
def test_labels_in_any_order_can_be_sorted(matrix):
    labels = om.Chain(matrix).classes().values
    ordered = classes.in_flow_order(sparse.csr_array(matrix), labels.max() - labels)
    assert not (matrix * (ordered[:, None] < ordered)).any() and len(set(ordered)) == len(set(labels))


def test_linked_equal_eigenvalues_have_no_eigenvector():
    first = next(s for s in om.Chain([[0.5, 0.2], [0, 0.5]]).saddles() if s.boxes[0])
    with pytest.raises(ValueError, match="same eigenvalue"):
        _ = first.unstable


@pytest.mark.parametrize(("alpha", "epsilon"), [(0.5, 0), (0.5, 0.1), (1.5, 0.25), (3.25, 0.25)])
def test_iterative_solves_match_a_direct_one(alpha, epsilon):
    chain = om.ulam(om.double_gyre(alpha, epsilon), 1 / 64)
    system, ones = (sparse.eye_array(12288) - chain.matrix).tocsc(), np.ones(12288)
    source = chain.evolve(om.stripes(2), 1).values.ravel()
    np.testing.assert_allclose(chain.invariant(om.stripes(2)).values.ravel(), spsolve(system.T, source), 1e-6, 1e-8)
    np.testing.assert_allclose(chain.residence_time().values.ravel(), spsolve(system, ones), 1e-6)
    saddle = chain.saddles()[0]
    left, right = saddle.unstable.values.ravel(), saddle.stable.values.ravel()
    np.testing.assert_allclose(left @ chain.matrix, saddle.eigenvalue * left, atol=1e-8)
    np.testing.assert_allclose(chain.matrix @ right, saddle.eigenvalue * right, atol=1e-8)


def test_a_failed_iteration_falls_back_and_a_wrong_one_is_caught(monkeypatch):
    matrix = om.ulam(om.double_gyre(epsilon=0), 1 / 64).matrix
    expected = om.Chain(matrix).residence_time()
    monkeypatch.setattr(krylov.Iteration, "solve", lambda self, b: None)
    np.testing.assert_allclose(om.Chain(matrix).residence_time(), expected, 1e-7)
    monkeypatch.setattr(krylov.Iteration, "solve", lambda self, b: b)
    with pytest.raises(om.ConvergenceError, match="residual"):
        om.Chain(matrix).residence_time()


def test_a_deep_sink_matches_its_closed_form():
    n, down, up = 26, 0.7, 0.3  # a walk that leaves from the top, against the drift
    matrix = np.diag([down] * (n - 1), -1) + np.diag([up] * (n - 1), 1) + np.diag([down] + [0] * (n - 1))
    climbs = ((down / up) ** np.arange(1, n + 1) - 1) / (down - up)
    assert om.Chain(matrix).residence_time()[0] == pytest.approx(climbs.sum(), rel=1e-9)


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


def test_two_weakly_joined_rooms():
    chain = om.Chain(np.kron([[0.99, 0.01], [0.03, 0.97]], np.full((3, 3), 1 / 3)))
    np.testing.assert_allclose(chain.stationary(), [1.5] * 3 + [0.5] * 3)
    assert chain.second_eigenvalue() == pytest.approx(0.96)
    sets = chain.almost_invariant_sets()
    assert sets.values.tolist() == [0, 0, 0, 1, 1, 1] and sets.retention == pytest.approx([0.99, 0.97])


@pytest.mark.parametrize("name", ["double_gyre", "lid_driven_cavity"])
def test_closed_flows_match_dense_algebra(name):
    chain = om.ulam(getattr(om, name)(closed=True), 1 / 12)
    matrix, density = chain.matrix.toarray(), chain.stationary().values.ravel()
    np.testing.assert_allclose(density @ matrix, density, atol=1e-10)
    assert density.mean() == pytest.approx(1)
    assert chain.second_eigenvalue().real == pytest.approx(np.sort(np.linalg.eigvals(matrix).real)[-2])
    assert len(chain.almost_invariant_sets(3).retention) == 3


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
        (lambda c: c.outlet(np.ones((3, 3))), "field has shape"),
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
