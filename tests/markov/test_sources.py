"""Stripes lie across the inlet, whichever way it faces."""

import pytest

import openmix as om

SQUARE = ((0, 1), (0, 1))


@pytest.mark.parametrize("velocity", [(1, 0), (0, 1), (0, -1), (-1, 0)], ids=str)
@pytest.mark.parametrize("method", ["conservative", "sampling", "passage"])
def test_plug_flow_keeps_its_stripes(velocity, method):
    flow = om.from_function(lambda x, y, t: velocity, SQUARE, 0.25)
    operator = om.passage(flow, 1 / 16, 4) if method == "passage" else om.ulam(flow, 1 / 16, 16, method=method)

    outlet = operator.outlet(om.stripes(2))
    assert om.mean(outlet) == pytest.approx(0, abs=1e-6) and om.mean(outlet**2) == pytest.approx(1, abs=1e-6)
    assert om.best_inlet(operator, 1, measure="variance").value == pytest.approx(om.variance(outlet))


def test_a_duct_along_y():
    flow = om.from_function(lambda x, y, z, t: (0, 1, 0), (*SQUARE, (0, 1)), 0.25)
    assert om.variance(om.ulam(flow, 1 / 4, 8).outlet(om.stripes(2))) == pytest.approx(1)
