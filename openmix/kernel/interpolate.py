"""RK4 in a velocity that is multilinear in space and time, on evenly or unevenly spaced axes."""

import math
from typing import Any

import numba
import numpy as np

from ..core.grid import EARTH
from ..core.parallel import jit
from ..core.types import Array

_BLOCK = 128
_DEGREE = math.radians(EARTH)


def index(lines: list[Array]) -> tuple[Any, ...]:
    """Arrays for finding a point's cell at once: per axis its nodes, their inverse gaps, and a table of guesses."""
    sizes = np.array([len(line) for line in lines])
    bins = np.array([min(round(np.ptp(line) / np.diff(line).min()), 16 * len(line)) for line in lines])
    nodes, inverse = np.full((2, len(lines), sizes.max()), np.inf)
    guesses = np.zeros((len(lines), bins.max() + 1), np.uint32)
    for axis, (line, n) in enumerate(zip(lines, bins, strict=True)):
        nodes[axis, : len(line)], inverse[axis, : len(line) - 1] = line, 1 / np.diff(line)
        edges = np.linspace(line[0], line[-1], n + 1) + 1e-12 * np.ptp(line)
        guesses[axis, : n + 1] = np.minimum(np.searchsorted(line, edges, "right") - 1, len(line) - 2)
    return nodes, inverse, guesses, bins / np.array([np.ptp(line) for line in lines]), sizes


@numba.njit(inline="always")
def _cell(value: float, axis: int, nodes: Any, inverse: Any, guesses: Any, scales: Any, sizes: Any) -> Any:
    value = min(max(value, nodes[axis, 0]), nodes[axis, sizes[axis] - 1])
    i = guesses[axis, np.uint32((value - nodes[axis, 0]) * scales[axis])]
    while value > nodes[axis, i + np.uint32(1)]:
        i = np.uint32(i + 1)
    return np.int64(i), (value - nodes[axis, i]) * inverse[axis, i]


@numba.njit(inline="always")
def _plane(frame: Any, at: int, across: int, along: int, a: float, b: float) -> float:
    p, q = frame[np.uint64(at)], frame[np.uint64(at + across)]
    low = p + b * (frame[np.uint64(at + along)] - p)
    return low + a * (q + b * (frame[np.uint64(at + across + along)] - q) - low)


@jit
def _slopes(
    out: Any, cells: Any, x: Any, n: int, early: Any, late: Any, w: float, lookup: Any, spherical: bool
) -> None:
    """The velocity at the first n points, and the node nearest to each. A frame has the components innermost."""
    nodes, inverse, guesses, scales, sizes = lookup
    dim = len(sizes)
    along = dim * (sizes[2] if dim == 3 else 1)
    across = along * sizes[1]
    for k in range(n):
        i, a = _cell(x[0, k], 0, nodes, inverse, guesses, scales, sizes)
        j, b = _cell(x[1, k], 1, nodes, inverse, guesses, scales, sizes)
        m, c = _cell(x[2, k], 2, nodes, inverse, guesses, scales, sizes) if dim == 3 else (0, 0.0)
        at = i * across + j * along + m * dim
        cells[k] = at + (a > 0.5) * across + (b > 0.5) * along + (c > 0.5) * dim
        for part in range(dim):
            value = _plane(early, at + part, across, along, a, b)
            if w:
                value += w * (_plane(late, at + part, across, along, a, b) - value)
            if c:
                above = _plane(early, at + dim + part, across, along, a, b)
                value += c * (above + w * (_plane(late, at + dim + part, across, along, a, b) - above) - value)
            out[part, k] = value
        if spherical:
            out[0, k] /= _DEGREE * max(math.cos(math.radians(x[1, k])), 1e-6)
            out[1, k] /= _DEGREE


@jit
def advance(
    points: Any, steps: Any, pairs: Any, weights: Any, frames: Any, land: Any, lookup: Any, bounds: Any, spherical: bool
) -> None:
    """Move points of shape (dim, n) in place. One that leaves `bounds`, or nears a `land` node, stops there.

    Step s blends the frames `pairs[s]` with `weights[s]` at its start, middle and end.
    """
    dim = len(points)
    x, probe, total, slope = (
        np.empty((dim, _BLOCK)),
        np.empty((dim, _BLOCK)),
        np.empty((dim, _BLOCK)),
        np.empty((dim, _BLOCK)),
    )
    cells, who = np.empty(_BLOCK, np.int64), np.empty(_BLOCK, np.int64)
    for start in range(0, points.shape[1], _BLOCK):
        n = 0
        for k in range(start, min(start + _BLOCK, points.shape[1])):
            if np.isfinite(points[0, k]):
                x[:, n], who[n] = points[:, k], k
                n += 1
        for s, h in enumerate(steps):
            early, late = frames[pairs[s, 0]], frames[pairs[s, 1]]
            _slopes(slope, cells, x, n, early, late, weights[s, 0], lookup, spherical)
            for k in range(n - 1, -1, -1):
                stopped = land[cells[k]]
                for axis in range(dim):
                    stopped |= not bounds[axis, 0] <= x[axis, k] <= bounds[axis, 1]
                if stopped:
                    n -= 1
                    for axis in range(dim):
                        points[axis, who[k]], x[axis, k], slope[axis, k] = x[axis, k], x[axis, n], slope[axis, n]
                    who[k] = who[n]
            for stage in range(3):
                reach, share = h if stage == 2 else h / 2, h / 6 if stage == 0 else h / 3
                for axis in range(dim):
                    for k in range(n):
                        probe[axis, k] = x[axis, k] + reach * slope[axis, k]
                        total[axis, k] = (total[axis, k] if stage else 0.0) + share * slope[axis, k]
                _slopes(slope, cells, probe, n, early, late, weights[s, 1 + stage // 2], lookup, spherical)
            for axis in range(dim):
                for k in range(n):
                    x[axis, k] += total[axis, k] + h / 6 * slope[axis, k]
        for k in range(n):
            for axis in range(dim):
                points[axis, who[k]] = x[axis, k]
