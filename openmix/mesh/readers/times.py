"""Choose among the times that a case stores, and warn if the flow is unsteady."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core import checks
from ...core.types import Array

_TIME_TOLERANCE = 1e-5  # relative; solvers write times with six digits, or in single precision
_STEADY_TOLERANCE = 0.02  # the largest relative rms change of a steady flow; about a mesh's own error in velocity
_MOST_COMPARED = 4  # earlier times that are read to measure the change
_MOST_LISTED = 12  # times that an error lists


@dataclass(frozen=True)
class TimeChoice:
    """Which stored time to read, and which of its fields."""

    index: int  # in the times as they were given
    use_mean: bool  # read the time-averaged velocity that is stored there, in place of the instantaneous one
    description: str  # for Provenance.time
    stored: tuple[float, ...] = ()  # all the times


def choose_time(
    times: Sequence[float],
    asked: float | None,
    where: str,
    velocity_at: Callable[[int], Array | None],
    *,
    has_mean: bool = False,
    steady_solver: bool = False,
) -> TimeChoice:
    """The time that was asked for, or else the latest. An unsteady flow gives its mean field, or a warning.

    `times` may be in any order, or empty for a single solution. `velocity_at(index)` reads the velocity at one of them,
    or returns None; it is called for a few late times only. `has_mean` says that the latest time holds a time-averaged
    velocity, and `steady_solver` that the times count iterations.
    """
    if asked is None:
        choice = _latest(times, where, velocity_at, has_mean, steady_solver)
    else:
        index = index_of_time(times, asked, where)
        choice = TimeChoice(index, False, f"{times[index]:g}, as asked")
    return replace(choice, stored=tuple(times))


def _latest(
    times: Sequence[float], where: str, velocity_at: Callable[[int], Array | None], has_mean: bool, steady_solver: bool
) -> TimeChoice:

    if not len(times):
        use_mean = has_mean and not steady_solver
        return TimeChoice(0, use_mean, "the mean field" if use_mean else "not given")

    order = np.argsort(times, kind="stable").tolist()
    latest = order[-1]
    description = f"{times[latest]:g}" + (f", the latest of {len(times)}" if len(times) > 1 else "")
    if steady_solver:
        return TimeChoice(latest, False, description)

    change = _largest_change(times, order, velocity_at)
    if change is not None and change <= _STEADY_TOLERANCE:
        return TimeChoice(latest, False, description)
    if has_mean:
        return TimeChoice(latest, True, f"the mean field stored at {times[latest]:g}")
    if change is None:
        return TimeChoice(latest, False, description)

    checks.warn(
        f"{where} is unsteady, or has not converged: its velocity at earlier times differs from that at the latest, "
        f"{times[latest]:g}, by up to {change:.0%} (rms). That one snapshot is taken as a steady flow, which may mix "
        "quite differently. If the flow repeats, pass period=. Otherwise store a time-averaged velocity (UMean) in the "
        "case, or pass time= to accept one snapshot."
    )
    return TimeChoice(latest, False, f"{description}; unsteady, earlier times differ by {change:.0%}")


def index_of_time(times: Sequence[float], asked: float, where: str) -> int:
    """The position of a time among those stored.

    >>> index_of_time([0.1, 0.2, 0.30000001], 0.3, "duct.pvd")
    2
    """
    if not len(times):
        raise ValueError(f"time is {asked!r}, but {where} stores no times. Leave time out.")

    distances = np.abs(np.asarray(times, float) - asked)
    index = int(distances.argmin())
    if distances[index] <= _TIME_TOLERANCE * abs(asked):
        return index

    listed = [f"{time:g}" for time in sorted(times)]
    if len(listed) > _MOST_LISTED:
        listed[_MOST_LISTED // 2 : -_MOST_LISTED // 2] = ["..."]
    raise ValueError(
        f"time is {asked!r}, but {where} stores only the times {', '.join(listed)}. "
        f"Pass one of them; the nearest is {times[index]:g}."
    )


def _largest_change(
    times: Sequence[float], order: list[int], velocity_at: Callable[[int], Array | None]
) -> float | None:
    """The largest relative rms difference between the latest velocity and earlier ones; None if none compares."""
    # Only the last third counts, so that a run which has settled after its start is steady.
    count = max(len(order) // 3, 2 if len(order) > 3 else 1)
    earlier = order[-1 - count : -1]
    if not earlier:
        return None
    latest = velocity_at(order[-1])
    if latest is None:
        return None

    changes = []
    for position in np.unique(np.linspace(0, len(earlier) - 1, _MOST_COMPARED).round().astype(int)):
        index = earlier[position]
        velocity = velocity_at(index)
        if velocity is None or velocity.shape != latest.shape:
            continue
        velocity, reference = np.nan_to_num(velocity), np.nan_to_num(latest)
        if times[index] == 0 and _is_initial_guess(velocity):
            continue
        scale = max(np.linalg.norm(reference), np.linalg.norm(velocity), np.finfo(float).tiny)
        changes.append(float(np.linalg.norm(velocity - reference) / scale))
    return max(changes, default=None)


def _is_initial_guess(velocity: Array) -> bool:
    """Whether most values are the same, as in a uniform field with its boundary conditions."""
    return bool((velocity == np.median(velocity, axis=0)).all(axis=-1).mean() > 0.5)
