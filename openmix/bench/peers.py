"""openmix against other ways to move the same particles."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
import pandas as pd
import xarray as xr

from ..core import checks
from ..core.types import Array
from ..flows.examples import MIXERS, double_gyre
from ..flows.gridded import from_velocity
from ..transfer.domains import domain_of
from ..transfer.sampling import Sampler, offsets
from ..transfer.ulam import ulam
from . import plain, timed

Peer = Callable[[Array], Array]


def _numba(name: str) -> Peer:
    step = numba.njit(plain.stepper(numba.njit(getattr(plain, name)())))

    @numba.njit(parallel=True)
    def advect(points: Array) -> Array:
        result = np.empty_like(points)
        for k in numba.prange(len(points)):
            x, y = points[k]
            for n in range(100):
                x, y = step(x, y, n)
            result[k] = x, y
        return result

    return advect


def _jax(name: str) -> Peer:
    import jax

    jax.config.update("jax_enable_x64", True)
    step = plain.stepper(getattr(plain, name)(jax.numpy))
    advect = jax.jit(lambda x, y: jax.lax.fori_loop(0, 100, lambda n, point: step(*point, n), (x, y)))
    return lambda points: np.stack(advect(*points.T), axis=1)


def _numbacs(name: str) -> Peer:
    """Its default method and tolerances. The cavity is run in two halves, so that no step spans the switch."""
    from numbacs.integration import flowmap
    from numbalsoda import lsoda_sig

    velocity = numba.njit(getattr(plain, name)())

    @numba.cfunc(lsoda_sig)
    def slope(t: Any, y: Any, dy: Any, p: Any) -> None:
        dy[0], dy[1] = velocity(y[0], y[1], t, p[1])

    def advect(points: Array) -> Array:
        for start, span, half in [(0.0, 1.0, 1.0)] if name == "double_gyre" else [(0.0, 0.5, 1.0), (0.5, 0.5, -1.0)]:
            points = flowmap(slope.address, start, span, points, np.array([1.0, half]))
        return points

    return advect


def against_peers(name: str, share: float, repeats: int) -> pd.DataFrame:
    """Our whole matrix against each peer's advection of this share of the same particles, scaled up.

    The error is the mean distance, in boxes, from RK4 with the ends located and a step of 1/2000.
    """
    mixer = MIXERS[name]()
    grid, move = domain_of(mixer).grid, mixer.mover(0, 1, 0.01)
    boxes = np.sort(np.random.default_rng(0).choice(grid.states, round(share * grid.states), replace=False))
    points = Sampler(grid, offsets("paper", 100, 2, 0), move, 0).seeded(boxes).T.copy()
    peers: dict[str, Peer] = {"NumPy": partial(plain.advect, getattr(plain, name)()), "Numba prange": _numba(name)}
    peers |= {"JAX": _jax(name), "NumbaCS": _numbacs(name)}
    jobs: dict[str, Any] = {
        "openmix, whole matrix": partial(ulam, mixer),
        **{k: partial(peer, points) for k, peer in peers.items()},
    }
    times, ends = timed(jobs, repeats)
    ends["openmix, whole matrix"], exact = mixer.advect(points), mixer.advect(points, step=5e-4, locate_ends=True)
    seconds = pd.Series({k: t * (grid.states / len(boxes) if k in peers else 1) for k, t in times.items()})
    errors = {k: np.linalg.norm((end - exact) / grid.sides, axis=1).mean() for k, end in ends.items()}
    return pd.DataFrame(
        {"seconds": seconds, "times ours": seconds / seconds.iloc[0], "error (boxes)": pd.Series(errors)}
    )


def gridded(particles: int, repeats: int) -> pd.DataFrame:
    """The closed double gyre on 129 x 65 nodes and 33 times, linear in both programs, over one period.

    The error is the mean distance from a converged path in the same interpolant.
    """
    from numbacs.flows import get_flow_linear_2D
    from numbacs.integration import flowmap

    t, x, y = np.linspace(0, 1, 33), np.linspace(0, 2, 129), np.linspace(0, 1, 65)
    nodes, mixer = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1), double_gyre(closed=True)
    u, v = np.moveaxis(np.array([mixer.velocity(nodes, when) for when in t]), -1, 0).copy()
    flow = from_velocity(xr.Dataset({"u": (list("txy"), u), "v": (list("txy"), v)}, {"t": t, "x": x, "y": y}), lag=1)
    pointer = get_flow_linear_2D(((0.0, 1.0, 33), (0.0, 2.0, 129), (0.0, 1.0, 65)), u, v, extrap_mode="linear")
    points = np.random.default_rng(0).uniform(0.01, 0.99, (particles, 2)) * [2, 1]
    theirs = partial(flowmap, pointer, 0.0, 1.0, points, np.array([1.0]))
    jobs = {f"openmix, {n} steps": partial(flow.advect, points, step=1 / n) for n in (32, 64, 128)}
    with checks.collected():
        times, ends = timed({**jobs, "NumbaCS, default tolerances": theirs}, repeats)
        exact = flow.advect(points, step=1 / 2048)
    errors = {name: np.linalg.norm(end - exact, axis=1).mean() for name, end in ends.items()}
    seconds = pd.Series(times)
    return pd.DataFrame({"seconds": seconds, "times faster": seconds.iloc[-1] / seconds, "error": pd.Series(errors)})
