import numpy as np
import pytest

import openmix as om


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
