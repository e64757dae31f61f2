import numpy as np
import pytest

import openmix as om


def test_a_steady_feed_gives_the_chains_own_evolution(coarse):
    run = om.transient(om.double_gyre(), om.stripes(2), 6, box_size=1 / 16)
    np.testing.assert_allclose(run.field, coarse.evolve(om.stripes(2), 6), atol=1e-12)


def test_a_feed_that_varies_arrives_after_the_passage():
    run = om.transient(om.double_gyre(alpha=0), lambda x, y, t: t * (y > 0.5), 8, box_size=1 / 8)
    np.testing.assert_allclose(run.field.isel(x=-1, y=-1), [0, 0, 0, 0, 0, 1, 2, 3], atol=1e-12)
    assert run.field.attrs["feed"] == (0, 8)


def test_bad_input():
    with pytest.raises(ValueError, match="2 sources for steps=3"):
        om.transient(om.double_gyre(), [om.stripes(2)] * 2, 3, box_size=1 / 8)
    with pytest.raises(TypeError, match="Did you mean 'samples'"):
        om.transient(om.double_gyre(), 1, 3, sample=4)


@pytest.mark.filterwarnings("ignore:.*intervals gave")
def test_a_windows_outlet_is_what_crossed_in_the_interval():
    """At the speed 2t, the front x = t^2 passes the outlet at t = 1. By t = 1.5, 1.25 more has followed it."""
    flow = om.from_function(lambda x, y, t: (2 * t + 0 * x, 0 * y), ((0, 1), (0, 1)), 0.5, periodic=False)
    run = om.transient(flow, om.stripes(2), 3, box_size=1 / 8)
    assert run.variance.values == pytest.approx([0, 0, 1], abs=0.03)
