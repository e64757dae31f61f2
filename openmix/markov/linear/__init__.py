"""Sparse linear algebra for substochastic matrices and graph Laplacians.

`classes` permutes a matrix to block triangular form, and solves by block substitution. Each irreducible diagonal
`block` is factorised, or solved by `krylov` with a two-level preconditioner from `gauss_seidel` and `aggregation`.
`perron` finds a block's leading eigenpair. `laplacian` solves Poisson problems and `singular` finds leading singular
vectors, both preconditioned by `multigrid`. `kmeans` clusters.

Throughout, `left` chooses the side of the unknown: x A = b if it is true, and A x = b if not. Densities evolve forward
on the left, and expectations, such as the time until leaving, evolve backward on the right.
"""

from contextlib import AbstractContextManager
from functools import cache

from threadpoolctl import ThreadpoolController

_thread_pools = cache(ThreadpoolController)


class ConvergenceError(ArithmeticError):
    """An iterative or direct solve did not reach its tolerance, so there is no result."""


def serial() -> AbstractContextManager[object]:
    """Limit BLAS to one thread: these vectors are too short to gain from more, and results stay reproducible."""
    return _thread_pools().limit(limits=1, user_api="blas")
