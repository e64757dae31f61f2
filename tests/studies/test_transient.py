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
