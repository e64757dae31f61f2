"""`from_trajectories`: a chain counted from observed steps."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks, longitude
from ..core import wrap as wrapping
from ..core.grid import Grid
from ..core.types import Array, Attrs, Bounds, Indices, Mask
from ..flows.regions import Places, crossings, outside, regions
from ..io import clock, flags, netcdf, tracks
from ..io.names import Names, options
from ..io.tracks import Cut, Steps
from ..markov.chain import Chain
from ..transfer.domains import boxes
from .observations import OUTSIDE, Observations

_EMPTY_ARC = 30.0  # degrees of longitude without a start, from which the default window is cut open there
_UNSEEN_EXITS = 0.1  # as a share of those that are seen, from which they bias the result
_UNLIKELY = 1e-3


def from_trajectories(
    source: object,
    end: ArrayLike | None = None,
    *,
    box_size: float,
    bounds: ArrayLike | None = None,
    lag: object = None,
    inlets: Places = None,
    outlets: Places = None,
    wrap: str | None = None,
    names: Names | None = None,
    units: Mapping[str, str] | None = None,
) -> Chain:
    """The chain in which P[i, j] is the share of the observed steps from box i that end in box j.

    Only a step that is seen to end outside `bounds` is an exit; a track that just stops is not. A box that no step
    starts from is no state, and steps into it are set aside. A warning and `attrs` count both. For tracks,
    `attrs["reading"]` says which column became what, and which fixes and steps were left out.

    Parameters
    ----------
    source
        Tracks: a table of id, time and position (text, Parquet or a DataFrame), trajectory NetCDF or a Dataset, or a
        glob or list of these. They may be ragged and have gaps. With `end`, start points of shape (n, dim).
    end
        The points that `source` leads to, of shape (n, dim).
    box_size
        The side of a box, in the unit of the positions: metres or degrees, if the tracks have units.
    bounds
        (low, high) for each axis, in the same unit; (west, east) for longitudes. By default, the extent of the steps'
        starts.
    lag
        The time of one step: a number in the tracks' unit (seconds, if they have one), or text such as "6 h".
    inlets
        By default the inflow is what is seen to arrive from outside, by side. Otherwise each inlet is the boxes in a
        rectangle, or where a function is true.
    outlets
        As for `om.from_velocity`.
    wrap
        The periodic axes, such as "x" or "xy". `bounds` gives their lengths, unless x is a longitude. Positions along
        them may run on past the bounds, or jump back at the seam.
    names, units
        As for `om.read_velocity`, with the further name "id". `units={"x": "degrees"}` puts the points on the sphere.

    Returns
    -------
    Chain
        Its `attrs["reading"]` says how the tracks were read.

    Examples
    --------
    >>> start = np.linspace(0.05, 0.95, 10)[:, None]
    >>> chain = om.from_trajectories(
    ...     start, start + 0.5, box_size=0.5, bounds=[(0, 1)]
    ... )
    >>> chain.matrix.toarray()
    array([[0., 1.],
           [0., 0.]])
    """
    names = options("names", names, (*tracks.ROLES, *flags.ROLES))
    units = {role: str(text or "") for role, text in options("units", units, tracks.ROLES[1:]).items()}
    box_size = checks.number("box_size", box_size, above=0)
    period = None if lag is None else clock.span("lag", lag)
    attrs: Attrs = {"flow": "trajectories", "method": "counting", "period": period or 1}

    if end is not None:
        spherical = units.get("x", "").lower().startswith("deg")
        steps = _pairs(source, end)
        wrap, _ = _seams(wrap, bounds, steps.starts.shape[1], spherical)
        window = _window(bounds, steps, spherical, wrap)
        steps = steps.folded(window, wrap)
    elif period is None:
        raise ValueError("Pass end, the points that source leads to; or for tracks a lag, the time of one step.")
    else:
        fixes = tracks.read(source, names, units)
        spherical = fixes.spherical
        wrap, joined = _seams(wrap, bounds, fixes.positions.shape[1], spherical)
        pieces = tracks.cut(fixes, period, joined, wrap)
        window = _window(bounds, pieces.whole, spherical, wrap)
        pieces = pieces.folded(window, wrap)
        steps = _seen_steps(pieces, window, spherical)
        _check_exits(pieces, steps, window, spherical)
        attrs["reading"] = {**fixes.notes, "steps_left_out": pieces.note}

    grid = boxes(window, box_size, spherical, wrap)
    if wrap:
        attrs["wrap"] = wrap
    attrs["box_sides"] = grid.sides.tolist()
    observations = _observed(_near(steps, window, spherical), grid, window, inlets, outlets, attrs)
    chain = observations.chain(np.ones(len(steps)))
    chain.observations = observations

    if chain.attrs["empty_boxes"]:
        checks.warn(
            f"{chain.attrs['empty_boxes']:,} of {grid.states:,} boxes have no data and are NaN in every field; "
            f"{chain.attrs['steps_set_aside']:,} steps into them are set aside. A larger box_size fills more."
        )
    return chain


def _pairs(start: object, end: ArrayLike) -> Steps:
    """Steps from arrays of points. Each is a track of its own."""
    try:
        starts = np.array(start, float)
        ends = np.array(end, float)
    except (TypeError, ValueError) as error:
        raise ValueError("With end, both it and source must be arrays of points, of shape (n, dim).") from error
    if starts.shape != ends.shape or starts.ndim != 2 or not 1 <= starts.shape[1] <= 3:
        raise ValueError(f"The starts have shape {starts.shape} and the ends {ends.shape}. Pass both as (n, dim).")

    known = (np.abs(np.hstack([starts, ends])) < netcdf.FILL).all(axis=1)
    for points in (start, end):
        if isinstance(points, np.ma.MaskedArray):
            known &= ~np.ma.getmaskarray(points).any(axis=1)
    if not known.all():
        checks.warn(f"{(~known).sum():,} pairs hold NaN and are left out. For an exit, give a point outside bounds.")
    return Steps(starts[known], ends[known], np.arange(known.sum()))


def _seams(given: str | None, bounds: ArrayLike | None, dim: int, spherical: bool) -> tuple[str, Bounds]:
    """The checked `wrap`, and the bounds whose sides it joins; none if it needs none."""
    wrap = wrapping.checked(given, dim)
    joined = checks.bounds("bounds", bounds, dim) if wrap and bounds is not None else None
    if spherical:
        wrapping.require_circle(wrap, joined)
    elif wrap and joined is None:
        raise ValueError(f"wrap={wrap!r} needs bounds, as tracks do not show the length of a periodic axis. Pass them.")
    return wrap, joined or ()


def _window(bounds: ArrayLike | None, steps: Steps, spherical: bool, wrap: str) -> Bounds:
    """Checked bounds, or else the extent of the steps' starts."""
    if not len(steps):
        raise ValueError(
            "source holds no whole step. Use a shorter lag. If its times are numbers in another unit than the lag's, "
            "say which, as in units={'t': 'days'} for a spreadsheet's dates."
        )

    if bounds is None:
        extent = np.column_stack([steps.starts.min(axis=0), steps.starts.max(axis=0)])
        if wrap:  # the whole circle, counted as the tracks count it
            extent[0] = (-180, 180) if extent[0, 0] < 0 else (0, 360)
        elif spherical:
            extent[0] = _shortest_arc(steps.starts[:, 0])
        bounds = extent.tolist()
    if spherical:
        bounds = longitude.eastward(bounds)
    return checks.bounds("bounds", bounds, steps.starts.shape[1])


