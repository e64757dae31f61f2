"""Our counterparts of the paper's figures."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

from .. import plot
from ..flows.examples import MIXERS, double_gyre
from ..flows.mixer import Mixer, bump
from ..markov.chain import Chain
from ..markov.saddle import Saddle
from ..markov.sources import stripes
from ..measures import summary
from ..transfer.ulam import ulam
from .layout import axes
from .setting import size
from .sweeps import length_scales, sweep

EIGENVALUES = {"double_gyre": (0.5817, 0.5775), "lid_driven_cavity": (0.7709,)}  # as published
DELTAS = {"epsilon": (0.0051, 0.0095), "alpha": (0.0051, 0.0095), "u2": (0.0094, 0.0163)}
GRIDS = {"epsilon": ".", "epsilon-128-16": "x", "epsilon-64-400": "o", "epsilon-64-100": "+", "epsilon-64-16": "*"}
NAMES = {"variance": "variance", "mix_norm": "relative mix-norm", "length_scale": "length scale"}
SYMBOLS = {"epsilon": "ε", "alpha": "α", "beta": "β", "u2": "$U_2$"}  # noqa: RUF001


def streamlines(mixer: Mixer, times: Sequence[float]) -> None:
    flat = np.ptp(mixer.bounds[0]) > 2.5 * np.ptp(mixer.bounds[1])
    for ax, t in zip(axes(1, len(times), 2.0 if flat or not mixer.closed else 2.6), times, strict=True):
        plot.streamlines(mixer, t, ax)


def measures(chain: Chain) -> pd.DataFrame:
    found = summary.of_chain(chain, stripes(2))[0]
    return pd.DataFrame({NAMES[name]: found[name] for name in NAMES}, ["outlet"])


def eigenvalues(chain: Chain) -> Any:
    rows = zip(chain.saddles(), EIGENVALUES[chain.attrs["flow"]], strict=False)
    table = pd.DataFrame([(s.size, s.eigenvalue, value) for s, value in rows], columns=["boxes", "ours", "paper"])
    table.index = pd.RangeIndex(1, len(table) + 1, name="class")
    return table.style.format({"ours": "{:.6f}", "paper": "{:.4f}"})


def ink(mixer: Mixer, periods: int = 8) -> None:
    """A blob of particles, with those in red that are still in the mixer at the end."""
    frames = [np.random.default_rng(0).uniform((-0.5, 0), (0, 1), (60_000, 2))]
    for t in range(periods - 1):
        frames.append(mixer.advect(frames[-1], t))
    late = frames[-1][:, 0] < mixer.bounds[0][1]
    for t, (ax, points) in enumerate(zip(axes(periods // 2, 2, 5.0), frames, strict=True)):
        ax.plot(*points[~late].T, ",", color=plot.COLOURS[4])
        ax.plot(*points[late].T, ".", color="#B2182B", markersize=1, markeredgewidth=0)
        ax.vlines(mixer.bounds[0], 0, 1, "0.3", "--", linewidth=0.8)
        ax.set(aspect=1, xlim=(-0.5, 4.2), ylim=(0, 1), title=f"t = {t}", xlabel="x", ylabel="y")
        ax.label_outer()


def eigenvectors(saddles: Sequence[Saddle], threshold: float) -> None:
    grid = axes(3, len(saddles), 4.9 if len(saddles) > 1 else 6.6).reshape(3, -1)
    for k, (saddle, column) in enumerate(zip(saddles, grid.T, strict=True), 1):
        last = k == len(saddles)
        plot.field(saddle.unstable, column[0], colorbar=last)
        plot.field(saddle.stable, column[1], colorbar=last)
        plot.manifolds(saddle, column[2], threshold=threshold)
        column[2].get_legend().set_visible(last)
        for ax, title in zip(column, (f"$w_{k}$", f"$\\hat w_{k}$", "their supports"), strict=True):
            ax.set_title(title)
            ax.label_outer()


def curves(result: xr.Dataset, shown: Sequence[float]) -> None:
    """The measures along a sweep, under the outlet patterns at some of its points."""
    (name,) = map(str, result.variance.dims)
    figure: Any = plt.figure(figsize=(8.5, 6.4), layout="constrained")
    top, bottom = figure.subfigures(2, height_ratios=[1, 2.6])
    upper, lower = bottom.subplots(2, sharex=True)
    for key, marker in [("variance", "o"), ("mix_norm", "s")]:
        upper.plot(result[name], result[key], marker=marker, markersize=2.5, label=NAMES[key])
    lengths = {f"δ = {d}": length_scales(result, d) for d in DELTAS.get(name, ())} or {
        "nearest boxes": result.length_scale
    }
    for (label, values), colour, line in zip(lengths.items(), plot.COLOURS[2:], ("-", "--"), strict=False):
        lower.semilogy(result[name], values, line, marker=".", markersize=4, color=colour, label=label)
    upper.set(ylabel="measure", ylim=(0, None))
    lower.set(xlabel=SYMBOLS[name], ylabel="length scale")
    for ax, value in zip(top.subplots(1, len(shown)), shown, strict=True):
        point = result.sel({name: value}, method="nearest")
        outlet = point.outlet.dropna("column")
        ax.imshow(
            np.resize(outlet, (outlet.shape[1] // 2, outlet.shape[1])).T, "RdBu_r", vmin=-1, vmax=1, origin="lower"
        )
        ax.set(xticks=[], yticks=[], title=f"{SYMBOLS[name]} = {point[name].item():g}")
        for panel in (upper, lower):
            panel.axvline(point[name], color="0.85", zorder=0)
    upper.legend()
    lower.legend()


def grids() -> dict[str, xr.Dataset]:
    """The epsilon sweep on the paper's five discretizations, at the points that they share."""
    results = [sweep(name)[list(NAMES)] for name in GRIDS]
    return dict(zip(GRIDS, xr.align(*results), strict=True))


