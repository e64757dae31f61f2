"""Put the snapshots of several blocks in order of time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core import checks
from ..core.types import Array
from . import clock, paths
from .block import Block
from .clock import Times
from .units import PER_FRAME

_TIME_TOLERANCE = 1e-6  # as a share of the median interval
_JUMP_RATIO = 1.5  # of a step in the files' numbers to the least: halfway to the 2 that a missing file gives


@dataclass(frozen=True)
class Place:
    """Where one component of one snapshot is stored."""

    block: Block
    step: int


@dataclass(frozen=True)
class Timeline:
    """One component's snapshots, in order. Each pair of `repeats` is of one time, and so must hold the same values."""

    places: list[Place]
    times: Times | None
    repeats: list[tuple[Place, Place]]
    is_from_dt: bool = False
    frame_time: float | None = None  # seconds, if velocities are in lengths a frame and its duration is known


def timeline(blocks: Sequence[Block], role: str, dt: object) -> Timeline:
    """The timeline of a component, from the blocks that hold it."""
    speed_kind = blocks[0].components[role].unit.kind
    if dt is not None:
        return _spaced(blocks, speed_kind, dt)

    places = [Place(block, step) for block in blocks for step in range(block.steps)]
    stated = [block.times for block in blocks if block.times is not None]
    if len(places) == 1:
        return Timeline(places, stated[0] if stated else None, [])
    if len(stated) < len(blocks):
        raise ValueError(f"source has {len(blocks)} files, but not a time in each. Pass dt, the time between them.")

    if any(block.counts_snapshots for block in blocks) and speed_kind not in PER_FRAME:
        raise ValueError(
            f"source counts its {len(places)} snapshots, but has no times. Pass dt, the time between them."
        )

    times = clock.joined(stated)
    order = np.argsort(times.values, kind="stable")
    gaps = np.diff(times.values[order])
    is_repeat = gaps <= _TIME_TOLERANCE * np.median(gaps[gaps > 0]) if gaps.any() else gaps == 0

    repeats = [(places[order[number]], places[order[number + 1]]) for number in np.flatnonzero(is_repeat)]
    kept = order[np.concatenate([[True], ~is_repeat])]
    frame_time = _pulse_interval(blocks, speed_kind) if times.kind else None
    kept_times = replace(times, values=times.values[kept])
    return Timeline([places[number] for number in kept], kept_times, repeats, frame_time=frame_time)


def _pulse_interval(blocks: Sequence[Block], speed_kind: str) -> float | None:
    """The time between the two images of a pair, if the velocities are displacements and the files give it."""
    if speed_kind not in PER_FRAME or not any(block.pulse_interval for block in blocks):
        return None
    for block in blocks:
        if not block.pulse_interval:
            raise ValueError(
                f"{block.origin.where} does not give the time between pulses, as other files of source do. Leave it "
                "out, or pass the velocities' unit for all: for 2 ms, units={'u': '500 px/s'}."
            )
    return blocks[0].pulse_interval


def _spaced(blocks: Sequence[Block], speed_kind: str, dt: object) -> Timeline:
    """Snapshots that have no times of their own, `dt` apart."""
    if any(block.steps > 1 and not block.counts_snapshots for block in blocks):
        raise ValueError("dt is for files of one time each, and source has times of its own. Leave dt out.")
    blocks = _in_own_order(blocks)
    places = [Place(block, step) for block in blocks for step in range(block.steps)]

    if isinstance(dt, list | tuple) or (isinstance(dt, np.ndarray) and dt.ndim == 1):
        given = list(dt)
        if len(given) != len(places) - 1 or not given:
            raise ValueError(f"dt has {len(given)} intervals, for {len(places)} snapshots. Pass {len(places) - 1}.")
        intervals = np.array([clock.span("dt", interval) for interval in given])
        values = np.concatenate([[0], intervals.cumsum()])
    else:
        given = [dt]
        intervals = np.array([clock.span("dt", dt)])
        values = intervals[0] * _counts(blocks)

    if speed_kind not in PER_FRAME:
        return Timeline(places, Times(values, "s" if speed_kind else ""), [], is_from_dt=True)

    pulse_interval = _pulse_interval(blocks, speed_kind)
    if pulse_interval:
        return Timeline(places, Times(values, "s"), [], is_from_dt=True, frame_time=pulse_interval)

    counts_frames = all(isinstance(interval, int | float | np.number) for interval in given)
    if counts_frames and not isinstance(given[0], np.timedelta64) and not (intervals % 1).any():
        return Timeline(places, Times(values, ""), [], is_from_dt=True)
    frame_time = float(intervals.min())
    length = "px" if speed_kind == "pixel" else "m"
    checks.warn(
        f"The velocities are displacements in one frame, which is taken to last dt, {frame_time:g} s. If the two "
        f"images of a pair are closer than that, say 2 ms, pass units={{'u': '500 {length}/s'}}; if not, "
        f"units={{'u': '{1 / frame_time:.9g} {length}/s'}} confirms it."
    )
    return Timeline(places, Times(values, "s"), [], is_from_dt=True, frame_time=frame_time)


def _counts(blocks: Sequence[Block]) -> Array:
    """How many times `dt` each snapshot comes after the first."""
    numbers = np.array([value for block in blocks if block.times is not None for value in block.times.values])
    if all(block.counts_snapshots for block in blocks) and len(numbers) > 1 and (np.diff(numbers) > 0).all():
        return (numbers - numbers[0]) / np.diff(numbers).min()  # a missing frame leaves its gap
    _warn_of_missing_files(blocks)
    return np.arange(sum(block.steps for block in blocks), dtype=float)


def _in_own_order(blocks: Sequence[Block]) -> Sequence[Block]:
    """The blocks in order of their own times, if each has a different one; else as they come."""
    stated = [block.times for block in blocks if block.times is not None]
    if len(stated) < len(blocks) or any(block.steps > 1 for block in blocks):
        return blocks
    try:
        values = clock.joined(stated).values
    except ValueError:
        return blocks
    if len(np.unique(values)) < len(values):
        return blocks
    return [blocks[number] for number in np.argsort(values)]


def _warn_of_missing_files(blocks: Sequence[Block]) -> None:
    """Warn where the files' names count in equal steps, except for one jump."""
    names = [block.origin.where for block in blocks]
    numbers = paths.numbering(names) if len(names) > 2 else None
    if numbers is None:
        return
    steps = np.abs(np.diff(numbers))
    if not _has_a_jump(steps):
        return

    jump = int(steps.argmax())
    checks.warn(
        f"There is a gap in the names between {names[jump]} and {names[jump + 1]}: {steps[jump] / steps.min():.3g} "
        "times the usual step. All files are taken as dt apart. If some are missing, pass dt as a list, with the time "
        "from each file to the next."
    )


def _has_a_jump(steps: Array) -> bool:
    is_usual = steps < _JUMP_RATIO * steps.min()
    if is_usual.all() or steps.min() == 0:
        return False
    # One short step alone sets no pattern, so 1, 2, 10 may be only labels. But 1, 2, 4 lacks a file.
    return bool(is_usual.sum() >= 2 or steps.max() <= 3 * steps.min())
