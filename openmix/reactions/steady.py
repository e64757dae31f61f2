"""The mixture that a period leaves as it was.

Running period after period would take thousands of them wherever an island holds fluid, so Newton's method finishes the
job. It moves along the reactions alone, from a start that has the right invariants. If it fails, or finds a state
that the mixer would not stay in, more periods are run first.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy.sparse import linalg

from ..core.parallel import jit, progress
from ..core.types import Array, Indices
from ..markov.linear import ConvergenceError
from .kinetics import Kinetics, inverse
from .period import Period

RUNS = (1, 16, 128, 1024)  # the periods before each attempt
MOST_CORRECTIONS = 30  # in one attempt
PATIENCE = 4  # the corrections that may bring no progress
MOST_ITERATIONS = 300  # for one correction
SETTLED_AT_WORST, SETTLED_ON_AVERAGE = 1e-4, 1e-6  # the last correction, as a share of a species' highest value
WATCHED = 2000  # the periods for which a disturbance is followed


def settle(period: Period, kinetics: Kinetics, unreacted: Array, order: Indices) -> Array:
    """The steady mixture. `unreacted` is that with no reactions, and `order` lists the nodes from upstream down."""
    for start in _starts(period, kinetics, unreacted):
        found = _newton(period, kinetics, start, order)
        if found is not None and _is_stable(period, found[1], (found[0] - unreacted)[kinetics.keys]):
            return found[0]

    raise ConvergenceError(
        f"The concentrations did not settle in {sum(RUNS):,} periods, and no stable steady field was found from there. "
        "The reactions may oscillate, or multiply a species faster than the flow removes it. Check their rates; if "
        "fluid stays for hundreds of periods, use a longer period."
    )


def _starts(period: Period, kinetics: Kinetics, mixture: Array) -> Iterator[Array]:
    """Ever later mixtures of a mixer that starts full of its feed."""
    for periods in RUNS:
        for _ in progress(range(periods), "Reacting"):
            mixture = period.mixed(kinetics.after(period.parcels(mixture), period.duration))
        yield mixture

        if periods == RUNS[0]:  # a trace that multiplies may be slow to take off, so also come at it from above
            with suppress(ConvergenceError):
                yield kinetics.after(mixture, np.full(mixture.shape[1], 10 * period.stay))


def _newton(period: Period, kinetics: Kinetics, mixture: Array, order: Indices) -> tuple[Array, Array] | None:
    """The steady mixture near this one, and its parcels' slopes; or None."""
    keys = kinetics.keys
    slopes = np.empty((len(keys), len(keys), len(period.origin)))
    errors = []

    for _ in progress(range(MOST_CORRECTIONS), "Settling"):
        try:
            following = period.mixed(kinetics.after(period.parcels(mixture), period.duration, slopes))
        except ConvergenceError:  # a wild guess
            return None

        scale = np.maximum(following.max(axis=1), kinetics.sizes)[:, None]
        with np.errstate(all="ignore"):
            step, is_solved = _correction(period, slopes, (following - mixture)[keys], scale[keys], order)
        if not is_solved or not np.isfinite(step).all():
            return None

        change = kinetics.basis.T @ step
        mixture = mixture + change
        kinetics.make_feasible(mixture)

        error = np.abs(change / scale).max(axis=0)
        if error.max() < SETTLED_AT_WORST and error.mean() < SETTLED_ON_AVERAGE:
            return mixture, slopes

        errors.append(error.mean())
        if len(errors) > PATIENCE and min(errors[-PATIENCE:]) > 0.9 * min(errors[:-PATIENCE]):
            return None
    return None


def _correction(period: Period, slopes: Array, residual: Array, scale: Array, order: Indices) -> tuple[Array, bool]:
    """x with x - J x = residual for the period's Jacobian J, and whether it was found.

    BiCGSTAB is preconditioned by two sweeps of Gauss and Seidel: with the flow, and against it.
    """
    keys, nodes = residual.shape
    routes = period.routes
    first_parcel = np.searchsorted(period.origin, np.arange(nodes + 1))
    slopes = slopes * (scale.T / scale)[..., None]

    staying = routes[np.arange(len(period.origin)), period.origin] * slopes
    kept = np.array([[np.bincount(period.origin, entry, nodes) for entry in row] for row in staying])
    pivots = inverse(np.eye(keys)[..., None] - kept)

    pivots, slopes = (np.ascontiguousarray(np.moveaxis(matrices, -1, 0)) for matrices in (pivots, slopes))
    there_and_back = np.concatenate([order, order[::-1]])

    def swept(b: Array) -> tuple[Array, Array]:
        """A rough solution, and its image."""
        x = np.zeros((nodes, keys))
        remainder = b.reshape(nodes, keys).copy()
        _sweep(there_and_back, first_parcel, routes.indptr, routes.indices, routes.data, pivots, slopes, x, remainder)
        return x, b - remainder.ravel()

    b = (residual / scale).T.ravel()
    size = np.abs(b).max() or 1.0
    operator = linalg.LinearOperator((len(b), len(b)), lambda b: swept(b)[1], dtype=float)
    solution, failure = linalg.bicgstab(operator, b / size, b / size, rtol=1e-3, maxiter=MOST_ITERATIONS)
    return swept(solution)[0].T * scale * size, not failure


@jit
def _sweep(
    nodes: Indices,
    first_parcel: Indices,
    pointers: Indices,
    targets: Indices,
    parts: Array,
    pivots: Array,
    slopes: Array,
    x: Array,
    remainder: Array,
) -> None:
    """At each node in turn, change `x` so as to remove the `remainder`, and pass the effect on."""
    keys = x.shape[1]
    change = np.empty(keys)
    for node in nodes:
        for i in range(keys):
            change[i] = 0
            for j in range(keys):
                change[i] += pivots[node, i, j] * remainder[node, j]

        for i in range(keys):
            x[node, i] += change[i]
            remainder[node, i] -= change[i]
            for parcel in range(first_parcel[node], first_parcel[node + 1]):
                arriving = 0.0
                for j in range(keys):
                    arriving += slopes[parcel, i, j] * change[j]
                for entry in range(np.uint64(pointers[parcel]), np.uint64(pointers[parcel + 1])):
                    remainder[np.uint32(targets[entry]), i] += parts[entry] * arriving


def _is_stable(period: Period, slopes: Array, extent: Array) -> bool:
    """Whether a small disturbance of the reactions' `extent` dies out. It may grow at first, on its way downstream."""
    some = np.moveaxis(slopes[..., :: 1 + slopes.shape[-1] // 20_000], -1, 0)
    if np.abs(np.linalg.eigvals(some)).max(initial=0) < 1 + 1e-4:  # no parcel amplifies anything
        return True

    disturbance = extent * np.random.default_rng(0).random(extent.shape)
    log_sizes = [0.0]
    for _ in range(WATCHED):
        size = np.abs(disturbance).max()
        if size == 0 or log_sizes[-1] < max(log_sizes) - 7:
            return True
        disturbance = np.einsum("ijn,jn->in", slopes, period.parcels(disturbance / size)) @ period.routes
        log_sizes.append(log_sizes[-1] + np.log(np.abs(disturbance).max() + 1e-300))
    return bool(np.argmax(log_sizes) < WATCHED * 3 / 4)