def discretization() -> None:
    panels = axes(3, 1, 7.5, sharex=True)
    for (name, result), marker in zip(grids().items(), GRIDS.values(), strict=True):
        label = f"side 1/{1 / result.box_size:g}, {name.split('-')[-1] if '-' in name else 100} particles"
        for ax, key in zip(panels, NAMES, strict=True):
            ax.plot(
                result.epsilon, result[key], marker=marker, markersize=4, fillstyle="none", linewidth=0.6, label=label
            )
            ax.set(ylabel=NAMES[key])
    panels[0].legend(ncols=2, fontsize="small")
    panels[2].set(xlabel="ε", yscale="log")


def spreads() -> pd.DataFrame:
    """The median over epsilon of each measure's range across the five discretizations, over its mean."""
    stacked = xr.concat(list(grids().values()), "grid")
    spread = ((stacked.max("grid") - stacked.min("grid")) / stacked.mean("grid")).median()
    return pd.DataFrame({NAMES[key]: spread[key].item() for key in NAMES}, ["relative spread"])


def bumps() -> None:
    (ax,), x, mixer = axes(1, 1, 2.6), np.linspace(0, 2, 4001), double_gyre()
    for sharpness in (1, 10, 100):
        ax.plot(x, mixer.evaluate(bump(2.0, sharpness), [x, 0]), label=f"$\\sigma^2$ = {sharpness}")
    ax.set(xlabel="x", ylabel="B(x)")
    ax.legend()


def with_bumps(name: str, sharpnesses: Sequence[float | None]) -> tuple[pd.DataFrame, dict[str, xr.DataArray]]:
    """The measures and outlets of a mixer, where None stands for the sharp ends."""
    mixers = {"sharp" if s is None else f"σ² = {s:g}": MIXERS[name](bump=s) for s in sharpnesses}
    results = {label: summary.of_chain(ulam(m, size(m.box_size)), stripes(2)) for label, m in mixers.items()}
    table = pd.DataFrame({label: found for label, (found, _) in results.items()}).T.rename(columns=NAMES)
    return table, {label: outlet for label, (_, outlet) in results.items()}