def _shortest_arc(longitudes: Array) -> tuple[float, float]:
    """The west and east end of these longitudes, which may lie on both sides of the seam in their numbers."""
    ordered = np.unique(longitudes)
    gaps = np.diff(ordered)
    across_seam = longitude.CIRCLE - np.ptp(ordered)
    if gaps.max(initial=0) <= max(across_seam, _EMPTY_ARC) or across_seam < 0:
        return ordered[0], ordered[-1]

    widest = gaps.argmax()
    return ordered[widest + 1], ordered[widest]


def _near(steps: Steps, window: Bounds, spherical: bool) -> Steps:
    """The steps, with the copy of each longitude that is nearest to the window."""
    if not spherical:
        return steps

    starts = steps.starts.copy()
    ends = steps.ends.copy()
    for points in (starts, ends):
        points[:, 0] += longitude.turns(points[:, 0], sum(window[0]) / 2)
    return Steps(starts, ends, steps.tracks)


def _sides(steps: Steps, window: Bounds, spherical: bool) -> tuple[Mask, Mask]:
    """Which steps start within the window, and which end there."""
    steps = _near(steps, window, spherical)
    return ~outside(steps.starts.T, window), ~outside(steps.ends.T, window)


def _seen_steps(pieces: Cut, window: Bounds, spherical: bool) -> Steps:
    """The whole steps, and the parts of a step in which a track is seen to enter or leave."""
    starts_within, ends_within = _sides(pieces.heads, window, spherical)
    entries = pieces.heads.only(~starts_within & ends_within)
    starts_within, ends_within = _sides(pieces.tails, window, spherical)
    exits = pieces.tails.only(starts_within & ~ends_within)

    parts = [pieces.whole, entries, exits]
    return Steps(
        np.concatenate([part.starts for part in parts]),
        np.concatenate([part.ends for part in parts]),
        np.concatenate([part.tracks for part in parts]),
    )


