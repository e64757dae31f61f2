"""Say what was understood of a source, in lines short enough for a Dataset's repr."""

from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from ..core.types import Array
from . import clock
from .block import Block
from .clock import Times
from .coordinates import StoredAxis
from .timeline import Timeline

ZEROS = {
    "auto": "a patch of vectors that are always zero is land",
    "land": "a vector that is always zero is land",
    "fluid": "a zero vector is fluid at rest",
}
"""The attribute `zeros` of a result, by the argument. The zeros of a Dataset that has it are not judged again."""

_EVEN_INTERVAL_RATIO = 1.01  # times are reported as evenly spaced up to this ratio of their intervals


def on_origins(timelines: Mapping[str, Timeline], axes: Mapping[str, StoredAxis], is_staggered: bool) -> dict[str, str]:
    """The files, and the column or variable that became each axis and component."""
    first = timelines["u"].places[0].block
    origins = list({place.block.origin: None for timeline in timelines.values() for place in timeline.places})
    names = [Path(origin.where).name for origin in origins]
    source = names[0] if len(names) == 1 else f"{len(names):,} parts, {names[0]} to {names[-1]}"

    found = {"source": f"{source} ({first.program})" if first.program else source}
    found |= {f"{role}_from": axis.note for role, axis in axes.items()}
    for role, timeline in timelines.items():
        found[f"{role}_from"] = timeline.places[0].block.components[role].note
        if is_staggered:
            found[f"{role}_from"] += ", interpolated to the cell centres"
        if timeline.frame_time is not None and first.pulse_interval:
            found[f"{role}_from"] += f", over the {first.pulse_interval:g} s between pulses"
    if first.projection is not None:
        for role in "uv":
            found[f"{role}_from"] += f", rotated by the grid_mapping {first.projection.name!r}"
    return found


def on_time(times: Times | None, timeline: Timeline) -> dict[str, str]:
    """Where the times came from, their span and their intervals."""
    if times is None:
        return {"time_span": "one snapshot, taken as steady"}

    dates = times.dates()
    if dates is None:
        first, last = (f"{value:.6g}" for value in times.values[[0, -1]])
        last = f"{last} {times.kind}".strip()
    else:
        first, last = (
            str(date)[:19].replace("T", " ").removesuffix(":00").removesuffix(" 00:00") for date in dates[[0, -1]]
        )

    intervals = np.diff(times.values)
    apart = clock.formatted(intervals.min(), times.kind)
    if intervals.max() > _EVEN_INTERVAL_RATIO * intervals.min():
        apart += f" to {clock.formatted(intervals.max(), times.kind)}"
    span = f"{first} to {last}; {len(times.values):,} snapshots, {apart} apart"
    if timeline.repeats:
        span += f"; {len(timeline.repeats):,} came twice"

    origin = "dt, in the order of the files" if timeline.is_from_dt else timeline.places[0].block.time_note
    if not isinstance(times.epoch, str) and times.epoch.calendar != "proleptic_gregorian":
        origin += f" ({times.epoch.calendar})"
    return {"t_from": origin, "time_span": span}


def on_masks(held: Array | None, reasons: Collection[str], first: Block) -> str:
    """How many vectors are NaN, and why. Of a series that stays on disk, only the rules are known."""
    if held is None:
        return "; ".join(["any with no value in the file", *(f"any flagged by {flag.key!r}" for flag in first.flags)])
    invalid = np.isnan(held[..., 0])
    if not invalid.any():
        return "nothing"
    return f"{invalid.sum():,} of {invalid.size:,} vectors: {'; '.join(sorted(reasons))}"
