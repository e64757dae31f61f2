"""Random matrices with several classes."""

import numpy as np
from hypothesis import strategies as st


@st.composite
def reducible(draw):
    rng, n = np.random.default_rng(draw(st.integers(0, 10**6))), draw(st.integers(1, 14))
    group = rng.integers(4, size=n)
    matrix = rng.random((n, n)) * (rng.random((n, n)) < 0.35) * (group[:, None] >= group)
    return matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1e-9) * rng.uniform(0.3, 0.99, (n, 1))
