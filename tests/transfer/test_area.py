import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import openmix as om
from openmix.transfer import balance
from openmix.transfer.area import edges, negative_entries, polygons
from openmix.transfer.counting import count
from openmix.transfer.domains import box_sampler, offsets
from tests.benchmarks import plain
from tests.truth import blocks


def assert_guarantees(chain):
    assert chain.matrix.data.min() > 0
    two, one, ramp = (chain.invariant(source) for source in (om.stripes(2), 1, lambda x, y: y))
    assert abs(two).max() < 1 + 1e-6 and abs(chain.outlet(one) - 1).max() < 1e-6
    assert float(chain.outlet(ramp).mean()) == pytest.approx(float(chain.inlet(ramp).mean()), abs=1e-6)


@pytest.mark.parametrize(
    ("mixer", "options"),
    [
        (om.double_gyre(), {}),
        (om.lid_driven_cavity(), {}),
        (om.double_gyre(bump=100), {"box_size": 1 / 32}),
        (om.double_gyre(), {"box_size": 1 / 32, "diffusivity": 1e-3}),
        *((om.double_gyre(alpha, 0.25), {"box_size": 1 / 32}) for alpha in (0, 1.5, 3, 6)),
    ],
    ids=str,
)
def test_guarantees(mixer, options):
    chain = om.ulam(mixer, method="area", **options)
    assert_guarantees(chain)
    assert (chain.attrs["sampled_boxes"] > 0) == (mixer.parameters.get("alpha", 0) > 2 or "diffusivity" in options)


@given(st.floats(0, 1.5), st.floats(0, 2.5), st.floats(0.2, 2))
def test_guarantees_for_any_parameters(alpha, epsilon, beta):
    assert_guarantees(om.ulam(om.double_gyre(alpha, epsilon, beta), 1 / 10, method="area"))


def test_rows_are_ten_times_nearer_the_truth(gyre, rng):
    mixer, boxes = om.double_gyre(), rng.choice(49_152, 150)
    within = offsets("midpoint", 10_000, 2, 0)
    exact = count(box_sampler(mixer, gyre.partition, within, mixer.mover(0, 1, 0.005, locate=True), 1), boxes).matrix
    assert abs(om.ulam(mixer, method="area").matrix[boxes] - exact).sum() < abs(gyre.matrix[boxes] - exact).sum() / 10


@pytest.mark.parametrize("mixer", [om.double_gyre(2), om.double_gyre(2, closed=True), om.lid_driven_cavity()], ids=str)
def test_long_filaments_need_neither_particles_nor_balancing(mixer, rng):
    chain = om.ulam(mixer, 1 / 32, method="area", step=0.005)
    assert chain.attrs["sampled_boxes"] == 0 and chain.attrs["balancing"] < 1e-8

    boxes = rng.choice(chain.matrix.shape[0], 20)
    within = offsets("quasirandom", 20_000, 2, 0)
    sampler = box_sampler(mixer, chain.partition, within, mixer.mover(0, 1, 0.005, locate=True), 1)
    counted = count(sampler, boxes).matrix
    assert abs(chain.matrix[boxes] - counted).sum() / len(boxes) < 0.015


@pytest.mark.parametrize("samples", [1, 16])
def test_boxes_that_exceed_the_budget_are_sampled(samples):
    chain = om.ulam(om.double_gyre(3), 1 / 16, samples=samples, method="area", paths="direct")
    boxes = chain.matrix.shape[0]
    assert 0 < chain.attrs["sampled_boxes"] < boxes
    assert chain.attrs["path_count"] <= (max(samples, 8) + 1 + samples) * boxes
    assert_guarantees(chain)


def graph_of(height, tolerance=1e-4):
    """The edge from 0 to 1, mapped to a graph over [0, 20]: its curves, the area under it, and the points used."""
    used = []

    def image(points):
        used.append(points.shape[1])
        return np.array([20 * points[0], height(20 * points[0])])

    curves, integrals = edges.map_edges(np.array([[0.0, 1], [0, 0]]), np.array([[0, 1]]), image, tolerance, 10_000)
    return curves, -integrals[0], sum(used)


@given(st.floats(0.5, 19.5), st.floats(0.1, 3))
def test_a_kink_takes_few_points(place, slope):
    _, under, points = graph_of(lambda x: slope * abs(x - place))
    assert under == pytest.approx(slope * (place**2 + (20 - place) ** 2) / 2, abs=3e-3)
    assert points < 60


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6])
def test_a_wave_is_followed_to_the_tolerance(tolerance):
    curves, under, _ = graph_of(np.sin, tolerance)
    assert under == pytest.approx(1 - np.cos(20), abs=tolerance * curves.counts[0])


