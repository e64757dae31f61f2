import pickle

import numpy as np
import pytest
from hypothesis import given
from scipy import sparse
from scipy.cluster import vq
from scipy.sparse.linalg import spsolve

import openmix as om
from openmix.markov.linear import classes, kmeans, krylov, laplacian, perron

from .matrices import reducible


@given(reducible())
def test_labels_in_any_order_can_be_sorted(matrix):
    labels = om.Chain(matrix).classes().values
    ordered = classes.in_topological_order(sparse.csr_array(matrix), labels.max() - labels)
    assert not (matrix * (ordered[:, None] < ordered)).any() and len(set(ordered)) == len(set(labels))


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
    monkeypatch.setattr(krylov.KrylovSolver, "solve", lambda self, b: None)
    np.testing.assert_allclose(om.Chain(matrix).residence_time(), expected, 1e-7)
    monkeypatch.setattr(krylov.KrylovSolver, "solve", lambda self, b: b)
    with pytest.raises(om.ConvergenceError, match="residual"):
        om.Chain(matrix).residence_time()


def test_a_deep_sink_matches_its_closed_form():
    n, down, up = 26, 0.7, 0.3  # a walk that leaves from the top, against the drift
    matrix = np.diag([down] * (n - 1), -1) + np.diag([up] * (n - 1), 1) + np.diag([down] + [0] * (n - 1))
    climbs = ((down / up) ** np.arange(1, n + 1) - 1) / (down - up)
    assert om.Chain(matrix).residence_time()[0] == pytest.approx(climbs.sum(), rel=1e-9)


@pytest.mark.parametrize(("length", "back"), [(30, 1e-4), (90, 0.01), (400, 0.05)])
def test_a_walk_against_a_stream_matches_its_closed_form(length, back):
    """Its eigenvector falls by a constant factor in each step, through up to 200 orders of magnitude."""
    stay, ahead = 0.4, 0.5
    matrix = sparse.diags_array([back, stay, ahead], offsets=[-1, 0, 1], shape=(length, length))
    exact = stay + 2 * np.sqrt(back * ahead) * np.cos(np.pi / (length + 1))
    assert om.Chain(matrix).saddles()[0].eigenvalue == pytest.approx(exact, rel=1e-6)


def test_a_long_walk_has_accurate_tiny_entries():
    n, down, up = 3000, 0.502, 0.498
    stay = np.r_[down, np.zeros(n - 2), up]
    matrix = sparse.diags_array([down, stay, up], offsets=[-1, 0, 1], shape=(n, n))
    exact = (up / down) ** np.arange(n)
    np.testing.assert_allclose(om.Chain(matrix).stationary(), exact / exact.mean(), 1e-8)


def test_dye_that_passes_through_a_sink_matches_a_direct_solve(monkeypatch):
    """RK4 draws fluid into these gyres' centres. What they give back depends on a solution's smallest entries."""
    chain = om.ulam(om.double_gyre(4, 0.25), 1 / 48, samples=36)
    source = chain.inflow(chain.feed(om.stripes(2)))
    iterated = classes.Classes(chain.matrix)
    dye = iterated.solve(source, left=True)
    assert len(iterated.block(iterated.sizes.argmax()).killing_states) == 2

    monkeypatch.setattr(krylov.KrylovSolver, "solve", lambda self, b: None)
    np.testing.assert_allclose(dye, classes.Classes(chain.matrix).solve(source, left=True), 1e-6, 1e-8)


@pytest.mark.parametrize("leaks", [(2e-4, 3e-4), (3e-4, 2e-4)])
def test_of_two_islands_that_hardly_meet_the_tighter_gives_the_eigenvalue(monkeypatch, leaks):
    """The eigenvector nearly vanishes on the other island, but is well conditioned, so it needs no scaling."""
    ring = sum(np.roll(np.eye(200), shift, axis=1) for shift in (6, 7, 8)) / 3
    matrix = np.kron(np.diag(1 - np.array(leaks)), ring)
    matrix[0, 200] = matrix[200, 0] = 1e-13
    monkeypatch.setattr(perron, "scaled_eigenpair", lambda matrix: pytest.fail("The islands were taken for a stream."))
    assert om.Chain(matrix).saddles()[0].eigenvalue == pytest.approx(1 - min(leaks), abs=1e-11)


