"""Error bars for a chain from tracks, by resampling them."""

import warnings
from collections.abc import Callable

import numpy as np
import xarray as xr

from ..core import checks
from ..core.parallel import progress
from ..markov.chain import Chain
from .observations import Observations

_FEWEST_TRACKS = 10


def bootstrap(chain: Chain, statistic: Callable[[Chain], object], resamples: int = 100, seed: int = 0) -> xr.Dataset:
    """Error bars for `statistic(chain)`, on a chain from `om.from_trajectories`.

    Whole tracks are drawn with replacement, as the steps of one track are not independent, and the chain is counted
    again. The bars cover sampling noise, not the bias of coarse boxes.

    Parameters
    ----------
    chain
        As `om.from_trajectories` returned it, from at least ten tracks.
    statistic
        A function from a chain to a number or a field.
    resamples
        How often to draw.
    seed
        Chooses the draws.

    Returns
    -------
    xarray.Dataset
        The `value`, its standard `error`, and the `low` and `high` ends of the 95% percentile interval, all in the
        unit of the statistic.

    Examples
    --------
    Half of 400 particles stay in a box, so that the error of this share is sqrt(0.5 * 0.5 / 400) = 0.025.

    >>> start = np.linspace(0, 1, 400)[:, None]
    >>> chain = om.from_trajectories(start, start + 0.5, box_size=1)
    >>> result = om.bootstrap(chain, lambda chain: chain.matrix[0, 0])
    >>> float(result.value), bool(0.02 < result.error < 0.03)
    (0.5, True)
    """
    resamples = checks.count("resamples", resamples, at_least=2)
    rng = np.random.default_rng(checks.count("seed", seed, at_least=0))
    observations = getattr(chain, "observations", None)
    if not isinstance(observations, Observations):
        raise ValueError("chain does not hold its tracks. Make it with om.from_trajectories; a saved chain drops them.")

    tracks, owners = np.unique(observations.tracks, return_inverse=True)
    count = len(tracks)
    if count < _FEWEST_TRACKS:
        raise ValueError(
            f"chain comes from {count} tracks, too few to resample. Cut them into ten or more, each with its own id."
        )

    value = xr.DataArray(statistic(chain)).astype(float)
    draws = []
    with checks.summarised("resamples"):
        for _ in progress(range(resamples), "Resampling"):
            times_drawn = np.bincount(rng.integers(count, size=count), minlength=count).astype(float)
            draw = xr.DataArray(statistic(observations.chain(times_drawn[owners])))
            draws.append(draw.reindex_like(value).astype(float))
    return _summary(value, xr.concat(draws, "draw", join="override"))


def _summary(value: xr.DataArray, draws: xr.DataArray) -> xr.Dataset:
    with np.errstate(invalid="ignore"), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        is_bounded = (abs(draws) != np.inf).all("draw")
        error = draws.std("draw", ddof=1).where(is_bounded, np.inf)
        low = draws.quantile(0.025, "draw", method="nearest").drop_vars("quantile")
        high = draws.quantile(0.975, "draw", method="nearest").drop_vars("quantile")
    return xr.Dataset({"value": value, "error": error, "low": low, "high": high})