def test_an_edge_across_a_jump_does_not_converge():
    nodes = np.array([[0.0, 1, 2], [0, 0, 0]])
    curves, _ = edges.map_edges(
        nodes, np.array([[0, 1], [1, 2]]), lambda points: points + 9 * (points[0] > 0.3), 1e-4, 1e4
    )
    assert curves.counts.tolist() == [0, 1]


@given(st.integers(0, 2**32 - 1))
def test_negative_entries_are_removed_within_the_pattern(seed):
    rng = np.random.default_rng(seed)
    signed = rng.uniform(0.1, 1, (12, 12)) * (rng.random((12, 12)) < 0.8)
    signed[np.diag_indices(12)] = -0.05 * rng.random(12)

    matrix = sparse.csr_array(signed)
    negative_entries.remove(matrix)
    updated = matrix.toarray()
    assert updated.min() >= 0 and not updated[signed == 0].any()
    assert abs(updated - signed).sum() <= -4 * signed.trace() + 1e-12
    np.testing.assert_allclose([updated.sum(axis=0), updated.sum(axis=1)], [signed.sum(axis=0), signed.sum(axis=1)])


def test_a_tilted_square_has_its_exact_overlaps():
    corners = np.array([[1.5, 0.5], [2.5, 1.5], [1.5, 2.5], [0.5, 1.5]])
    points, starts = corners[[0, 1, 1, 2, 3, 2, 0, 3]], np.arange(0, 8, 2)
    _, columns, values = polygons.overlaps(points, starts, np.ones(4, int), np.array([[0, 1, 2, 3]]), 3, 3, True)
    assert dict(zip(columns, values, strict=True)) == pytest.approx({1: 0.25, 3: 0.25, 4: 1, 5: 0.25, 7: 0.25})


def test_negative_areas_are_removed_exactly():
    signed = np.array([[1.01, -0.01, 0], [-0.01, 0.5, 0.51], [0, 0.51, 0.49]])
    corrected = balance.nonnegative(sparse.csr_array(signed)).toarray()
    assert corrected.min() >= 0 and np.abs(corrected - signed).max() < 0.021
    np.testing.assert_allclose([corrected.sum(axis=0), corrected.sum(axis=1)], 1)


@pytest.mark.parametrize("method", ["sampling", "area"])
@pytest.mark.parametrize("kappa", [1e-3, 0.03])
def test_a_cosine_decays_at_the_diffusive_rate(method, kappa):
    chain = om.ulam(om.double_gyre(alpha=0), 1 / 64, method=method, diffusivity=kappa)
    dye = chain.evolve(lambda x, y: np.cos(np.pi * y), steps=3)
    amplitude = (dye.sum("x") @ np.cos(np.pi * dye.y)).diff("step", label="upper").values / 32**2  # of the first slab
    grid = 1 / 64**2 / 12
    assert -np.log(amplitude) == pytest.approx((kappa + grid) * np.pi**2 * np.array([1, 2]), rel=0.01)


def test_stirred_diffusion_matches_a_random_walk(rng):
    """Backward walks from the outlet, by plain NumPy with a random displacement at every step."""
    kappa, n, velocity = 2e-3, 32_000, plain.double_gyre()
    step = plain.stepper(lambda x, y, t, half: np.negative(velocity(x, y, -t, half)), 50)
    start = rng.uniform((2, 0), (2.4, 1), (n, 2))
    (x, y), who, colour = start.T, np.arange(n), np.zeros(n)
    for k in range(50 * 30):
        x, y = step(x, y, k) + rng.normal(0, np.sqrt(2 * kappa / 50), (2, len(x)))
        y = 1 - np.abs(1 - np.abs(y))
        if k % 50 == 49:
            colour[who[x < 0]] = np.sign(y[x < 0] - 0.5)
            x, y, who = x[x >= 0], y[x >= 0], who[x >= 0]
    cell = (start[:, 0] > 2.2) * 8 + (8 * start[:, 1]).astype(int)
    walked = np.bincount(cell, colour) / np.bincount(cell)
    chain = om.ulam(om.double_gyre(), 1 / 80, method="area", diffusivity=kappa)
    ours = blocks(chain.outlet(chain.invariant(om.stripes(2)))[:32], (2, 8)).ravel()
    error = np.sqrt((1 - walked**2) / np.bincount(cell))
    assert np.abs(walked).max() > 10 * error.max() and np.mean(((ours - walked) / error) ** 2) < 2


def test_unresolved_diffusion_names_the_box_size():
    with pytest.warns(om.MixingWarning, match="box_size under 0.0035"):
        om.ulam(om.double_gyre(), 1 / 8, diffusivity=1e-6)
