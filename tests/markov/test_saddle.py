import numpy as np
import pytest
from hypothesis import given

import openmix as om

from .matrices import reducible


@given(reducible())
def test_classes_and_eigenvectors_match_dense_algebra(matrix):
    chain, reach = om.Chain(matrix), np.linalg.matrix_power((matrix > 0) + np.eye(len(matrix)), 14) > 0
    labels, saddles = chain.classes().values, chain.saddles()
    assert ((labels[:, None] == labels) == (reach & reach.T)).all()
    assert not (matrix * (labels[:, None] < labels)).any()
    assert sum(s.size for s in saddles) == ((matrix > 0) & reach.T).any(axis=1).sum()
    assert [s.eigenvalue for s in saddles] == sorted((s.eigenvalue for s in saddles), reverse=True)
    for saddle in saddles:
        inside, value = saddle.boxes.values, saddle.eigenvalue
        left, right = saddle.unstable.values, saddle.stable.values
        assert value == pytest.approx(np.abs(np.linalg.eigvals(matrix[np.ix_(inside, inside)])).max())
        np.testing.assert_allclose([left @ matrix, matrix @ right], [value * left, value * right], atol=1e-9)
        assert not left[~reach[inside][0]].any() and not right[~reach.T[inside][0]].any()
        assert (saddle.maximal, saddle.maximal_backward) == (left.min() >= 0, right.min() >= 0)
        assert [saddle.reaches(o) for o in saddles] == [reach[inside][0, o.boxes.values].any() for o in saddles]


def test_linked_equal_eigenvalues_have_no_eigenvector():
    first = next(s for s in om.Chain([[0.5, 0.2], [0, 0.5]]).saddles() if s.boxes[0])
    with pytest.raises(ValueError, match="same eigenvalue"):
        _ = first.unstable
