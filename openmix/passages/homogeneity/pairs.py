"""One estimate of the variance at each section, from pairs of random walks against the flow.

The concentration c at a point is the mean feed that backward walks from it reach. So for two independent walks from one
point, the product of their feeds has the mean c^2, and no grid enters. That alone would need far too many walks, since
the feed varies much more than the mixture does.

But the walks may stop at any section, and score an estimate of c there in place of the feed. That estimate is blurred
over a small radius. So a pair stops only once its walks are several radii apart, and their product no longer depends on
the blur. Pairs that stay closer, in thin striations, go on to the inlet.

The estimate of c comes from other backward paths in the same way, one section after another. The same paths serve every
copy, so c is blurred at each joint. Each walk of a pair reads its own independent estimate, whose noise therefore adds
nothing to the mean product.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ...core.parallel import threads
from ...core.types import Array, Indices, Points
from ...markov.sources import Source
from ..through import LOST
from .series import Series, by_flux

NEIGHBOURS = 8  # paths, over which c is averaged

# Distances in radii of that average. The second is longer, because a field's errors add up along the flow.
_PAIR_APART = 4
_PATHS_APART = 10
_WIDEST = 1 / 4  # of a section's width, for either
_MOST_PROBES = 10_000
_COMPANIONS = 2  # neighbours of a path, of which one must have gone so far from it


@dataclass(frozen=True)
class Walks:
    """Backward walks through one copy, each from the section `start`.

    `places[section, axis, walk]` is where each crossed a section, or NaN. At the inlet, section 0, it is the place in
    the outlet of the copy before. `fed` is the feed there, and NaN for a walk that was lost.
    """

    start: Indices
    places: NDArray[np.float32]
    fed: Array

    @classmethod
    def joined(cls, parts: Sequence["Walks"]) -> "Walks":
        arrays = zip(*((part.start, part.places, part.fed) for part in parts), strict=True)
        return cls(*(np.concatenate(each, axis=-1) for each in arrays))

    def split(self, count: int) -> list["Walks"]:
        return list(map(Walks, *(np.split(array, count, axis=-1) for array in (self.start, self.places, self.fed))))

    def first_apart(self, first: Indices, second: Indices, apart: Array) -> Indices:
        """For each pair of walks, the last of the sections in `apart` where they are further apart; or else 0."""
        found = np.zeros(len(first), np.int8)
        close = np.arange(len(first))
        for section in range(len(apart) - 1, 0, -1):
            places = self.places[section]
            gaps = ((places[:, first[close]] - places[:, second[close]]) ** 2).sum(axis=0)
            is_apart = gaps > apart[section] ** 2
            found[close[is_apart]] = section
            close = close[~is_apart]
        return found


@dataclass(frozen=True)
class Sample:
    """`paths` start on the outlets. `pairs` start on every section, two walks in turn from each point."""

    paths: Walks
    pairs: Walks

    @classmethod
    def joined(cls, parts: Sequence["Sample"]) -> "Sample":
        return cls(Walks.joined([part.paths for part in parts]), Walks.joined([part.pairs for part in parts]))


def draw(
    series: Series, feed: Source, groups: int, count: int, points: int, random: np.random.Generator
) -> list[Sample]:
    """Independent samples, each with `count` paths, and with pairs from so many `points` of each section."""
    last = series.per_copy
    starts = np.hstack([by_flux(list(series.flow.outlets), count, random)[0] for _ in range(groups)])
    paths, crossings = _traced(series, feed, starts, np.full(groups * count, last), random)

    # Pairs start where some of those paths crossed, so they are spread by flux.
    origins = [
        places[:, first + _spread_over(paths.places[section, :, first : first + count], points, random)]
        for first in range(0, groups * count, count)
        for section, places in enumerate(crossings, start=1)
    ]
    sections = np.tile(np.arange(1, last + 1).repeat(2 * points), groups)
    pairs, _ = _traced(series, feed, np.hstack(origins).repeat(2, axis=1), sections, random)
    return list(map(Sample, paths.split(groups), pairs.split(groups)))


def _traced(
    series: Series, feed: Source, points: Points, start: Indices, random: np.random.Generator
) -> tuple[Walks, list[Points]]:
    """The walks; and the points in space at which they crossed each station, and then those at which they started."""
    arrivals = series.trace(points, random)
    ends = np.where(arrivals.opening == LOST, np.nan, arrivals.points + series.shift[:, None])
    in_space = [ends, *arrivals.crossings, points]

    axes = [series.axes(section) for section in range(series.per_copy + 1)]
    places = np.zeros((len(axes), max(map(len, axes)), len(start)), np.float32)
    for section, (across, crossings) in enumerate(zip(axes, in_space, strict=True)):
        places[section, : len(across)] = across @ (crossings - series.centre(section)[:, None])
        if 0 < section < series.per_copy:
            places[section, :, start <= section] = np.nan
    return Walks(start, places, series.feed_at(feed, arrivals.points, arrivals.opening)), in_space[1:]


def _spread_over(places: NDArray[np.float32], count: int, random: np.random.Generator) -> Indices:
    """So many of the paths that crossed a section, stratified along its first axis."""
    in_order = np.argsort(places[0])[: np.isfinite(places[0]).sum()]
    return in_order[((np.arange(count) + random.random(count)) / count * len(in_order)).astype(int)]


class Variances(NamedTuple):
    """At each section of the whole row, after the inlet."""

    of_pairs: Array
    of_fields: Array  # the mean product of the two estimates of c themselves, which is less noisy but blurred
    radius: float  # of the blur at a joint


def variances(series: Series, mean: float, one: Sample, other: Sample) -> Variances:
    """`mean` is the feed's own, which a lost walk counts as."""
    probes = one.paths.places[:, :, :: math.ceil(len(one.paths.start) / _MOST_PROBES)]
    pairs = Walks.joined([one.pairs, other.pairs])
    first = np.arange(0, len(pairs.start), 2)
    start = pairs.start[first]

    field = _Field(one.paths)
    radius = float(field.radii[-1])
    apart = np.minimum(_PAIR_APART * field.radii, _WIDEST * field.widths)
    stop = pairs.first_apart(first, first + 1, apart[:-1]).repeat(2)
    by_one = list(field.scores(pairs, stop, probes, mean, series.copies))
    del field

    of_pairs, of_fields = [], []
    by_other = _Field(other.paths).scores(pairs, stop, probes, mean, series.copies)
    for (a, a_at_probes), (b, b_at_probes) in zip(by_one, by_other, strict=True):
        products = (a[::2] * b[1::2] + a[1::2] * b[::2]) / 2
        of_pairs.append(np.bincount(start, products)[1:] / np.bincount(start)[1:])
        of_fields.append(np.nanmean(a_at_probes * b_at_probes, axis=1, dtype=float))
    return Variances(np.concatenate(of_pairs), np.concatenate(of_fields), radius)