def _check_exits(pieces: Cut, steps: Steps, window: Bounds, spherical: bool) -> None:
    """Warn if tracks stop far more often when they are about to leave than elsewhere."""
    from scipy.special import bdtrc

    starts_within, ends_within = _sides(steps, window, spherical)
    exits = int((starts_within & ~ends_within).sum())

    is_within, would_stay = _sides(pieces.outlooks, window, spherical)
    if exits:  # the end of the whole record is then no sign of anything
        is_within &= ~pieces.is_final
    at_edge = is_within & ~would_stay
    elsewhere = is_within & would_stay

    vanishing = at_edge & pieces.stops
    usual_share = (elsewhere & pieces.stops).sum() / max(elsewhere.sum(), 1)
    by_chance = usual_share * at_edge.sum()
    if vanishing.sum() <= 2 * by_chance + _UNSEEN_EXITS * exits:
        return

    chance_of_so_many = bdtrc(vanishing.sum() - 1, at_edge.sum(), usual_share)  # the binomial distribution's tail
    if chance_of_so_many < _UNLIKELY:
        _warn_of_unseen_exits(_near(pieces.outlooks.only(vanishing), window, spherical), exits, window)


def _warn_of_unseen_exits(outlooks: Steps, exits: int, window: Bounds) -> None:
    """Advise the bounds that leave the last fix of each vanishing track outside."""
    pairs = []
    for axis, (low, high) in enumerate(window):
        lasts = outlooks.starts[:, axis]
        nexts = outlooks.ends[:, axis]
        margin = 1e-3 * (high - low)
        new_low = (lasts[nexts < low] + margin).max(initial=low)
        new_high = (lasts[nexts > high] - margin).min(initial=high)
        pairs.append(f"({new_low:.7g}, {new_high:.7g})")

    seen = f"only {exits:,} exits are" if exits else "no exit is"
    checks.warn(
        f"{len(outlooks):,} tracks stop just before they would leave bounds, and {seen} seen, so fluid seems to stay "
        "too long. If tracks are deleted at the edge, draw the bounds inside their last fixes: "
        f"bounds=({', '.join(pairs)})."
    )


def _observed(steps: Steps, grid: Grid, window: Bounds, inlets: Places, outlets: Places, attrs: Attrs) -> Observations:
    first = _boxes_of(steps.starts, grid, window)
    last = _boxes_of(steps.ends, grid, window)
    outlet_regions = regions("outlets", outlets, window, grid.wrap)
    exits = crossings(outlet_regions, steps.ends.T, (first != OUTSIDE) & (last == OUTSIDE))

    inlet_regions = regions("inlets", inlets, window, grid.wrap)
    if inlets is not None:
        return Observations(grid, first, last, steps.tracks, exits, {}, inlet_regions, attrs)
    entries = crossings(inlet_regions, steps.starts.T, (first == OUTSIDE) & (last != OUTSIDE))
    return Observations(grid, first, last, steps.tracks, exits, entries, None, attrs)


def _boxes_of(points: Array, grid: Grid, window: Bounds) -> Indices:
    """Each point's box, or OUTSIDE. A point on a far side is in the last box."""
    indices = ((points - grid.lower) / grid.sides).clip(0, np.subtract(grid.shape, 1)).astype(int)
    return np.where(outside(points.T, window), OUTSIDE, np.ravel_multi_index(tuple(indices.T), grid.shape))
