import numpy as np
import pytest

import openmix as om
from openmix.studies.convergence import uncertainty


@pytest.mark.parametrize(("name", "survival"), [("double_gyre", 0.588), ("lid_driven_cavity", 0.770)])
def test_the_ladder_covers_direct_simulation(name, survival, rng):
    mixer, n, inside = getattr(om, name)(), 200_000, []
    table, (_, length), walls = om.convergence(mixer, method="area"), *mixer.bounds
    points = rng.uniform((-mixer.parameters["beta"], walls[0]), (0, walls[1]), (n, 2))
    while len(points):
        points = mixer.advect(points, locate_ends=True)
        inside.append(len(points := points[points[:, 0] < length]) / n)
        points = points if len(inside) < 60 else []
    for label, row in table.filter(like="F(", axis=0).iterrows():
        left = inside[int(label[2:-1])]
        assert abs(row.value - (1 - left)) < row.uncertainty + 3 * np.sqrt(left * (1 - left) / n)
        assert row.uncertainty < 0.02
    assert table.value["mean_residence"] == pytest.approx(sum(inside), rel=0.01)
    assert abs(table.value["eigenvalue"] - survival) < table.uncertainty["eigenvalue"] < 0.05
    assert abs(table.value["escape_rate"] + np.log(survival)) < table.uncertainty["escape_rate"]
    assert table.verdict["variance"].startswith("not converged")


@pytest.mark.parametrize("order", [0.5, 1, 2])
def test_uncertainty_covers_a_power_law(order):
    sizes = np.array([0.4, 0.2, 0.1])
    error, settling = uncertainty(sizes**order, sizes)
    assert settling and 0.1**order <= error <= 16 * 0.1**order
    assert not uncertainty(np.log(sizes), sizes)[1]


def test_a_stirred_tank():
    times = om.residence_distribution(om.Chain([[0.75]]))
    np.testing.assert_allclose(times.E[1:6], 0.25 * 0.75 ** np.arange(5))
    assert (times["mean"], times["tail"]) == pytest.approx((4, 0.75)) and times.remaining < 1e-6


def test_islands_are_dead_volume():
    """With no sway, the dead fluid is inside the streamlines that close."""
    x, y = np.meshgrid(*[(np.arange(1000) + 0.5) / 1000] * 2)
    closed = np.mean(0.5 * y - 0.5 * np.sin(np.pi * x) * np.sin(np.pi * y) < 0)
    assert om.dead_volume(om.ulam(om.double_gyre(epsilon=0), method="area")) == pytest.approx(closed, abs=0.03)


def test_ftle_of_a_shear():
    shear = om.channel("0", background="1 + 3*y")
    expected = np.log(np.linalg.norm([[1, 6], [0, 1]], 2)) / 2
    np.testing.assert_allclose(om.ftle(shear, -2, box_size=1 / 4), expected, 1e-6)


def baker(x, y):
    return (x + 2 * (y > 0.5)) / 3, 3 * y - 2 * (y > 0.5)


def test_the_open_bakers_map():
    flow = om.from_map(baker, ((0, 1), (0, 1)))
    assert om.ulam(flow, 1 / 27, 9, layout="midpoint").escape_rate() == pytest.approx(np.log(1.5))
    found, exact = om.manifold_dimension(flow, particles=10**6, periods=7), 1 + np.log(2) / np.log(3)
    assert found["lyapunov"] == pytest.approx(np.log(3), rel=0.01)
    assert found["kantz_grassberger"] == pytest.approx(exact, abs=0.01)
    assert (found["stable"], found["unstable"]) == pytest.approx((exact, exact), abs=0.1)


def test_kantz_grassberger_on_the_double_gyre():
    found = om.manifold_dimension(om.double_gyre())
    assert (found["stable"], found["unstable"]) == pytest.approx([found["kantz_grassberger"]] * 2, abs=0.1)
