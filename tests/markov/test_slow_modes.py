import numpy as np
import pytest

import openmix as om


def test_two_weakly_joined_rooms():
    chain = om.Chain(np.kron([[0.99, 0.01], [0.03, 0.97]], np.full((3, 3), 1 / 3)))
    np.testing.assert_allclose(chain.stationary(), [1.5] * 3 + [0.5] * 3)
    assert chain.second_eigenvalue() == pytest.approx(0.96)
    sets = chain.almost_invariant_sets()
    assert sets.values.tolist() == [0, 0, 0, 1, 1, 1] and sets.retention == pytest.approx([0.99, 0.97])


@pytest.mark.parametrize("name", ["double_gyre", "lid_driven_cavity"])
@pytest.mark.filterwarnings("ignore:The eigenvalue of largest real part")
def test_closed_flows_match_dense_algebra(name):
    chain = om.ulam(getattr(om, name)(closed=True), 1 / 12)
    matrix, density = chain.matrix.toarray(), chain.stationary().values.ravel()
    np.testing.assert_allclose(density @ matrix, density, atol=1e-10)
    assert density.mean() == pytest.approx(1)
    assert chain.second_eigenvalue().real == pytest.approx(np.sort(np.linalg.eigvals(matrix).real)[-2])
    assert len(chain.almost_invariant_sets(3).retention) == 3
