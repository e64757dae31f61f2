"""openmix against other ways to move the same particles."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numba
import numpy as np
import pandas as pd

from ..core import extras
from ..core.types import Array
from ..flows.examples import MIXERS
from ..transfer.domains import domain_of
from ..transfer.ulam import ulam
from . import plain
from .boxes import particles, some_boxes
from .measuring import timed
from .section import Result, Settings, at_least

Peer = Callable[[Array], Array]
"""Moves points of shape (n, 2) through one period."""

OURS = "openmix, whole matrix"


def measure(settings: Settings) -> Result:
    """Our whole matrix against each peer's advection of a share of the same particles, scaled up.

    The error is the mean distance, in boxes, from RK4 with the ends located and a step of 1/2000.
    """
    result = Result()
    for name in ("double_gyre", "lid_driven_cavity"):
        table = _compare(name, settings)
        lead = table["times ours"].drop(OURS)

        result.tables[name] = table
        result.targets.append(at_least(30, f"{name}: against the fastest peer", lead.min()))
        result.targets.append(at_least(100, f"{name}: against NumPy", lead["NumPy"]))
    return result


def _compare(name: str, settings: Settings) -> pd.DataFrame:
    peers = {"NumPy": _numpy(name), "Numba prange": _numba(name), "JAX": _jax(name), "NumbaCS": _numbacs(name)}

    mixer = MIXERS[name]()
    grid = domain_of(mixer).grid
    boxes = some_boxes(grid, max(1, round(settings.share * grid.states)))
    papers_layout = np.array(list(product(range(1, 11), repeat=2))) / 11
    points = particles(grid, boxes, papers_layout)

    def whole_matrix() -> Array:
        return ulam(mixer, method="sampling").matrix.data

    jobs = {OURS: whole_matrix} | {label: partial(peer, points) for label, peer in peers.items()}
    seconds, ends = timed(jobs, settings.repeats)
    seconds[list(peers)] *= grid.states / len(boxes)

    ends[OURS] = mixer.advect(points)
    exact = mixer.advect(points, step=1 / 2000, locate_ends=True)
    errors = {label: np.linalg.norm((end - exact) / grid.sides, axis=1).mean() for label, end in ends.items()}
    return pd.DataFrame({"seconds": seconds, "times ours": seconds / seconds[OURS], "error (boxes)": pd.Series(errors)})


def _numpy(name: str) -> Peer:
    return partial(plain.advect, getattr(plain, name)())


def _numba(name: str) -> Peer:
    velocity = numba.njit(getattr(plain, name)())
    step = numba.njit(plain.stepper(velocity))

    @numba.njit(parallel=True)
    def advect(points: Array) -> Array:
        ends = np.empty_like(points)
        for particle in numba.prange(len(points)):
            x, y = points[particle]
            for n in range(plain.STEPS):
                x, y = step(x, y, n)
            ends[particle] = x, y
        return ends

    return advect


def _jax(name: str) -> Peer:
    with extras.needed("bench", "The comparison with JAX"):
        import jax

    jax.config.update("jax_enable_x64", True)
    step = plain.stepper(getattr(plain, name)(jax.numpy))

    @jax.jit
    def period(x: Array, y: Array) -> tuple[Array, Array]:
        return jax.lax.fori_loop(0, plain.STEPS, lambda n, point: step(point[0], point[1], n), (x, y))

    def advect(points: Array) -> Array:
        return np.column_stack(period(*points.T))

    return advect


def _numbacs(name: str) -> Peer:
    """Its default method and tolerances. The cavity is run in two halves, so that no step spans the switch."""
    with extras.needed("bench", "The comparison with NumbaCS"):
        from numbacs.integration import flowmap
        from numbalsoda import lsoda_sig

    velocity = numba.njit(getattr(plain, name)())
    whole_period = [(0.0, 1.0, 1.0)]  # the start, the duration, and `half`
    two_halves = [(0.0, 0.5, 1.0), (0.5, 0.5, -1.0)]
    spans = whole_period if name == "double_gyre" else two_halves

    @numba.cfunc(lsoda_sig)
    def slope(t: float, position: Array, derivative: Array, parameters: Array) -> None:
        derivative[0], derivative[1] = velocity(position[0], position[1], t, parameters[1])

    def advect(points: Array) -> Array:
        for start, duration, half in spans:
            forwards = 1.0  # NumbaCS reads the direction of time from the first parameter
            points = flowmap(slope.address, start, duration, points, np.array([forwards, half]))
        return points

    return advect
