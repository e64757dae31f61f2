"""Search for the two-colour inlet that mixes best."""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from ..core import checks
from ..core.types import Array
from ..markov.chain import Chain
from ..markov.sources import Stripes
from ..measures.spectrum import flux, form

_EXHAUSTIVE, _CHUNK, _STARTS = 1_500_000, 50_000, 40


@dataclass(frozen=True)
class BestInlet(Stripes):
    """A source from `om.best_inlet`, which can be fed to a chain of any resolution.

    `value` is the outlet's absolute mix-norm, or its variance. `even` is the same for as many interfaces as were
    allowed, spaced evenly. `exact` says whether every placement on the grid's lines was tried.
    """

    value: float = field(kw_only=True)
    even: float = field(kw_only=True)
    exact: bool = field(kw_only=True)


class _Search:
    """A profile is given by its cuts, in rows from the lower wall. The last cut follows from the shares."""

    def __init__(self, matrix: Array, shares: Array, first: int, mean: float) -> None:
        self.rows, self.first, self.mean = len(shares), first, mean
        self.above = np.r_[shares[::-1].cumsum()[::-1], 0]
        # The form between step functions, each 1 above a grid line.
        self.steps = np.pad(matrix[::-1, ::-1].cumsum(axis=0).cumsum(axis=1)[::-1, ::-1], (0, 2))

    def completed(self, cuts: Array) -> tuple[Array, Array]:
        """Each row of whole `cuts` with its last cut added, and its cost: infinite if no last cut fits."""
        cuts = np.c_[np.zeros(len(cuts), int), np.sort(cuts, axis=1)].astype(int)
        jumps = self.first * np.r_[1, 2 * (-1.0) ** np.arange(1, cuts.shape[1] + 1)]
        needed = (self.mean - self.above[cuts] @ jumps[:-1]) / jumps[-1]
        last = np.interp(-needed, -self.above, np.arange(self.rows + 1)).round(9)
        valid = (needed > 1e-12) & (last > cuts[:, -1]) & (np.diff(cuts) > 0).all(axis=1)
        lines = np.c_[cuts, last // 1, last // 1 + 1].astype(int)
        sizes = np.c_[np.tile(jumps[:-1], (len(cuts), 1)), jumps[-1] * (1 - last % 1), jumps[-1] * (last % 1)]
        cost = sum(sizes[:, k] * (self.steps[lines[:, [k]], lines] * sizes).sum(axis=1) for k in range(lines.shape[1]))
        return np.c_[cuts[:, 1:], last], np.where(valid, cost, np.inf)

    def best(self, candidates: Array) -> tuple[float, tuple[float, ...]]:
        cuts, cost = self.completed(candidates)
        return float(cost.min()), tuple(cuts[cost.argmin()].tolist())

    def exhaustive(self, count: int) -> tuple[float, tuple[float, ...]]:
        combinations = itertools.combinations(range(1, self.rows), count - 1)
        chunks = iter(lambda: list(itertools.islice(combinations, _CHUNK)), [])
        return min(self.best(np.array(chunk).reshape(len(chunk), -1)) for chunk in chunks)

    def local(self, count: int, rng: np.random.Generator) -> tuple[float, tuple[float, ...]]:
        """From the best of many random profiles, move one cut anywhere or shift two, while that helps."""
        pool = rng.random((20_000, self.rows - 1)).argsort(axis=1)[:, : count - 1] + 1
        cuts, cost = self.completed(np.r_[pool, [np.round(_even(count, 0.5)[:-1] * self.rows)]])
        unit, found = np.eye(count - 1), []
        shifts = [a + sign * b for a, b in itertools.combinations(unit, 2) for sign in (1, -1)]
        moves = np.r_[np.kron(np.arange(1, self.rows)[:, None], unit), shifts]
        for k in np.argsort(cost)[:_STARTS]:
            best = float(cost[k]), tuple(cuts[k].tolist())
            while (step := self.best(np.clip(best[1][:-1] + np.r_[moves, -moves], 0, self.rows)))[0] < best[0] - 1e-14:
                best = step
            found.append(best)
        return min(found)


def _even(count: int, share: float) -> Array:
    """Evenly spaced bands of +1 that hold this share of the flux, with half a band at a wall if need be."""
    k = np.arange(count)
    return (2 * (k // 2) + 1 + np.where(k % 2, share, -share)) / count


def best_inlet(
    chain: Chain, interfaces: int = 2, *, share: float = 0.5, measure: str = "mix_norm", seed: int = 0
) -> BestInlet:
    """The source of -1 and +1, with at most so many `interfaces` along y, whose outlet is best mixed.

    `share` is the part of the flux that is +1. `measure` is "mix_norm", the absolute one, or "variance". The search
    is exhaustive up to 1.5 million placements, which is 4 interfaces on 128 rows. Beyond that it is a local search
    from many starts, chosen by `seed`.

    >>> chain = om.ulam(om.double_gyre(), box_size=1 / 16)
    >>> best = om.best_inlet(chain, interfaces=2)
    >>> round(om.mix_norm(chain.outlet(chain.invariant(best))) / best.value, 9)
    1.0
    """
    interfaces, shares = checks.count("interfaces", interfaces), flux(chain)
    if not 0 < checks.number("share", share) < 1:
        raise ValueError(f"share is {share}. Pass a number between 0 and 1.")
    if interfaces > (most := min(len(shares) - 1, 24)):
        raise ValueError(f"interfaces is {interfaces}, and the limit on this grid is {most}. Ask for fewer.")
    matrix, rng, rows = form(chain, measure), np.random.default_rng(checks.count("seed", seed, at_least=0)), len(shares)
    small = {count: math.comb(rows - 1, count - 1) <= _EXHAUSTIVE for count in range(1, interfaces + 1)}
    found = []
    for first in (-1,) if share == 0.5 else (-1, 1):  # with equal shares, swapping the colours changes nothing
        search = _Search(matrix, shares, first, 2 * share - 1)
        found += [(*(search.exhaustive(n) if small[n] else search.local(n, rng)), first) for n in small]
    marks = np.interp(_even(interfaces, share), np.r_[0, shares.cumsum()], np.linspace(0, 1, rows + 1))
    even = Stripes(tuple(marks)).profile(rows)
    reference = float(even @ matrix @ even)
    if not all(small.values()):
        found.append((reference, tuple((marks * rows).tolist()), -1))
    cost, cuts, first = min(found)
    value, reference = (max(v, 0) ** (0.5 if measure == "mix_norm" else 1) for v in (cost, reference))
    return BestInlet(tuple(c / rows for c in cuts), "y", first, value=value, even=reference, exact=all(small.values()))
