"""Check that a matrix can be a chain's."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

Matrix: TypeAlias = ArrayLike | sparse.sparray | sparse.spmatrix

ROW_SUM_TOLERANCE = 1e-9  # far above the rounding of a sum, and far below one particle's share


def substochastic(given: Matrix, copy: bool) -> sparse.csr_array:
    """The matrix in compressed rows. It must be square and nonnegative, with rows that sum to at most 1."""
    not_real = ValueError("matrix must hold real numbers, in rows of equal length.")
    try:
        array = sparse.csr_array(given) if sparse.issparse(given) else np.asarray(given)
    except ValueError as error:
        raise not_real from error
    if array.dtype.kind not in "biuf":
        raise not_real
    if array.ndim != 2 or array.shape[0] != array.shape[1] or not array.shape[0]:
        raise ValueError(f"matrix has shape {array.shape}. Pass a square matrix with at least one row.")

    matrix = sparse.csr_array(array, dtype=float, copy=copy)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not matrix.data.min(initial=0) >= 0:
        raise ValueError("matrix has a negative or NaN entry. A substochastic matrix holds shares from 0 to 1.")

    sums = matrix @ np.ones(matrix.shape[0])
    if sums.max() > 1 + ROW_SUM_TOLERANCE:
        raise ValueError(
            f"matrix is not substochastic: row {sums.argmax()} sums to {sums.max():.10g}. P[i, j] is the share "
            "going from i to j, so transpose it if its columns sum to at most 1, or else scale its rows."
        )
    return matrix
