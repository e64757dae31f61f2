"""Checks that the parts of a source agree: on one grid, at the same times, in units that fit together."""

from collections.abc import Mapping

import numpy as np

from ..core.types import Array
from .block import Block
from .clock import Times, joined
from .coordinates import StoredAxis
from .lattice import RESAMPLE
from .staggered import are_staggered
from .timeline import Timeline

_FITTING_UNITS = {
    ("m", "m/s"),
    ("m", "m/frame"),
    ("degrees", "m/s"),
    ("pixel", "pixel"),
    ("pixel", "pixel/s"),
    ("", ""),
}
_NODE_TOLERANCE = 1e-3  # as a share of the smallest cell
_SERIAL_DATES = (18_000, 73_000)  # the years 1950 to 2100, as spreadsheets count days


def common_grid(timelines: Mapping[str, Timeline]) -> tuple[dict[str, StoredAxis], bool]:
    """The axes that all components share, or else those of the cell centres of their C-grid; and which it is."""
    firsts = {role: timeline.places[0].block for role, timeline in timelines.items()}
    for role, timeline in timelines.items():
        for block in dict.fromkeys(place.block for place in timeline.places):
            require_alike(firsts[role], block)

    centres = firsts["u"].axes | {"x": firsts["v"].axes["x"]}
    if all(_is_on_faces(block, centres, "xyz"["uvw".index(role)]) for role, block in firsts.items()):
        _require_one_unit(*firsts.values())
        return centres, True

    for block in firsts.values():
        require_alike(firsts["u"], block)
    return firsts["u"].axes, False


def _is_on_faces(block: Block, centres: Mapping[str, StoredAxis], normal: str) -> bool:
    """Whether a block's nodes lie between the centres along one axis, and on them along the others."""
    if block.axes.keys() != centres.keys():
        return False
    fits = {dim: are_staggered if dim == normal else _are_same for dim in centres}
    return all(fits[dim](axis.nodes, centres[dim].nodes) for dim, axis in block.axes.items())


def require_alike(first: Block, block: Block) -> None:
    """Refuse a block whose nodes or kinds of unit are not those of the first."""
    pair = f"{first.origin.where} and {block.origin.where}"
    for dim in "xyz":
        mine, theirs = (item.axes[dim].nodes if dim in item.axes else np.empty(0) for item in (first, block))
        if _are_same(mine, theirs):
            continue
        if first.components.keys() & block.components.keys():
            raise ValueError(f"The files of source differ in {dim}: {pair}. Read only those on one grid.")
        raise ValueError(f"The components differ in {dim}: {pair}. {RESAMPLE}")
    _require_one_unit(first, block)


def _require_one_unit(*blocks: Block) -> None:
    kinds = sorted({part.unit.kind for block in blocks for part in block.components.values()})
    if len(kinds) > 1:
        raise ValueError(f"source mixes the units {' and '.join(map(repr, kinds))}. Pass units={{'u': ...}}.")


def common_times(timelines: Mapping[str, Timeline]) -> Times | None:
    """The times that all components share; None if there is only one snapshot."""
    leader = timelines["u"]
    count = len(leader.places)
    for timeline in timelines.values():
        is_same = len(timeline.places) == count
        if is_same and count > 1 and leader.times is not None and timeline.times is not None:
            both = joined([leader.times, timeline.times]).values
            is_same = _are_same(both[:count], both[count:])
        if not is_same:
            raise ValueError("The components of source differ in t. Read the files of the same times for each.")
    return leader.times if count > 1 else None


def require_fitting_lengths(block: Block) -> None:
    """Refuse positions whose unit does not go with that of the velocities."""
    length = block.axes["x"].kind
    speed = block.components["u"].unit.kind
    if length == "degrees" and "z" in block.axes:
        raise ValueError(
            "source has several z, and longitude and latitude work in 2D only. Select one level with xarray and "
            "pass that Dataset; or if these are no degrees, pass units={'x': 'm'}."
        )

    axes_agree = all(axis.kind == length for axis in block.axes.values())
    if not axes_agree or (length, speed) not in _FITTING_UNITS:
        if axes_agree and length in ("m", "degrees"):
            example = {"u": "m/s"}
        elif speed == "m/s":
            example = {"x": "0.1 mm" if length == "pixel" else "mm"}
        else:
            example = {"x": "mm", "u": "m/s"}
        stated = [f"{dim} in {repr(axis.unit_text) if axis.kind else 'no unit'}" for dim, axis in block.axes.items()]
        raise ValueError(
            f"source has {', '.join(stated)} and velocities in {speed or 'no unit'}, which do not fit together. "
            f"Pass units with the true ones, such as units={example}."
        )

    if length == "degrees" and np.abs(block.axes["y"].nodes).max() > 90:
        raise ValueError("y passes 90, so it is no latitude. Pass units={'x': 'm'}, or check names.")


def require_fitting_times(times: Times, speed: str) -> None:
    """Refuse times in seconds with velocities that are not per second, and the reverse."""
    if bool(times.kind) == speed.endswith("/s"):
        return

    if not speed:
        remedy = "Pass units with the true ones, such as units={'x': 'm', 'u': 'm/s'}."
    elif times.kind:
        length = "px" if speed == "pixel" else "m"
        remedy = f"Pass the velocities' unit with the frame rate: at 500 a second, units={{'u': '500 {length}/s'}}."
    elif _SERIAL_DATES[0] < times.values[0] < _SERIAL_DATES[1]:
        remedy = "If these are a spreadsheet's dates, pass units={'t': 'days since 1899-12-30'}; or else their unit."
    else:
        remedy = "Pass units with the true one, such as units={'t': 's'}."
    raise ValueError(f"Times are in {times.kind or 'no unit'} and velocities in {speed or 'no unit'}. {remedy}")


def _are_same(mine: Array, theirs: Array) -> bool:
    if mine.shape != theirs.shape:
        return False
    return len(mine) < 2 or bool(np.abs(mine - theirs).max() <= _NODE_TOLERANCE * np.diff(mine).min())
