"""Search for the two-colour inlet that mixes best.

A profile across the inlet is given by its first colour and its *cuts*, the places where the colour changes, counted in
rows of boxes from the lower wall. All cuts but the last lie on grid lines. The last follows from the colours' shares.
"""

import itertools
import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..core import checks
from ..core.types import Array, Indices
from ..markov.operator import Operator
from ..markov.sources import Stripes
from ..measures import spectrum
from .best_spot import MEASURES, BestSpot, best_spot

_MOST_INTERFACES = 24
_EXHAUSTIVE = 1_500_000  # the most placements that are all tried
_CHUNK = 50_000  # of placements, costed together
_RANDOM_PROFILES = 20_000
_STARTS = 40  # the best of those, from which a local search goes on
_LEAST_GAIN = 1e-14  # a smaller fall in the cost is rounding


@dataclass(frozen=True)
class BestInlet(Stripes):
    """A source from `om.best_inlet`, which can be fed to a chain of any resolution.

    `value` is the outlet's absolute mix-norm, or its variance. `even` is the same for as many interfaces as were
    allowed, spaced evenly. `exact` says whether every placement on the grid's lines was tried.
    """

    value: float = field(kw_only=True)
    even: float = field(kw_only=True)
    exact: bool = field(kw_only=True)


def best_inlet(
    chain: Operator,
    interfaces: int = 2,
    *,
    share: float = 0.5,
    measure: str = "mix_norm",
    seed: int = 0,
    spot: bool = False,
) -> BestInlet | BestSpot:
    r"""The source of -1 and +1, in bands across the inlet, whose outlet is best mixed.

    .. math:: \min_s \; s Q s^\top

    The outlet is linear in the profile s, so its variance and its squared mix-norm are quadratic forms. The search
    is exhaustive up to 1.5 million placements, which is 4 interfaces on 128 rows. Beyond that it is a local search
    from many starts.

    Parameters
    ----------
    chain
        A chain with an inlet, or a passage. On a grid the bands alternate along y, if that is across the inlet.
        Otherwise each axis of the inlet is tried.
    interfaces
        The most changes of colour.
    share
        The part of the flux that is +1, between 0 and 1.
    measure
        "mix_norm", the absolute one, or "variance".
    seed
        Chooses the starts of the local search.
    spot
        In place of bands, find the best place to inject a round spot of 1 into 0. The result has a
        `centre`, a `radius`, its `value`, and the `values` of all places as a field on the inlet.

    Returns
    -------
    BestInlet or BestSpot
        A source, with the measure that it leaves as its `value`.

    Examples
    --------
    >>> chain = om.ulam(om.double_gyre(), box_size=1 / 16)
    >>> best = om.best_inlet(chain, interfaces=2)
    >>> outlet = chain.outlet(chain.invariant(best))
    >>> round(om.mix_norm(outlet) / best.value, 9)
    1.0
    """
    interfaces = checks.count("interfaces", interfaces)
    rng = np.random.default_rng(checks.count("seed", seed, at_least=0))
    if not 0 < checks.number("share", share) < 1:
        raise ValueError(f"share is {share}. Pass a number between 0 and 1.")

    axes = spectrum.inlet_axes(chain)
    checks.choice("measure", measure, MEASURES)
    if checks.flag("spot", spot):
        return best_spot(chain, share, measure)

    sites = chain.inlet_sites()
    by_axis = []
    for axis in sites.stripe_axis if sites.in_boxes else axes:
        rows = spectrum.bands(chain, axis, measure)
        best = replace(_best_bands(rows.shares, rows.forms[measure], interfaces, share, measure, rng), axis=axis)
        if not sites.in_boxes:  # the sites resolve a cut within a row
            best = replace(best, value=MEASURES[measure](chain.outlet(best)))
        by_axis.append(best)
    return min(by_axis, key=lambda best: best.value)


def _best_bands(
    shares: Array, matrix: Array, interfaces: int, share: float, measure: str, rng: np.random.Generator
) -> BestInlet:
    """The search, given each row's share of the flux and the form Q."""
    rows = len(shares)
    most = min(rows - 1, _MOST_INTERFACES)
    if interfaces > most:
        raise ValueError(f"interfaces is {interfaces}, and the limit on this grid is {most}. Ask for fewer.")

    found = []
    exact = True
    first_colours = (-1,) if share == 0.5 else (-1, 1)  # with equal shares, swapping the colours changes nothing
    for first in first_colours:
        search = _Search(matrix, shares, first, mean=2 * share - 1)
        for count in range(1, interfaces + 1):
            if math.comb(rows - 1, count - 1) <= _EXHAUSTIVE:
                found.append(search.exhaustive(count))
            else:
                found.append(search.local(count, rng))
                exact = False

    even = _even_profile(matrix, shares, interfaces, share)
    best = min(*found, even)  # its cuts need not lie on grid lines

    power = 0.5 if measure == "mix_norm" else 1
    return BestInlet(
        tuple(cut / rows for cut in best.cuts),
        "y",
        best.first,
        value=max(best.cost, 0) ** power,
        even=max(even.cost, 0) ** power,
        exact=exact,
    )


