"""Move points by a compiled copy of a velocity function, where one can be made that agrees with the function."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from ..core.disk_cache import digest
from ..core.types import Array, Bounds, Move, Points
from ..kernel import store
from ..kernel.mover import NotFiniteError, mover
from ..kernel.recipe import Expressions, Recipe
from .recording import Recording, record
from .regions import corners, outside

if TYPE_CHECKING:
    from .function import FunctionFlow

_VERSION = store.version_of(("flows/recorded_formulas",))
_UNBOUNDED = (-1e300, 1e300)  # an axis that wraps
_TRIAL_TIMES = (0.07, 0.23, 0.41, 0.59, 0.79, 0.97)  # in periods
_AGREEMENT = 1e-8  # of the window's size

# For each flow, the last recording that was tried, and why it cannot be used; or "" if it can.
_VERDICTS: WeakKeyDictionary["FunctionFlow", tuple[Recording, str]] = WeakKeyDictionary()


def compiled(flow: "FunctionFlow") -> Callable[[Array], Move] | str:
    """A function from the times of the steps to their mover; or else the reason why there is none."""
    try:
        with np.errstate(all="ignore"):
            recording = record(flow.velocity, flow.dim)
    except Exception as error:  # the function is the user's, and was written for arrays
        return str(error).replace("'Placeholder' object", "a placeholder for an array")

    make = partial(_mover, flow, recording)
    if flow not in _VERDICTS or _VERDICTS[flow][0] != recording:
        _VERDICTS[flow] = recording, _fault(flow, make)
    return _VERDICTS[flow][1] or make


def _fault(flow: "FunctionFlow", make: Callable[[Array], Move]) -> str:
    """Compile, and compare with the function itself on sample points at several times."""
    low, high = corners(flow.bounds)
    starts = flow.probes()
    for time in _TRIAL_TIMES:
        times = flow.period * (time + np.array([0, 0.002]))
        fast, slow = starts.copy(), starts.copy()
        try:
            make(times)(fast)
            flow.numpy_mover(times)(slow)
        except Exception as error:  # SymPy fails on unusual formulas in many ways
            return str(error).partition(". ")[0]
        if not (np.abs(flow.displacement(slow, fast)) <= _AGREEMENT * (high - low)).all():
            return "its formula gave other values than it does"
    return ""


def _mover(flow: "FunctionFlow", recording: Recording, times: Array) -> Move:
    bounds = tuple(_UNBOUNDED if axis in flow.wrap else pair for axis, pair in zip("xyz", flow.bounds, strict=False))
    fingerprint = digest(_VERSION, repr((recording.operations, recording.results, flow.bounds)))
    recipe = Recipe(fingerprint, partial(_expressions, recording, flow.bounds, flow.wrap), bounds, "window")
    kernel = mover(recipe, recording.values, times)
    all_move = not flow.wrap and flow.fluid is None  # the kernel itself leaves alone what is past a side

    def move(points: Points) -> None:
        chosen = slice(None) if all_move else ~outside(points, flow.bounds) & flow.is_fluid(points)
        moving = np.array(points[:, chosen], order="C")
        try:
            kernel(moving)
        except NotFiniteError:  # the function itself says where, or may be undefined only in a solid
            flow.numpy_mover(times)(points)
        else:
            points[:, chosen] = flow.fold(moving)

    return move


def _expressions(recording: Recording, bounds: Bounds, wrap: str) -> Expressions:
    from .recorded_formulas import expressions  # which imports SymPy

    return expressions(recording, bounds, wrap)
