import numpy as np
import pytest

import openmix as om
from openmix.studies.error_bars import uncertainty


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
