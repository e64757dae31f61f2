import numpy as np
import pytest

import openmix as om


def test_a_stirred_tank():
    times = om.residence_distribution(om.Chain([[0.75]]))
    np.testing.assert_allclose(times.E[1:6], 0.25 * 0.75 ** np.arange(5))
    assert (times["mean"], times["tail"]) == pytest.approx((4, 0.75)) and times.remaining < 1e-6


def test_islands_are_dead_volume():
    """With no sway, the dead fluid is inside the streamlines that close."""
    x, y = np.meshgrid(*[(np.arange(1000) + 0.5) / 1000] * 2)
    closed = np.mean(0.5 * y - 0.5 * np.sin(np.pi * x) * np.sin(np.pi * y) < 0)
    assert om.dead_volume(om.ulam(om.double_gyre(epsilon=0), method="area")) == pytest.approx(closed, abs=0.03)
