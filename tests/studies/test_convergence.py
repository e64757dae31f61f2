import numpy as np
import pytest

import openmix as om
from openmix.studies.error_bars import uncertainty


@pytest.mark.parametrize(("name", "survival"), [("double_gyre", 0.588), ("lid_driven_cavity", 0.770)])
def test_the_uncertainty_covers_direct_simulation(name, survival, rng):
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
    error, is_converging = uncertainty(sizes**order, sizes)
    assert is_converging and 0.1**order <= error <= 16 * 0.1**order
    assert not uncertainty(np.log(sizes), sizes)[1]


SIZES = [1 / 8, 1 / 16, 1 / 32]


def covers(table, name, truth, within):
    return abs(table.value[name] - truth) <= table.uncertainty[name] < within


def test_a_no_slip_wall_has_no_escape_rate_and_times_that_ignore_the_period():
    for period in (0.25, 1):
        table = om.convergence(om.channel("0", background="2*y", length=1, period=period), SIZES)
        assert np.isnan(table.value["escape_rate"]) and "algebraic" in table.verdict["eigenvalue"]
        assert covers(table, "mean_time", 1, within=0.2)
        assert covers(table, "F at 1 nominal", 0.75, within=0.05)


def test_an_error_that_every_grid_shares_is_in_the_bar():
    """The paper's layout keeps 7 rows of particles in 10 at this fixed point, on any grid."""
    flow = om.from_map(lambda x, y: (1.5 * x, y / 1.5), ((-1, 1), (-1, 1)))
    table = om.convergence(flow, [1 / 2, 1 / 4, 1 / 8], method="sampling")
    assert table.index.tolist() == ["eigenvalue", "escape_rate"]
    assert table.loc["eigenvalue"].iloc[:3].tolist() == pytest.approx([0.7] * 3)
    assert covers(table, "eigenvalue", 2 / 3, within=0.1)


def test_an_island_leaves_the_mean_time_in_doubt():
    """The inflow never enters the closed streamlines, yet every grid gives the whole volume over the flux."""
    x, y = np.meshgrid(*[(np.arange(1000) + 0.5) / 1000] * 2)
    island = np.mean(0.5 * y - 0.5 * np.sin(np.pi * x) * np.sin(np.pi * y) < 0)
    table = om.convergence(om.double_gyre(epsilon=0), [1 / 16, 1 / 32, 1 / 64], method="area")
    assert table.verdict["mean_time"] == "not converged" and covers(table, "mean_time", 4 * (1 - island), within=4)


def test_the_coefficient_of_variation_of_a_diffusing_plug():
    flow = om.channel("0", length=2, background=0.5)
    table = om.convergence(flow, SIZES, source=lambda x, y: y > 0.5, diffusivity=0.005)
    assert covers(table, "coefficient_of_variation", 0.741, within=0.02)
    assert table.verdict["escape_rate"].startswith("not converged")
    assert table.verdict["F at 2 nominal"] == "converged"


def test_a_jump_in_the_curve_is_not_converged():
    table = om.convergence(om.channel("0", length=2, background=0.5), SIZES, source=1)
    assert table.verdict["F at 1 nominal"] == "not converged"
    assert table.verdict["coefficient_of_variation"] == "converged" and "mix_norm" not in table.index


def test_an_oblique_hyperbolic_point_has_the_same_wrong_rate_on_every_grid():
    grow, turn = np.cosh(0.7), np.sinh(0.7)
    flow = om.from_map(lambda x, y: (grow * x + turn * y, turn * x + grow * y), ((-1, 1), (-1, 1)))
    table = om.convergence(flow, [1 / 4, 1 / 8, 1 / 16])
    assert table.verdict["escape_rate"].startswith("not converged") and covers(table, "escape_rate", 0.7, within=1)