def test_a_slow_walk_against_a_stream_is_not_taken_for_islands():
    length, back, ahead = 300, 0.01, 0.02
    matrix = sparse.diags_array([back, 1 - back - ahead, ahead], offsets=[-1, 0, 1], shape=(length, length))
    exact = 1 - back - ahead + 2 * np.sqrt(back * ahead) * np.cos(np.pi / (length + 1))
    assert om.Chain(matrix).saddles()[0].eigenvalue == pytest.approx(exact, rel=1e-6)


def path_incidence(nodes):
    """Edge k joins the nodes k - 1 and k. The first and the last edge lead to the ground."""
    return sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(nodes, nodes + 1), format="csr")


@pytest.mark.parametrize("direct", [True, False])
def test_resistors_in_series_give_the_potentials_of_ohms_law(direct, rng):
    """Three pieces: a grounded line, an isolated node, and a floating line. A unit current runs along each line."""
    conductances = 10 ** rng.uniform(-2, 2, 2002)
    conductances[[1000, 1001, 2001]] = 0
    b = np.zeros(2001)
    b[[999, 1001, 2000]] = 1, -1, 1

    poisson = laplacian.Laplacian(path_incidence(2001), conductances, direct=direct)
    x = poisson.solve(b)
    assert poisson.is_floating[poisson.components[[0, 1000, 2000]]].tolist() == [False, True, True]
    np.testing.assert_allclose(x[:1000], np.cumsum(1 / conductances[:1000]), 1e-6)
    np.testing.assert_allclose(x[1002:] - x[1001], np.cumsum(1 / conductances[1002:2001]), 1e-6)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(poisson)).solve(b), x)
    assert not poisson.solve(0 * b).any()


@pytest.mark.parametrize("anisotropy", [1, 1e6])
def test_multigrid_solves_an_anisotropic_problem_in_few_iterations(anisotropy, monkeypatch, rng):
    line, identity = path_incidence(60), sparse.eye_array(60)
    incidence = sparse.hstack([sparse.kron(line, identity), sparse.kron(identity, line)], format="csr")
    conductances = np.repeat([1.0, anisotropy], 60 * 61)
    exact = rng.normal(size=3600)
    b = incidence @ (conductances * (incidence.T @ exact))
    poisson = laplacian.Laplacian(incidence, conductances, direct=False)

    monkeypatch.setattr(laplacian, "_MAX_ITERATIONS", 25)
    np.testing.assert_allclose(poisson.solve(b), exact, atol=1e-6)
    monkeypatch.setattr(laplacian, "_MAX_ITERATIONS", 2)
    with pytest.raises(om.ConvergenceError, match="did not converge"):
        poisson.solve(b)


def test_a_poisson_problem_that_is_not_finite_is_refused():
    with pytest.raises(om.ConvergenceError, match="non-finite"):
        laplacian.Laplacian(path_incidence(2), np.array([1, np.nan, 1]), direct=False)
    with pytest.raises(om.ConvergenceError, match="not finite"):
        laplacian.Laplacian(path_incidence(2), np.ones(3), direct=True).solve(np.array([1, np.nan]))


@pytest.mark.parametrize("count", [3, 4, 5])
@pytest.mark.parametrize("noise", [0, 0.01])
def test_kmeans_finds_planted_clusters_and_numbers_them_as_scipy_does(count, noise, rng):
    planted = rng.integers(count, size=200)
    points = np.eye(count)[planted] + noise * rng.normal(size=(200, count))
    weights = np.ones(200)

    pivoted = kmeans.kmeans(points, weights, [kmeans.pivoted_start(points)])
    np.testing.assert_array_equal(pivoted[:, None] == pivoted, planted[:, None] == planted)
    expected, _ = vq.vq(points, vq.kmeans(points, count, rng=0)[0])
    np.testing.assert_array_equal(kmeans.kmeans(points, weights, kmeans.random_starts(points, count)), expected)


def test_a_weight_moves_its_clusters_centre():
    points, starts = np.array([[0.0], [4], [6], [9]]), [np.array([0, 3])]
    assert kmeans.kmeans(points, np.ones(4), starts).tolist() == [0, 0, 1, 1]
    assert kmeans.kmeans(points, np.array([100.0, 1, 1, 1]), starts).tolist() == [0, 1, 1, 1]