def even_interfaces(count: int, share: float) -> Array:
    """Evenly spaced bands of +1 that hold this share of the flux, with half a band at a wall if need be."""
    number = np.arange(count)
    band_centres = 2 * (number // 2) + 1
    half_widths = np.where(number % 2, share, -share)
    return (band_centres + half_widths) / count


class _Profile(NamedTuple):
    """Profiles compare by their cost."""

    cost: float
    cuts: tuple[float, ...]
    first: int


def _even_profile(matrix: Array, shares: Array, count: int, share: float) -> _Profile:
    rows = len(shares)
    flux_below = np.concatenate([[0], shares.cumsum()])
    heights = np.interp(even_interfaces(count, share), flux_below, np.linspace(0, 1, rows + 1))

    values = Stripes(tuple(heights)).profile(rows)
    return _Profile(float(values @ matrix @ values), tuple((heights * rows).tolist()), -1)


class _Search:
    """The profiles that start with the colour `first`, and have this `mean` when weighted by flux.

    A profile is a sum of steps, each 1 above a grid line: `first` times that at the wall, and then 2 or -2 times
    that at each cut. So its cost needs only the form between steps, whatever the number of rows.
    """

    def __init__(self, matrix: Array, shares: Array, first: int, mean: float) -> None:
        self.rows = len(shares)
        self.first = first
        self.mean = mean
        self.flux_above = np.append(shares[::-1].cumsum()[::-1], 0)

        from_the_top = matrix[::-1, ::-1].cumsum(axis=0).cumsum(axis=1)
        self.between_steps = np.pad(from_the_top[::-1, ::-1], (0, 2))  # steps at the upper wall and past it are 0

    def exhaustive(self, count: int) -> _Profile:
        """The best of all profiles with so many cuts."""
        placements = itertools.combinations(range(1, self.rows), count - 1)
        found = []
        for _ in range(0, math.comb(self.rows - 1, count - 1), _CHUNK):
            chunk = list(itertools.islice(placements, _CHUNK))
            found.append(self._best(np.array(chunk).reshape(len(chunk), -1)))
        return min(found)

    def local(self, count: int, rng: np.random.Generator) -> _Profile:
        """From the best of many random profiles, move one cut anywhere or shift two, while that helps."""
        shuffled_lines = rng.random((_RANDOM_PROFILES, self.rows - 1)).argsort(axis=1) + 1
        evenly = np.round(even_interfaces(count, 0.5)[:-1] * self.rows)
        cuts, costs = self._completed(np.vstack([shuffled_lines[:, : count - 1], evenly]))

        moves = self._moves(count - 1)
        starts = [self._profile(costs[start], cuts[start]) for start in np.argsort(costs)[:_STARTS]]
        return min(self._descend(start, moves) for start in starts)

    def _moves(self, free_cuts: int) -> Array:
        """As rows: any change to one cut, and a change of one row to each of two."""
        unit = np.eye(free_cuts)
        of_one = np.kron(np.arange(1, self.rows)[:, None], unit)
        of_two = [one + sign * other for one, other in itertools.combinations(unit, 2) for sign in (1, -1)]
        upward = np.vstack([of_one, *of_two])
        return np.vstack([upward, -upward])

    def _descend(self, profile: _Profile, moves: Array) -> _Profile:
        while True:
            neighbour = self._best(np.clip(profile.cuts[:-1] + moves, 0, self.rows))
            if not neighbour.cost < profile.cost - _LEAST_GAIN:
                return profile
            profile = neighbour

    def _profile(self, cost: float, cuts: Array) -> _Profile:
        return _Profile(float(cost), tuple(cuts.tolist()), self.first)

    def _best(self, placements: Array) -> _Profile:
        cuts, costs = self._completed(placements)
        best = costs.argmin()
        return self._profile(costs[best], cuts[best])

    def _completed(self, placements: Array) -> tuple[Array, Array]:
        """Each row of whole cuts with its last cut added, and its cost: infinite if no last cut fits."""
        wall = np.zeros(len(placements))
        lines = np.column_stack([wall, np.sort(placements, axis=1)]).astype(int)
        later_jumps = 2 * (-1.0) ** np.arange(1, lines.shape[1] + 1)
        *jumps, last_jump = self.first * np.concatenate([[1], later_jumps])

        # The last cut must leave just so much flux above it for the mean to come out right.
        needed = (self.mean - self.flux_above[lines] @ jumps) / last_jump
        last_cut = np.interp(-needed, -self.flux_above, np.arange(self.rows + 1)).round(9)
        fits = (needed > 1e-12) & (last_cut > lines[:, -1]) & (np.diff(lines) > 0).all(axis=1)

        # A cut within a row is a share of the step below it, and the rest of the step above.
        below, fraction = np.divmod(last_cut, 1)
        steps = np.column_stack([lines, below, below + 1]).astype(int)
        heights = np.column_stack([np.tile(jumps, (len(lines), 1)), last_jump * (1 - fraction), last_jump * fraction])

        costs = np.where(fits, self._costs(steps, heights), np.inf)
        return np.column_stack([lines[:, 1:], last_cut]), costs

    def _costs(self, steps: Indices, heights: Array) -> Array:
        costs = np.zeros(len(steps))
        for one in range(steps.shape[1]):
            with_all = self.between_steps[steps[:, [one]], steps]
            costs += heights[:, one] * (with_all * heights).sum(axis=1)
        return costs
