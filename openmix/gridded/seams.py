"""Join gridded data at its seams: find the length of each periodic axis, and the nodes that go once round it.

A *column* is all the nodes that have one coordinate along such an axis.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks, longitude
from ..core import wrap as wrapping
from ..core.types import Array, Indices
from ..io.series import Series

_COLUMNS = 4  # that are compared on each side of a seam
_SNAPSHOTS = 8  # in which they are
_SAME_PLACE = 1e-2  # of the least gap between nodes; coordinates are often stored with few digits
_WIDEST_SEAM = 1.5  # over the widest gap between nodes
_FAR_LESS = 0.2
_ROUNDING = 1e-6  # of the velocity


class Loop(NamedTuple):
    """The `numbers` of the nodes that go once round an axis. Their `line` ends with the first again, a length on."""

    line: Array
    numbers: Indices


def is_global(series: Series) -> bool:
    """Whether the longitudes go all the way round."""
    x = series.lines[0]
    seam = x[0] + longitude.CIRCLE - x[-1]
    return bool(series.spherical and seam < _WIDEST_SEAM * np.diff(x).max())


def loops(series: Series, bounds: ArrayLike | None, wrap: str) -> dict[int, Loop]:
    """The loop of each axis that wraps, by its number."""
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
        return {0: _loop(series, 0, x[0], longitude.CIRCLE)}

    found = {}
    for axis in wrapping.axes(wrap):
        found[axis] = _whole_loop(series, axis) if window is None else _loop_within(series, axis, *window[axis])
        _check_join(series, axis, found[axis])
    return found


def _loop(series: Series, axis: int, start: float, length: float) -> Loop:
    """The nodes within one length from `start` on."""
    line = series.lines[axis]
    gaps = np.diff(line)
    slack = _SAME_PLACE * gaps.min()
    numbers = np.flatnonzero((line > start - slack) & (line < start + length - slack))

    name = wrapping.AXES[axis]
    if len(numbers) < 2 or line[numbers[0]] + length - line[numbers[-1]] > _WIDEST_SEAM * gaps.max():
        raise ValueError(
            f"bounds makes the periodic axis {name} {length:g} long, and the data, from {line[0]:g} to {line[-1]:g}, "
            "does not go once round that. Pass bounds that span one length of the domain, or leave them out."
        )
    return Loop(np.append(line[numbers], line[numbers[0]] + length), numbers)


def _whole_loop(series: Series, axis: int) -> Loop:
    """The loop of all the data, which ends on its last column if that repeats the first, and else a step later."""
    line = series.lines[axis]
    repeats = _repeats(series, axis)
    if repeats is None:
        checks.warn(
            f"The velocity does not vary along {wrapping.AXES[axis]} near its seam, so it does not show whether the "
            f"last column repeats the first. The axis is taken to be {np.ptp(line):g} long, and not "
            f"{_length_with_step(line):g}. Pass bounds= to say which."
        )
    return _loop(series, axis, line[0], _length_with_step(line) if repeats is False else np.ptp(line))


def _loop_within(series: Series, axis: int, low: float, high: float) -> Loop:
    """The loop that is as long as the bounds. It starts where the data does, unless the data is longer."""
    line = series.lines[axis]
    excess = (np.ptp(line) - (high - low)) / np.diff(line).min()
    if abs(excess) < _SAME_PLACE and _repeats(series, axis) is False:
        checks.warn(
            f"bounds joins the last column along {wrapping.AXES[axis]} to the first, yet they differ, so the last is "
            f"left out. If the data stops a step short of its seam, the axis is {_length_with_step(line):g} long: "
            "widen bounds to that."
        )
    return _loop(series, axis, max(low, line[0]) if excess > _SAME_PLACE else line[0], high - low)


def _length_with_step(line: Array) -> float:
    first_and_last_gap = np.diff(line)[[0, -1]]
    return float(np.ptp(line) + first_and_last_gap.mean())


def _repeats(series: Series, axis: int) -> bool | None:
    """Whether the last column is the first again; None if nothing varies there."""
    before, after = _beside_seam(series, axis, np.arange(len(series.lines[axis])))
    across = _size(after[0] - before[-1])
    beside = _size(np.array([after[1] - after[0], before[-1] - before[-2]]))
    if max(across, beside) <= _ROUNDING * _size(after):
        return None
    if across > _FAR_LESS * beside:
        return False

    # A field that mirrors about its seam has equal columns on the two sides. It is then smoother with both of them.
    with_last = _size(np.diff(np.concatenate([before, after]), 3, axis=0))
    without_last = _size(np.diff(np.concatenate([before[:-1], after]), 3, axis=0))
    return with_last >= _FAR_LESS * without_last


def _check_join(series: Series, axis: int, loop: Loop) -> None:
    """Warn if the velocity changes far more across the seam than between the columns beside it."""
    before, after = _beside_seam(series, axis, loop.numbers)
    across = _size(after[0] - before[-1])
    beside = max(_size(np.diff(side, axis=0)) for side in (before, after))
    if _FAR_LESS * across > beside + _ROUNDING * _size(after):
        name = wrapping.AXES[axis]
        share = across / max(_size(before), _size(after))
        checks.warn(
            f"The velocity jumps at the seam of {name}, by {share:.0%} of its size, so the data does not look "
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


def _size(values: Array) -> float:
    """The root mean square of what is known."""
    known = values[np.isfinite(values)]
    return float(np.sqrt((known**2).sum() / max(known.size, 1)))
