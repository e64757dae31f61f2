"""A chain counted from observed steps, with error bars by resampling them."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from ..core import checks
from ..core.grid import Domain, Grid
from ..core.parallel import progress
from ..core.types import Array, Bounds
from ..data import clock, tracks
from ..data.names import options
from ..flows.regions import Region, crossings, outside, regions
from ..markov.chain import Chain
from .domains import boxes
from .openings import marked_boxes


@dataclass(frozen=True)
class _Steps:
    """Each step's first and last box (-1 outside), its track, and the steps that cross each opening."""

    grid: Grid
    first: Any
    last: Any
    track: Any
    crossed: dict[str, Any]
    marked: dict[str, Region] | None
    attrs: dict[str, Any]

    def chain(self, weights: Array) -> Chain:
        n, used = self.grid.states, weights > 0
        while True:  # a step into a box that nothing is seen to leave is no exit, so it is set aside
            known = np.r_[np.bincount(self.first[used & (self.first >= 0)], minlength=n) > 0, True]
            if not (blind := used & ~known[self.last]).any():
                break
            used = used & ~blind
        if not known[:-1].any():
            raise ValueError("No step both starts in bounds and ends where others start. Use a larger box_size.")
        grid = self.grid if known.all() else replace(self.grid, fluid=known[:-1].reshape(self.grid.shape))
        state, weights = np.r_[known[:-1].cumsum() - 1, -1], 1.0 * weights * used
        first, last = state[self.first], state[self.last]

        def tally(where: Any, which: Any) -> Any:
            return np.bincount(where[which], weights[which], grid.states)

        leaving, arriving = tally(first, used & (first >= 0)), np.maximum(tally(last, used & (last >= 0)), 1)
        inner = used & (first >= 0) & (last >= 0)
        matrix = sparse.csr_array((weights[inner], (first[inner], last[inner])), (grid.states, grid.states))
        matrix.data /= leaving.repeat(np.diff(matrix.indptr))
        ports = {} if self.marked is None else marked_boxes(grid, self.marked)
        for name, which in self.crossed.items():
            where, total = (first, leaving) if name.startswith("outlet") else (last, arriving)
            ports[name] = tally(where, which[used[which]]) / total
        counts = {"steps": int(used.sum()), "steps_set_aside": int((~used).sum()), "empty_boxes": n - grid.states}
        return Chain.assemble(matrix, Domain(grid).with_ports(ports), {**self.attrs, **counts})


def _box(grid: Grid, points: Array, bounds: Bounds) -> Any:
    index = ((points - grid.lower) / grid.sides).clip(0, np.subtract(grid.shape, 1)).astype(int)
    return np.where(outside(points.T, bounds), -1, np.ravel_multi_index(tuple(index.T), grid.shape))


def _pairs(start: Any, end: Any) -> tuple[Array, Array, Any]:
    try:
        first, last = np.array(start, float), np.array(end, float)
    except (TypeError, ValueError) as error:
        raise ValueError("With end, both it and source must be arrays of points, of shape (n, dim).") from error
    if first.shape != last.shape or first.ndim != 2 or not 1 <= first.shape[1] <= 3:
        raise ValueError(f"The starts have shape {first.shape} and the ends {last.shape}. Pass both as (n, dim).")
    if not (known := np.isfinite(first + last).all(axis=1)).all():
        checks.warn(f"{(~known).sum():,} pairs hold NaN and are left out. For an exit, give a point outside bounds.")
    return first[known], last[known], np.arange(known.sum())


