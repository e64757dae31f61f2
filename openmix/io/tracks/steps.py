"""Cut tracks into steps of one lag.

Steps run between the ticks first + k lag, where first is the earliest time of all. Keeping to one set of ticks makes
the chain of a periodic flow that of its stroboscopic map. In this file, time is counted in lags from the first tick.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...core import checks, longitude
from ...core import wrap as wrapping
from ...core.types import Array, Bounds, Indices, Mask
from .. import clock
from .fixes import Fixes

_TICK_TOLERANCE = 1e-5  # a fix so near to a tick is on it
_LAG_WITH_TOLERANCE = 1.01  # with room for times that were rounded
_LONGEST_USUAL_INTERVAL = 1.25  # a track whose fixes are usually further apart is not interpolated
_GAP_RATIO = 1.5  # an interval of up to so many usual ones is no gap


@dataclass(frozen=True)
class Steps:
    """Where each step starts and ends, of shape (n, dim), and its track."""

    starts: Array
    ends: Array
    tracks: Indices

    def __len__(self) -> int:
        return len(self.tracks)

    def only(self, chosen: Mask) -> "Steps":
        """The chosen steps."""
        return Steps(self.starts[chosen], self.ends[chosen], self.tracks[chosen])

    def folded(self, bounds: Bounds, wrap: str) -> "Steps":
        """The steps, brought within the bounds along the axes that wrap."""
        if not wrap:
            return self
        starts, ends = (wrapping.fold(points.T.copy(), bounds, wrap).T for points in (self.starts, self.ends))
        return Steps(starts, ends, self.tracks)


@dataclass(frozen=True)
class Cut:
    """The `whole` steps, and the partial steps at the ends of the tracks.

    A track may begin or stop between two ticks. `heads` run from a track's first fix to its first tick, and `tails`
    from its last tick to its last fix. `outlooks` run from a fix to where the next is to be expected. For each of
    these, `stops` says whether the track ends there, and `is_final` whether the whole record does.
    """

    whole: Steps
    heads: Steps
    tails: Steps
    outlooks: Steps
    stops: Mask
    is_final: Mask
    note: str  # on what was left out

    def folded(self, bounds: Bounds, wrap: str) -> "Cut":
        """All its steps, brought within the bounds along the axes that wrap."""
        parts = (self.whole, self.heads, self.tails, self.outlooks)
        whole, heads, tails, outlooks = (steps.folded(bounds, wrap) for steps in parts)
        return replace(self, whole=whole, heads=heads, tails=tails, outlooks=outlooks)


def cut(fixes: Fixes, lag: float, bounds: Bounds = (), wrap: str = "") -> Cut:
    """The steps of these tracks. Positions are interpolated between neighbouring fixes, but not across a gap.

    Along a longitude, and along the axes of `bounds` that `wrap`, a track takes the short way from fix to fix.
    """
    times = (fixes.times - fixes.times.min()) / lag
    times = np.where(np.abs(times - times.round()) < _TICK_TOLERANCE, times.round(), times)

    # Each of these describes the interval from a fix to the next.
    continues = np.append(np.diff(fixes.tracks) == 0, False)
    intervals = np.append(np.diff(times), 0)
    is_interpolated = continues & (intervals <= _longest_interpolated(fixes, intervals, continues, lag))
    moves = np.diff(fixes.positions, axis=0, append=fixes.positions[-1:])
    if fixes.spherical:
        moves[:, 0] += longitude.turns(moves[:, 0], 0.0)
    else:
        wrapping.shortest(moves.T, bounds, wrap)

    # An interpolated interval is shorter than two lags, so each fix is followed by at most two ticks before the next.
    fix = np.arange(len(times)).repeat(2)
    ticks = np.ceil(times[fix]) + np.tile([0, 1], len(times))
    waits = ticks - times[fix]
    is_seen = (waits == 0) | (is_interpolated[fix] & (ticks < np.roll(times, -1)[fix]))
    fix = fix[is_seen]
    ticks = ticks[is_seen]
    shares = np.divide(waits[is_seen], intervals[fix], out=np.zeros(len(fix)), where=waits[is_seen] > 0)
    places = fixes.positions[fix] + shares[:, None] * moves[fix]
    tracks = fixes.tracks[fix]

    starts = np.flatnonzero((np.diff(tracks) == 0) & (np.diff(ticks) == 1))
    whole = Steps(places[starts], places[starts + 1], tracks[starts])

    lasts = np.flatnonzero(~continues)  # each track's last fix
    firsts = np.append(0, lasts[:-1] + 1)
    stops_early = times[lasts] < times.max()

    since_first = ticks - times[firsts][tracks]
    heads = Steps(fixes.positions[firsts][tracks], places, tracks).only((since_first > 0) & (since_first < 1))

    # Where all tracks stop, a tail would count those that have left and miss those that stay.
    until_last = times[lasts][tracks] - ticks
    has_tail = (until_last > 0) & (until_last < 1) & stops_early[tracks]
    tails = Steps(places, fixes.positions[lasts][tracks], tracks).only(has_tail)

    reached = np.flatnonzero(is_interpolated) + 1
    outlooks = Steps(fixes.positions[reached], fixes.positions[reached] + moves[reached - 1], fixes.tracks[reached])

    possible = np.maximum(np.floor(times[lasts]) - np.ceil(times[firsts]), 0)
    made = np.bincount(whole.tracks, minlength=len(lasts))
    note = _report(fixes, possible - made, int((made == 0).sum()), continues & ~is_interpolated)
    return Cut(whole, heads, tails, outlooks, ~continues[reached], times[reached] == times.max(), note)


def _longest_interpolated(fixes: Fixes, intervals: Array, continues: Mask, lag: float) -> Array:
    """For each fix, the longest interval to interpolate across: one lag, or more if the fixes are nearly so sparse."""
    if not continues.any():
        raise ValueError("No track has two fixes. Check which column is the id, with names={'id': ...}.")

    known = pd.Series(np.where(continues, intervals, np.nan))
    usual = float(known.median())
    of_track = known.groupby(fixes.tracks).transform("median").to_numpy()
    if usual > _LAG_WITH_TOLERANCE and not (of_track <= _LAG_WITH_TOLERANCE).any():
        raise ValueError(f"lag is {lag:g}, and the fixes are usually {usual * lag:g} apart. Pass at least that.")

    rates = np.array([np.full(len(intervals), usual), of_track])
    return np.maximum(
        _LAG_WITH_TOLERANCE, _GAP_RATIO * np.where(rates <= _LONGEST_USUAL_INTERVAL, rates, 0).max(axis=0)
    )


def _report(fixes: Fixes, missed: Array, short_tracks: int, is_gap: Mask) -> str:
    """Warn of the steps that each track has `missed` in its gaps, and say what is left out."""
    parts = []
    if missed.any():
        gaps = np.flatnonzero(is_gap & (missed[fixes.tracks] > 0))
        lengths = fixes.times[gaps + 1] - fixes.times[gaps]
        longest = gaps[lengths.argmax()]
        parts.append(f"{missed.sum():,.0f} in gaps")
        checks.warn(
            f"{missed.sum():,.0f} steps are left out, as they fall in gaps of {np.count_nonzero(missed):,} tracks. "
            f"The longest gap lasts {clock.formatted(lengths.max(), fixes.time_unit)}, in track "
            f"{fixes.ids[fixes.tracks[longest]]} from t = {fixes.times[longest]:.10g}. A lag that long bridges it."
        )
    if short_tracks:
        parts.append(f"{short_tracks:,} tracks hold no whole step")
    return "; ".join(parts) or "none"
