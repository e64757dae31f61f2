"""One estimate of the variance at each section, from pairs of random walks against the flow.

The concentration c at a point is the mean feed that backward walks from it reach. So for two independent walks from one
point, the product of their feeds has the mean c^2, and no grid enters. That alone would need millions of walks, since
the feed varies far more than the mixture does.

But the walks may stop at any section, and score c there in place of the feed. They stop once they are an eighth of the
section's width apart. Their product then depends only on the large scales of c, which a coarse field has right. Pairs
that stay close, in thin striations or slow fluid, go on towards the feed itself.

The coarse field comes from other walks in the same way, one section after another. Each walk of a pair reads its own
independent field, so that the fields' noise adds nothing to the mean product.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from ...core.types import Array, Indices, Mask
from ...markov.sources import Source
from ..through import LOST
from .series import Series, by_flux

# Distances, as shares of a section's width. The second is longer because a field's errors add up along the flow.
_PAIR_APART = 1 / 8
_FIELD_APART = 1 / 4
_COMPANIONS = 4  # neighbours of a path, of which one must have gone that far from it
_WALKS_FROM_A_POINT = 4
_PAIRS = np.array(list(combinations(range(_WALKS_FROM_A_POINT), 2))).T


@dataclass(frozen=True)
class Effort:
    """`paths` make each coarse field, which averages over so many `neighbours`. Pairs start at `points[section]`."""

    paths: int
    neighbours: int
    points: Indices


@dataclass(frozen=True)
class Replica:
    """The `variance` at each section, which is NaN where no pairs started; and the share of paths that were lost."""

    variance: Array
    lost: float


def replica(series: Series, feed: Source, mean: float, effort: Effort, random: np.random.Generator) -> Replica:
    """`mean` is the feed's own."""
    last = len(series.distances) - 1
    outlets = list(series.flow.outlets)
    starts = np.hstack([by_flux(outlets, effort.paths, random)[0] for _ in range(2)])
    paths = _Walks(series, feed, mean, starts, np.full(2 * effort.paths, last))
    paths.follow(random)

    widths = paths.widths()
    apart = _PAIR_APART * widths
    halves = np.arange(2 * effort.paths).reshape(2, -1)
    fields = [_CoarseField(paths, members, _FIELD_APART * widths, effort.neighbours) for members in halves]

    # Pairs start where some of those paths crossed, so they are spread by flux.
    chosen = [_spread_over(paths, section, count, random) for section, count in enumerate(effort.points)]
    section = np.repeat(np.arange(last + 1), [len(members) for members in chosen])
    points = paths.places[section, :, np.concatenate(chosen)].T
    walks = _Walks(series, feed, mean, points.repeat(_WALKS_FROM_A_POINT, axis=1), section.repeat(_WALKS_FROM_A_POINT))

    first, second = (_WALKS_FROM_A_POINT * np.arange(len(section))[:, None] + members for members in _PAIRS)
    first, second = first.ravel(), second.ravel()
    walks.follow(random, (first, second, apart))
    stop = walks.first_apart(first, second, apart)

    # Each field is measured from its own mean at the pair's section, since sampling misses the feed's a little.
    start = walks.start[first]
    (a1, a2), (b1, b2) = (
        [field.at(walks, members, stop) - field.means[start] for members in (first, second)] for field in fields
    )
    counts = np.bincount(start, minlength=last + 1)
    totals = np.bincount(start, (a1 * b2 + a2 * b1) / 2, last + 1)
    return Replica(totals / np.where(counts, counts, np.nan), paths.lost)


def _spread_over(paths: "_Walks", section: int, count: int, random: np.random.Generator) -> Indices:
    """So many of the paths that crossed a section, stratified along its first axis."""
    if not count:
        return np.zeros(0, int)
    across = paths.across(section, slice(None))[0]
    in_order = np.argsort(across)[: np.isfinite(across).sum()]
    return in_order[((np.arange(count) + random.random(count)) / count * len(in_order)).astype(int)]


