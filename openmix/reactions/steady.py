"""The steady mixture: the fixed point of one period of reaction and transport.

Fixed-point iteration would take thousands of periods wherever an island holds fluid, so Newton's method is used. It
changes only the reactions' extents, from a start that has the right invariants. If it fails, or finds an unstable
state, more periods are run first.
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

PERIODS_BEFORE_ATTEMPT = (1, 16, 128, 1024)  # the periods before each attempt
MOST_CORRECTIONS = 30  # in one attempt
MOST_STALLED = 4  # corrections without progress, after which an attempt is abandoned
MOST_ITERATIONS = 300  # for one correction
MAX_TOLERANCE, MEAN_TOLERANCE = 1e-4, 1e-6  # the last correction, as a share of a species' highest value
STABILITY_PERIODS = 2000  # the periods for which a disturbance is followed


def steady_mixture(period: Period, kinetics: Kinetics, unreacted: Array, order: Indices) -> Array:
    """The steady mixture. `unreacted` is that with no reactions, and `order` lists the nodes from upstream down."""
    for start in _initial_guesses(period, kinetics, unreacted):
        found = _newton(period, kinetics, start, order)
        if found is not None and _is_stable(period, found[1], (found[0] - unreacted)[kinetics.keys]):
            return found[0]

    raise ConvergenceError(
        f"The concentrations did not settle in {sum(PERIODS_BEFORE_ATTEMPT):,} periods, and no stable steady field was "
        "found from there. The reactions may oscillate, or multiply a species faster than the flow removes it. Check "
        "their rates; if fluid stays for hundreds of periods, use a longer period."
    )


def _initial_guesses(period: Period, kinetics: Kinetics, mixture: Array) -> Iterator[Array]:
    """Initial guesses: successively later mixtures of a mixer that starts full of its feed."""
    for periods in PERIODS_BEFORE_ATTEMPT:
        for _ in progress(range(periods), "Reacting"):
            mixture = period.mixed(kinetics.after(period.parcels(mixture), period.duration))
        yield mixture

        if (
            periods == PERIODS_BEFORE_ATTEMPT[0]
        ):  # autocatalysis may grow slowly from a trace, so also try a fully reacted guess
            with suppress(ConvergenceError):
                yield kinetics.after(mixture, np.full(mixture.shape[1], 10 * period.mean_residence_time))


def _newton(period: Period, kinetics: Kinetics, mixture: Array, order: Indices) -> tuple[Array, Array] | None:
    """The steady mixture near this one, and its parcels' sensitivities; or None."""
    keys = kinetics.keys
    sensitivities = np.empty((len(keys), len(keys), len(period.origin)))
    errors = []

    for _ in progress(range(MOST_CORRECTIONS), "Settling"):
        try:
            following = period.mixed(kinetics.after(period.parcels(mixture), period.duration, sensitivities))
        except ConvergenceError:  # the iteration has diverged
            return None

        scale = np.maximum(following.max(axis=1), kinetics.sizes)[:, None]
        with np.errstate(all="ignore"):
            step, is_solved = _correction(period, sensitivities, (following - mixture)[keys], scale[keys], order)
        if not is_solved or not np.isfinite(step).all():
            return None

        change = kinetics.basis.T @ step
        mixture = mixture + change
        kinetics.make_feasible(mixture)

        error = np.abs(change / scale).max(axis=0)
        if error.max() < MAX_TOLERANCE and error.mean() < MEAN_TOLERANCE:
            return mixture, sensitivities

        errors.append(error.mean())
        if len(errors) > MOST_STALLED and min(errors[-MOST_STALLED:]) > 0.9 * min(errors[:-MOST_STALLED]):
            return None
    return None


def _correction(
    period: Period, sensitivities: Array, residual: Array, scale: Array, order: Indices
) -> tuple[Array, bool]:
    """x with x - J x = residual for the period's Jacobian J, and whether it was found.

    BiCGSTAB is preconditioned by a symmetric Gauss-Seidel sweep: with the flow, then against it.
    """
    keys, nodes = residual.shape
    weights = period.mixing_weights
    first_parcel = np.searchsorted(period.origin, np.arange(nodes + 1))
    sensitivities = sensitivities * (scale.T / scale)[..., None]

    staying = weights[np.arange(len(period.origin)), period.origin] * sensitivities
    kept = np.array([[np.bincount(period.origin, entry, nodes) for entry in row] for row in staying])
    pivots = inverse(np.eye(keys)[..., None] - kept)

    pivots, sensitivities = (np.ascontiguousarray(np.moveaxis(matrices, -1, 0)) for matrices in (pivots, sensitivities))
    symmetric_order = np.concatenate([order, order[::-1]])

    def preconditioned(b: Array) -> tuple[Array, Array]:
        """The preconditioner's approximate solution x, and x - J x."""
        x = np.zeros((nodes, keys))
        remainder = b.reshape(nodes, keys).copy()
        _gauss_seidel(
            symmetric_order,
            first_parcel,
            weights.indptr,
            weights.indices,
            weights.data,
            pivots,
            sensitivities,
            x,
            remainder,
        )
        return x, b - remainder.ravel()

    b = (residual / scale).T.ravel()
    size = np.abs(b).max() or 1.0
    operator = linalg.LinearOperator((len(b), len(b)), lambda b: preconditioned(b)[1], dtype=float)
    solution, failure = linalg.bicgstab(operator, b / size, b / size, rtol=1e-3, maxiter=MOST_ITERATIONS)
    return preconditioned(solution)[0].T * scale * size, not failure


@jit
def _gauss_seidel(
    nodes: Indices,
    first_parcel: Indices,
    pointers: Indices,
    targets: Indices,
    shares: Array,
    pivots: Array,
    sensitivities: Array,
    x: Array,
    remainder: Array,
) -> None:
    """At each node in turn, change `x` so as to remove the `remainder`, and update that of its successors."""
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
                    arriving += sensitivities[parcel, i, j] * change[j]
                for entry in range(np.uint64(pointers[parcel]), np.uint64(pointers[parcel + 1])):
                    remainder[np.uint32(targets[entry]), i] += shares[entry] * arriving


def _is_stable(period: Period, sensitivities: Array, extent: Array) -> bool:
    """Whether a small disturbance of the reactions' `extent` dies out. It may grow at first, on its way downstream."""
    some = np.moveaxis(sensitivities[..., :: 1 + sensitivities.shape[-1] // 20_000], -1, 0)
    if np.abs(np.linalg.eigvals(some)).max(initial=0) < 1 + 1e-4:  # no parcel amplifies anything
        return True

    disturbance = extent * np.random.default_rng(0).random(extent.shape)
    log_sizes = [0.0]
    for _ in range(STABILITY_PERIODS):
        size = np.abs(disturbance).max()
        if size == 0 or log_sizes[-1] < max(log_sizes) - 7:
            return True
        disturbance = np.einsum("ijn,jn->in", sensitivities, period.parcels(disturbance / size)) @ period.mixing_weights
        log_sizes.append(log_sizes[-1] + np.log(np.abs(disturbance).max() + 1e-300))
    return bool(np.argmax(log_sizes) < STABILITY_PERIODS * 3 / 4)