def from_trajectories(
    source: Any,
    end: Any = None,
    *,
    box_size: float,
    bounds: Any = None,
    lag: Any = None,
    inlets: Any = None,
    outlets: Any = None,
    names: Mapping[str, Any] | None = None,
    units: Mapping[str, str] | None = None,
) -> Chain:
    """A chain counted from start points (`source`) and `end` points, each (n, dim), or from tracks cut at a `lag`.

    Tracks are a table of id, time and position (a DataFrame or a text file) or CF trajectory NetCDF. They may be
    ragged and have gaps. `names` and `units` are as for `om.read_velocity`; `units={"x": "degrees"}` puts the points
    on the sphere. `bounds` defaults to the extent of the start points.

    Only a step that is seen to end outside `bounds` is an exit; a track that just stops is not. A box that no step
    starts from is no state, and steps into it are set aside. A warning and `attrs` count both.

    The inflow is what is seen to arrive from outside, by side. If you give `inlets`, each is instead the boxes in a
    rectangle or where a function is true. `outlets` is as for `om.from_velocity`.

    >>> start = np.linspace(0.05, 0.95, 10)[:, None]
    >>> om.from_trajectories(start, start + 0.5, box_size=0.5, bounds=[(0, 1)]).matrix.toarray()
    array([[0., 1.],
           [0., 0.]])
    """
    names, units = options("names", names, tracks.ROLES), options("units", units, tracks.ROLES[1:])
    size, lag = checks.number("box_size", box_size, above=0), None if lag is None else clock.span("lag", lag)
    if end is not None:
        (first, last, track), spherical = _pairs(source, end), units.get("x", "").startswith("deg")
    elif lag is None:
        raise ValueError("Pass end, the points that source leads to; or for tracks a lag, the time of one step.")
    else:
        fixes, spherical = tracks.read(source, names, units)
        first, last, track = tracks.steps(fixes, lag, spherical)
    if not len(first):
        raise ValueError("source holds no whole step. Check it, or use a shorter lag.")
    bounds = checks.bounds("bounds", np.c_[first.min(0), first.max(0)] if bounds is None else bounds, first.shape[1])
    if spherical:  # the copy of each longitude that is nearest to the window
        for points in (first, last):
            points[:, 0] -= 360 * np.round((points[:, 0] - np.mean(bounds[0])) / 360)
    grid = boxes(bounds, size, spherical)
    i, j = _box(grid, first, bounds), _box(grid, last, bounds)
    found = {"outlet": crossings(regions("outlets", outlets, bounds), last.T, (i >= 0) & (j < 0))}
    if inlets is None:
        found["inlet"] = crossings(regions("inlets", None, bounds), first.T, (i < 0) & (j >= 0))
    crossed = {f"{kind} {name}": which for kind, parts in found.items() for name, which in parts.items()}
    attrs = {"flow": "trajectories", "method": "counting", "period": lag or 1, "box_sides": grid.sides.tolist()}
    steps = _Steps(grid, i, j, track, crossed, None if inlets is None else regions("inlets", inlets, bounds), attrs)
    chain = steps.chain(np.ones(len(track)))
    if chain.attrs["empty_boxes"]:
        checks.warn(
            f"{chain.attrs['empty_boxes']:,} of {grid.states:,} boxes have no data and are NaN in every field; "
            f"{chain.attrs['steps_set_aside']:,} steps into them are set aside. A larger box_size fills more."
        )
    chain.observations = steps
    return chain


def bootstrap(chain: Chain, statistic: Callable[[Chain], Any], resamples: int = 100, seed: int = 0) -> xr.Dataset:
    """Error bars for `statistic(chain)`, a number or a field, on a chain from `om.from_trajectories`.

    Whole tracks are drawn with replacement, as the steps of one track are not independent. The result holds the
    `value`, its standard `error`, and the `low` and `high` ends of the 95% percentile interval. They cover sampling
    noise, not the bias of coarse boxes.
    """
    resamples = checks.count("resamples", resamples, at_least=2)
    if (steps := getattr(chain, "observations", None)) is None:
        raise ValueError("chain does not hold its tracks. Make it with om.from_trajectories; a saved chain drops them.")
    rng, owner = (
        np.random.default_rng(checks.count("seed", seed, at_least=0)),
        np.unique(steps.track, return_inverse=True)[1],
    )
    if (n := owner.max() + 1) < 10:
        raise ValueError(
            f"chain comes from {n} tracks, too few to resample. Cut them into ten or more, each with its own id."
        )
    value, draws = xr.DataArray(statistic(chain)).astype(float), []
    with checks.summarised("resamples"):
        for _ in progress(range(resamples), "Resampling"):
            draws.append(xr.DataArray(statistic(steps.chain(np.bincount(rng.integers(n, size=n), minlength=n)[owner]))))
    stacked = xr.concat([draw.reindex_like(value).astype(float) for draw in draws], "draw", join="override")
    with np.errstate(invalid="ignore"), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        error = stacked.std("draw", ddof=1).where((abs(stacked) != np.inf).all("draw"), np.inf)
        low, high = (stacked.quantile(q, "draw", method="nearest").drop_vars("quantile") for q in (0.025, 0.975))
    return xr.Dataset({"value": value, "error": error, "low": low, "high": high})