class _Walks:
    """Backward walks, each from its `start` section.

    `places[section, axis, walk]` is where each crossed, or NaN. `fed` is the feed at which it ended.
    """

    def __init__(self, series: Series, feed: Source, mean: float, points: Array, start: Indices) -> None:
        self.series = series
        self.start = start
        self.places = np.full((len(series.distances), *points.shape), np.nan)
        self.places[start, :, np.arange(len(start))] = points.T
        self.fed = np.full(len(start), mean)  # what a lost walk counts as
        self.lost = 0.0
        self._feed = feed

    def follow(self, random: np.random.Generator, pairs: tuple[Indices, Indices, Array] | None = None) -> None:
        """Copy by copy to the feed; with `pairs`, the arguments of `first_apart`, only while some pair is together."""
        series = self.series
        for copy in reversed(range(series.copies)):
            inlet, outlet = copy * series.per_copy, (copy + 1) * series.per_copy
            section = np.minimum(self.start, outlet)
            points = self.places[section, :, np.arange(len(section))].T
            is_going = (self.start > inlet) & np.isfinite(points[0])
            if pairs is not None:
                is_going &= self._in_close_pair(*pairs)
            going = np.flatnonzero(is_going)
            if not len(going):
                continue

            arrivals = series.trace(points[:, going], random)
            is_upstream = np.arange(inlet + 1, outlet)[:, None, None] < self.start[going]
            stations = self.places[inlet + 1 : outlet]
            stations[:, :, going] = np.where(is_upstream, arrivals.crossings, stations[:, :, going])

            arrived = arrivals.opening != LOST
            self.lost += (~arrived).sum() / len(self.start)
            if copy:
                self.places[inlet][:, going[arrived]] = arrivals.points[:, arrived] + series.shift[:, None]
            else:
                self.fed[going[arrived]] = series.feed_at(self._feed, arrivals.points, arrivals.opening)[arrived]

    def _in_close_pair(self, first: Indices, second: Indices, apart: Array) -> Mask:
        is_close = self.first_apart(first, second, apart) == 0
        return np.bincount(np.concatenate([first[is_close], second[is_close]]), minlength=len(self.start)) > 0

    def across(self, section: int, walks: Indices | slice) -> Array:
        """Coordinates within a section."""
        return np.asarray(self.series.axes(section) @ self.places[section][:, walks])

    def widths(self) -> Array:
        """For each section, the side of a square over which fluid would be spread as widely."""
        spreads = [np.nanvar(self.across(section, slice(None)), axis=1).max() for section in range(1, len(self.places))]
        return np.sqrt(12 * np.array([np.inf, *spreads]))

    def first_apart(self, first: Indices, second: Indices, apart: Array, before: int | None = None) -> Indices:
        """For each pair, the nearest section upstream at which they are so far apart; or else 0, the inlet."""
        found = np.zeros(len(first), int)
        close = np.arange(len(first))
        for section in range((before or len(self.places)) - 1, 0, -1):
            gaps = np.linalg.norm(self.across(section, first[close]) - self.across(section, second[close]), axis=0)
            is_apart = gaps > apart[section]
            found[close[is_apart]] = section
            close = close[~is_apart]
        return found


class _CoarseField:
    """The concentration on every section: the mean of what the nearest few paths bring from upstream."""

    def __init__(self, paths: _Walks, members: Indices, apart: Array, neighbours: int) -> None:
        self._neighbours = neighbours
        self._sections: dict[int, tuple[KDTree, Array]] = {}
        self.means = np.zeros(len(paths.places))

        on_paths = np.tile(paths.fed[members], (len(paths.places), 1))
        for section in range(1, len(paths.places)):
            crossing = np.flatnonzero(np.isfinite(paths.places[section, 0, members]))
            tree = KDTree(paths.across(section, members[crossing]).T)
            _, nearest = tree.query(tree.data, neighbours)

            # A path reads the field upstream only once it has left its neighbours, so that averaging there is harmless.
            companions = members[crossing[nearest[:, 1 : _COMPANIONS + 1]]]
            origins = paths.first_apart(members[crossing].repeat(_COMPANIONS), companions.ravel(), apart, section)
            origin = origins.reshape(-1, _COMPANIONS).max(axis=1)
            brought = on_paths[origin, crossing]
            on_paths[section, crossing] = brought[nearest].mean(axis=1)
            self._sections[section] = tree, brought
            self.means[section] = brought.mean()

    def at(self, walks: _Walks, members: Indices, sections: Indices) -> Array:
        """The value for each of these walks, where it crossed its section."""
        values = walks.fed[members]
        for section in np.unique(sections[sections > 0]):
            tree, brought = self._sections[section]
            here = sections == section
            distinct, place = np.unique(members[here], return_inverse=True)
            _, nearest = tree.query(walks.across(section, distinct).T, self._neighbours)
            values[here] = brought[nearest].mean(axis=1)[place]
        return values
