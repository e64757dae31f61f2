"""openmix against other ways to move the same particles."""

from collections.abc import Callable
from functools import partial
from itertools import product, takewhile

import numba
import numpy as np
import pandas as pd

from openmix.core import extras
from openmix.core.types import Array
from openmix.flows.examples import MIXERS
from openmix.flows.mixer import Mixer
from openmix.transfer.domains import BoxLayout, layout_of
from openmix.transfer.paths import choose
from openmix.transfer.paths.moves import moves
from openmix.transfer.settings import Settings as MatrixSettings
from openmix.transfer.ulam import ulam

from . import plain
from .boxes import particles, some_boxes
from .measuring import timed
from .section import Result, Settings, at_least

Peer = Callable[[Array], Array]
"""Moves points of shape (n, 2) through one period."""

OURS = "openmix, interpolated"
DIRECT = "openmix, direct"
MATCHED = "NumbaCS, at our error"
DEFAULT_TOLERANCE = 1e-6
TOLERANCES = 10.0 ** -np.arange(2, 9.1, 0.25)  # relative ones, for NumbaCS. The absolute one is a hundredth of that.


def measure(settings: Settings) -> Result:
    """Our whole matrix against each peer's advection of a share of the same particles, scaled up.

    The error is the mean distance, in boxes, from RK4 with the ends located and a step of 1/2000. NumbaCS runs at its
    default tolerances, and at the tightest that still leaves it an error no smaller than our interpolated paths'.
    """
    result = Result()
    for name in ("double_gyre", "lid_driven_cavity"):
        table = _compare(name, settings)
        lead = table["times ours"].drop([OURS, DIRECT])

        result.tables[name] = table
        result.targets.append(at_least(150, f"{name}: against NumbaCS at our error", lead[MATCHED]))
        result.targets.append(at_least(150, f"{name}: against NumbaCS at its defaults", lead["NumbaCS"]))
    return result


def _compare(name: str, settings: Settings) -> pd.DataFrame:
    mixer = MIXERS[name]()
    layout = layout_of(mixer)
    grid = layout.grid
    boxes = some_boxes(grid, max(1, round(settings.share * grid.states)))
    papers_layout = np.array(list(product(range(1, 11), repeat=2))) / 11
    points = particles(grid, boxes, papers_layout)
    exact = mixer.advect(points, step=1 / 2000, locate_ends=True)

    def error(ends: Array, stride: int = 1) -> float:
        return float(np.linalg.norm((ends - exact[::stride]) / grid.sides, axis=1).mean())

    our_ends = {OURS: _interpolated(mixer, layout, points), DIRECT: mixer.advect(points)}
    numbacs = _numbacs(name)
    as_rough = takewhile(lambda rtol: error(numbacs(points[::7].copy(), rtol), 7) >= error(our_ends[OURS]), TOLERANCES)
    *_, tolerance = TOLERANCES[0], *as_rough

    peers: dict[str, Peer] = {MATCHED: partial(numbacs, rtol=tolerance), "NumbaCS": numbacs}
    peers |= {"NumPy": _numpy(name), "Numba prange": _numba(name), "JAX": _jax(name)}

    def whole_matrix(paths: str) -> Array:
        return ulam(mixer, method="sampling", paths=paths).matrix.data

    jobs = {OURS: partial(whole_matrix, "interpolated"), DIRECT: partial(whole_matrix, "direct")}
    seconds, ends = timed(jobs | {label: partial(peer, points) for label, peer in peers.items()}, settings.repeats)
    seconds[list(peers)] *= grid.states / len(boxes)

    errors = pd.Series({label: error(end) for label, end in (ends | our_ends).items()})
    table = pd.DataFrame({"seconds": seconds, "times ours": seconds / seconds[OURS], "error (boxes)": errors})
    return table.assign(rtol=pd.Series({MATCHED: tolerance, "NumbaCS": DEFAULT_TOLERANCE}))


def _interpolated(mixer: Mixer, layout: BoxLayout, points: Array) -> Array:
    """The ends that `om.ulam` counts for these particles."""
    kind = "interpolated"
    as_in_ulam = MatrixSettings("sampling", mixer.box_size, 100, mixer.period / 100, 0, "paper", 0, "double", 0, kind)
    return choose(moves(mixer, layout, as_in_ulam), kind)(points.T.copy()).T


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


def _numbacs(name: str) -> Callable[..., Array]:
    """Its default method. The cavity is run in two halves, so that no step spans the switch."""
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

    def advect(points: Array, rtol: float = DEFAULT_TOLERANCE) -> Array:
        for start, duration, half in spans:
            forwards = 1.0  # NumbaCS reads the direction of time from the first parameter
            parameters = np.array([forwards, half])
            points = flowmap(slope.address, start, duration, points, parameters, rtol=rtol, atol=rtol / 100)
        return points

    return advect