class _Field:
    """The concentration on each section: the mean of what the nearest few paths bring from upstream."""

    def __init__(self, paths: Walks) -> None:
        self._paths = paths
        sections = len(paths.places)
        self.radii, self.widths = np.zeros((2, sections))
        self._trees: dict[int, tuple[KDTree, Indices]] = {}
        self._nearest: dict[int, Indices] = {}
        self._origins: dict[int, Indices] = {}

        for section in range(1, sections):
            places = paths.places[section].T
            crossing = np.flatnonzero(np.isfinite(places[:, 0])).astype(np.int32)
            self._trees[section] = KDTree(places[crossing], balanced_tree=False), crossing
            distances, nearest = self._search(section, places[crossing])
            self.radii[section] = np.median(distances[:, -1])
            self.widths[section] = np.sqrt(12 * places[crossing].var(axis=0).max())

            # A path reads the field upstream only where it has left its neighbours, so that the blur there is harmless.
            apart = np.minimum(_PATHS_APART * self.radii, _WIDEST * self.widths)[:section]
            origins = paths.first_apart(crossing.repeat(_COMPANIONS), nearest[:, 1 : _COMPANIONS + 1].ravel(), apart)
            self._origins[section] = origins.reshape(-1, _COMPANIONS).max(axis=1)
            self._nearest[section] = nearest

    def _search(self, section: int, places: NDArray[np.float32]) -> tuple[Array, Indices]:
        """The distances and the numbers of the nearest paths. The inlet is the outlet of the copy before."""
        tree, crossing = self._trees[section or len(self._paths.places) - 1]
        distances, nearest = tree.query(np.nan_to_num(places), NEIGHBOURS, workers=threads())
        return distances, crossing[nearest]

    def scores(
        self, walks: Walks, stop: Indices, probes: NDArray[np.float32], mean: float, copies: int
    ) -> Iterator[tuple[NDArray[np.float32], NDArray[np.float32]]]:
        """For each copy: the concentration where each walk stops, and that at the `probes` on each section.

        Both are less the field's own mean, at the section where they started, since sampling misses the feed's a
        little.
        """
        paths = self._paths
        last = len(paths.places) - 1
        stopping = [np.flatnonzero(stop == section) for section in range(last)]
        looked_up = range(copies == 1, last)  # with one copy, the inlet has only the feed
        near_walks = {k: self._search(k, walks.places[k][:, stopping[k]].T)[1] for k in looked_up}
        near_probes = [self._search(section, probes[section].T)[1] for section in range(1, last + 1)]
        at_probes = np.zeros((last, probes.shape[-1]), np.float32)
        near_paths = self._search(0, paths.places[0].T)[1] if copies > 1 else np.empty(0, int)

        on_paths = np.zeros((last + 1, len(paths.start)), np.float32)  # less the feed's mean, for single precision
        on_paths[0] = np.nan_to_num(paths.fed - mean)
        values = np.nan_to_num(walks.fed - mean)
        brought = np.zeros(len(paths.start), np.float32)
        means = np.zeros(last + 1)

        for copy in range(copies):
            if copy:
                on_paths[0] = brought[near_paths].mean(axis=1)
                values[stopping[0]] = brought[near_walks[0]].mean(axis=1)

            for section in range(1, last + 1):
                _, crossing = self._trees[section]
                brought[crossing] = on_paths[self._origins[section], crossing]
                means[section] = brought[crossing].mean(dtype=float)
                on_paths[section, crossing] = brought[self._nearest[section]].mean(axis=1)
                at_probes[section - 1] = brought[near_probes[section - 1]].mean(axis=1) - means[section]
                if section < last:
                    values[stopping[section]] = brought[near_walks[section]].mean(axis=1)
            yield (values - means[walks.start]).astype(np.float32), np.where(np.isnan(probes[1:, 0]), np.nan, at_probes)
