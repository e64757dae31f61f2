"""Find the length of each periodic axis of gridded data, and the nodes that cover one period.

A *column* is all the nodes with the same coordinate along such an axis. The *seam* is where the axis' two ends meet.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks, longitude
from ..core import wrap as wrapping
from ..core.types import Array, Indices
from ..io.series import Series

_COLUMNS = 4  # that are compared on each side of a seam: enough for third differences
_SNAPSHOTS = 8  # in which they are compared
_COORDINATE_TOLERANCE = 1e-2  # relative to the smallest spacing; coordinates are often stored with few digits
_WIDEST_SEAM = 1.5  # relative to the largest spacing: between one step and two
_SMALL_RATIO = 0.2  # one difference counts as much smaller than another below this ratio
_VELOCITY_TOLERANCE = 1e-6  # relative; a smaller difference may be the rounding error of single precision


class PeriodicAxis(NamedTuple):
    """The `numbers` of the nodes in one period. Their coordinates, `line`, end with the first plus one period."""

    line: Array
    numbers: Indices


def is_global(series: Series) -> bool:
    """Whether the longitudes go all the way round."""
    x = series.lines[0]
    seam = x[0] + longitude.CIRCLE - x[-1]
    return bool(series.spherical and seam < _WIDEST_SEAM * np.diff(x).max())


def periodic_axes(series: Series, bounds: ArrayLike | None, wrap: str) -> dict[int, PeriodicAxis]:
    """Each periodic axis, by its number."""
    if not wrap:
        return {}
    window = None if bounds is None else checks.bounds("bounds", bounds, len(series.lines))

    if series.spherical:
        wrapping.require_circle(wrap, window)
        x = series.lines[0]
        if not is_global(series):
            raise ValueError(
                f"wrap='x' needs data all round the globe, and its longitudes span {x[0]:g} to {x[-1]:g}. "
                "Leave wrap out."
            )
        return {0: _one_period(series, 0, x[0], longitude.CIRCLE)}

    found = {}
    for axis in wrapping.axes(wrap):
        if window is None:
            found[axis] = _period_of_data(series, axis)
        else:
            found[axis] = _period_of_bounds(series, axis, *window[axis])
        _check_continuity(series, axis, found[axis])
    return found


def _one_period(series: Series, axis: int, start: float, length: float) -> PeriodicAxis:
    """The nodes in the period from `start` to `start + length`."""
    line = series.lines[axis]
    spacings = np.diff(line)
    slack = _COORDINATE_TOLERANCE * spacings.min()
    numbers = np.flatnonzero((line > start - slack) & (line < start + length - slack))

    name = wrapping.AXES[axis]
    if len(numbers) < 2 or line[numbers[0]] + length - line[numbers[-1]] > _WIDEST_SEAM * spacings.max():
        raise ValueError(
            f"bounds makes the periodic axis {name} {length:g} long, and the data, from {line[0]:g} to {line[-1]:g}, "
            "does not go once round that. Pass bounds that span one length of the domain, or leave them out."
        )
    return PeriodicAxis(np.append(line[numbers], line[numbers[0]] + length), numbers)


def _period_of_data(series: Series, axis: int) -> PeriodicAxis:
    """The period that all the data covers. It ends at the last column if that repeats the first, or a step later."""
    line = series.lines[axis]
    repeats = _repeats(series, axis)
    if repeats is None:
        checks.warn(
            f"The velocity does not vary along {wrapping.AXES[axis]} near its seam, so it does not show whether the "
            f"last column repeats the first. The axis is taken to be {np.ptp(line):g} long, and not "
            f"{_length_with_step(line):g}. Pass bounds= to say which."
        )
    return _one_period(series, axis, line[0], _length_with_step(line) if repeats is False else np.ptp(line))


def _period_of_bounds(series: Series, axis: int, low: float, high: float) -> PeriodicAxis:
    """The period that is as long as the bounds. It starts where the data does, unless the data is longer."""
    line = series.lines[axis]
    excess = (np.ptp(line) - (high - low)) / np.diff(line).min()
    if abs(excess) < _COORDINATE_TOLERANCE and _repeats(series, axis) is False:
        checks.warn(
            f"bounds joins the last column along {wrapping.AXES[axis]} to the first, yet they differ, so the last is "
            f"left out. If the data stops a step short of its seam, the axis is {_length_with_step(line):g} long: "
            "widen bounds to that."
        )
    return _one_period(series, axis, max(low, line[0]) if excess > _COORDINATE_TOLERANCE else line[0], high - low)


def _length_with_step(line: Array) -> float:
    end_spacings = np.diff(line)[[0, -1]]
    return float(np.ptp(line) + end_spacings.mean())


def _repeats(series: Series, axis: int) -> bool | None:
    """Whether the last column repeats the first; None if nothing varies there."""
    before, after = _beside_seam(series, axis, np.arange(len(series.lines[axis])))
    across = _rms(after[0] - before[-1])
    beside = _rms(np.array([after[1] - after[0], before[-1] - before[-2]]))
    if max(across, beside) <= _VELOCITY_TOLERANCE * _rms(after):
        return None
    if across > _SMALL_RATIO * beside:
        return False

    # A field that is symmetric about its seam also has equal columns there, but it is smoother with both of them.
    with_last = _rms(np.diff(np.concatenate([before, after]), 3, axis=0))
    without_last = _rms(np.diff(np.concatenate([before[:-1], after]), 3, axis=0))
    return with_last >= _SMALL_RATIO * without_last


def _check_continuity(series: Series, axis: int, periodic_axis: PeriodicAxis) -> None:
    """Warn if the velocity changes far more across the seam than between the columns beside it."""
    before, after = _beside_seam(series, axis, periodic_axis.numbers)
    across = _rms(after[0] - before[-1])
    beside = max(_rms(np.diff(side, axis=0)) for side in (before, after))
    if _SMALL_RATIO * across > beside + _VELOCITY_TOLERANCE * _rms(after):
        name = wrapping.AXES[axis]
        fraction = across / max(_rms(before), _rms(after))
        checks.warn(
            f"The velocity jumps at the seam of {name}, by {fraction:.0%} of its size, so the data does not look "
            f"periodic in {name}. Check wrap and bounds."
        )


def _beside_seam(series: Series, axis: int, numbers: Indices) -> tuple[Array, Array]:
    """The last few of these columns and the first few, in a few snapshots. Each column is a row of the result."""
    snapshots = np.unique(np.linspace(0, len(series) - 1, _SNAPSHOTS).round().astype(int))

    def columns(chosen: Indices) -> Array:
        window = [slice(None)] * len(series.lines)
        window[axis] = slice(chosen[0], chosen[-1] + 1)
        frames = np.array([series.read(int(number), tuple(window)) for number in snapshots])
        return np.moveaxis(frames, axis + 1, 0).reshape(len(chosen), -1)

    return columns(numbers[-_COLUMNS:]), columns(numbers[:_COLUMNS])


def _rms(values: Array) -> float:
    """The root mean square of the finite values."""
    known = values[np.isfinite(values)]
    return float(np.sqrt((known**2).sum() / max(known.size, 1)))
