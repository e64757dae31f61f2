"""Walls that lie half a cell beyond the last nodes, as they do in data at the centres of cells.

Towards such a wall, the speed across it falls to 1/3 from the last node but one to the last, or to 1/9 without slip.
Towards an opening it hardly changes.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..core.types import Array, Bounds, Mask
from ..flows.regions import Places, regions
from ..io.series import Series

if TYPE_CHECKING:
    from .snapshots import SampledFrames, Snapshots

# Of the speed across the side at the last node, over that at the one before.
_ON_WALL, _BESIDE_WALL, _OPEN = 0.02, 0.5, 0.8
_NEGLIGIBLE_SPEED = 1e-4  # of the greatest
_FEWEST_NODES = 4
_MOSTLY = 0.6  # of a side's nodes


class Wall(NamedTuple):
    """`end` is 0 for an axis's lower side, and -1 for its upper. `is_open` marks the nodes of any port in the wall."""

    axis: int
    end: int
    level: float
    is_open: Mask


def beyond_last_nodes(
    series: Series, snapshots: "Snapshots", sampled: "SampledFrames", window: Bounds, named: Mapping[str, Places]
) -> list[Wall]:
    """The walls at those sides of the window where the data ends, and which `named` does not make openings."""
    if series.spherical:
        return []
    frames = np.array(sampled.few_samples)
    least = _NEGLIGIBLE_SPEED * np.abs(frames).max()
    given = [regions(name, places, window, snapshots.wrap) for name, places in named.items() if places is not None]

    found = []
    for axis, line in enumerate(snapshots.lines):
        if "xyz"[axis] in snapshots.wrap or len(line) < _FEWEST_NODES:
            continue
        for end, inner in ((0, 1), (-1, -2)):
            spacing = line[end] - line[inner]
            if abs(window[axis][end] - series.lines[axis][end]) > 1e-6 * abs(spacing):
                continue
            last, before = (np.linalg.norm(frames[..., axis].take(node, axis + 1), axis=0) for node in (end, inner))
            counts = sampled.fluid.take(end, axis) & (before > least)
            ratios = last / np.maximum(before, least)
            is_beside = counts & (ratios > _ON_WALL) & (ratios < _BESIDE_WALL)
            is_open = counts & (ratios > _OPEN)
            if is_beside.sum() <= _MOSTLY * counts.sum():
                continue

            inside = [np.convolve(nodes, [0.5, 0.5], "valid") for nodes in snapshots.lines]
            inside[axis] = line[[end]] + spacing
            points = np.reshape(np.meshgrid(*inside), (len(inside), -1))
            is_named = any(region(points).mean() > _MOSTLY for each in given for region in each.values())
            if not is_named:
                found.append(Wall(axis, end, float(line[end] + spacing / 2), is_open))
    return found


def widened(window: Bounds, walls: list[Wall]) -> Bounds:
    """The window, out to its walls."""
    pairs = [list(pair) for pair in window]
    for wall in walls:
        pairs[wall.axis][wall.end] = wall.level
    return tuple((low, high) for low, high in pairs)


def with_walls(frame: Array, walls: list[Wall]) -> Array:
    """A frame with nodes on the walls too. The velocity along a wall is extrapolated, and that across it is 0."""
    margins = np.zeros((frame.ndim, 2), int)
    for wall in walls:
        margins[wall.axis, wall.end] = 1
    padded = np.pad(frame, margins, mode="edge")

    for wall in walls:
        layers = np.moveaxis(padded, wall.axis, 0)[:: 1 if wall.end == 0 else -1]
        layers[0] += np.nan_to_num(layers[1] - layers[2]) / 2
    for wall in walls:
        others = np.delete(margins[:-1], wall.axis, axis=0)
        is_open = np.pad(wall.is_open, others) if len(others) else wall.is_open
        np.moveaxis(padded, wall.axis, 0)[wall.end, ..., wall.axis] *= is_open
    return padded
