"""Sparse linear algebra for substochastic matrices.

`classes` orders the states so that the matrix is block triangular and solves through that order.
Each diagonal `block` is irreducible, and is solved directly or by `krylov`; `perron` finds its
leading eigenvalue.
"""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_pools = cache(ThreadpoolController)


class ConvergenceError(ArithmeticError):
    """A solve could not reach a small residual, so it returns nothing."""


def serial() -> AbstractContextManager[Any]:
    """Keep BLAS on one thread: these vectors are too short to share, and the result stays repeatable."""
    return _pools().limit(limits=1, user_api="blas")
