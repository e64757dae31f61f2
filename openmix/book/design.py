"""Figures and tables for the book's second part."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .. import plot
from ..flows.examples import double_gyre
from ..flows.mixer import Mixer
from ..markov.chain import Chain
from ..markov.sources import Stripes, stripes
from ..measures.pattern import mix_norm
from ..measures.residence import dead_volume, residence_distribution
from ..measures.spectrum import mixing_spectrum
from ..studies.best_inlet import _even, best_inlet
from ..studies.best_parameters import Optimum
from ..transfer.ulam import ulam
from .layout import axes
from .paper import NAMES, SYMBOLS
from .setting import size
from .sweeps import sweep


def faults(chains: Mapping[str, Chain]) -> pd.DataFrame:
    rows = {}
    for name, chain in chains.items():
        two, one = (chain.outlet(chain.invariant(source)) for source in (stripes(2), 1))
        rows[name] = {
            "largest |concentration| from a source of ±1": float(abs(two).max()),
            "share of the outlet outside [-1, 1]": float((abs(two) > 1 + 1e-9).mean()),
            "largest error from a uniform source": float(abs(one - 1).max()),
        }
    return pd.DataFrame(rows)


def order(mixer: Mixer) -> None:
    points, steps = np.random.default_rng(0).uniform((-0.5, 0), (2, 1), (4000, 2)), 0.04 / 2.0 ** np.arange(5)
    exact, (ax,) = mixer.advect(points, step=2e-4, locate_ends=True), axes(1, 1, 3)
    for located, name in [(False, "plain RK4"), (True, "crossings located")]:
        errors = [
            np.linalg.norm(mixer.advect(points, step=h, locate_ends=located) - exact, axis=1).mean() for h in steps
        ]
        ax.loglog(steps, errors, "o-", label=f"{name}: order {np.polyfit(np.log(steps), np.log(errors), 1)[0]:.1f}")
    ax.set(xlabel="step", ylabel="mean error after one period")
    ax.legend()


def peclet(result: xr.Dataset) -> None:
    speed = double_gyre().parameters["beta"]
    for ax, key in zip(axes(1, 2, 3), ("variance", "mix_norm"), strict=True):
        for side, marker in zip(result["box_size"].values, "os", strict=True):
            curve = result[key].sel(box_size=side)
            ax.semilogx(speed / curve.diffusivity, curve, marker=marker, label=f"box side 1/{1 / side:g}")
        ax.set(xlabel="Péclet number", ylabel=NAMES[key], ylim=(0, None))
        ax.legend()


def survival() -> pd.DataFrame:
    """The paper's best parameters by both methods: a figure, and the lowest point of each valley."""
    rows: dict[tuple[str, str], dict[str, float]] = {}
    valleys = {"epsilon": [(0.2, 0.4), (0.55, 0.9)], "alpha": [(0.5, 3.5)]}
    for ax, name in zip(axes(1, 2, 3.2), valleys, strict=True):
        results = {"sampling": sweep(name), "area": sweep(f"{name}-area")}
        for colour, key in zip(plot.COLOURS, ("variance", "mix_norm"), strict=False):
            for (method, result), style in zip(results.items(), ("-", "o"), strict=True):
                curve = result[key].sel({name: slice(valleys[name][0][0], valleys[name][-1][1])})
                ax.plot(curve[name], curve, style, color=colour, markersize=3.5, label=f"{NAMES[key]}, {method}")
                for low, high in valleys[name]:
                    row = rows.setdefault((f"best {SYMBOLS[name]} from {low} to {high}", NAMES[key]), {})
                    row[method] = curve.sel({name: slice(low, high)}).idxmin().item()
        ax.set(xlabel=SYMBOLS[name], ylabel="measure", ylim=(0, 0.9))
    ax.figure.axes[0].legend(fontsize="small")
    return pd.DataFrame(rows).T


def washout(chains: Mapping[str, Chain]) -> pd.DataFrame:
    (left, middle, right), rows = axes(1, 3, 2.9), {}
    for name, chain in chains.items():
        times = residence_distribution(chain, steps=25)
        left.plot(times.E, ".-", label=name)
        middle.plot(times.F, ".-")
        right.semilogy(1 - times.F, ".-")
        rows[name] = {key: times[key].item() for key in ("nominal", "mean", "tail")} | {
            "dead volume": dead_volume(chain)
        }
    for ax, label in [(left, "E"), (middle, "F"), (right, "1 - F")]:
        ax.set(xlabel="periods in the mixer", ylabel=label)
    left.legend()
    return pd.DataFrame(rows).T


def over_time(runs: Mapping[str, xr.Dataset]) -> None:
    (ax,) = axes(1, 1, 2.8)
    for name, run in runs.items():
        ax.plot(run.t, run.mix_norm, ".-", label=name)
    ax.set(xlabel="t", ylabel="relative mix-norm of the outlet")
    ax.legend()


def inlets(chain: Chain, finer: Chain, most: int) -> pd.DataFrame:
    def norm(on: Chain, source: Any) -> float:
        return mix_norm(on.outlet(on.invariant(source)))

    rows = {}
    for count in range(1, most + 1):
        best, even = best_inlet(chain, count), Stripes(tuple(_even(count, 0.5)))
        rows[count] = {
            "equal stripes": norm(chain, stripes(count + 1)),
            "even": best.even,
            "best": best.value,
            "gain": f"{1 - best.value / best.even:.1%}",
            "gain, finer grid": f"{1 - norm(finer, best) / norm(finer, even):.1%}",
            "at": ", ".join(f"{mark:.2f}" for mark in best.interfaces),
            "exact": best.exact,
        }
    return pd.DataFrame.from_dict(rows, "index").rename_axis("interfaces")


def worst_inlet(chain: Chain) -> None:
    worst = mixing_spectrum(chain, measure="mix_norm").profile[0]
    left, right = axes(1, 2, 2.4, width_ratios=[1, 4])
    left.plot(worst, worst.y)
    left.set(xlabel="concentration", ylabel="y", ylim=(0, 1))
    plot.field(chain.invariant(worst), right)


def tracking() -> pd.DataFrame:
    """Source-free numbers along the epsilon sweep: a figure, and their rank correlations with the paper's measures."""
    table = sweep("epsilon")[["variance", "mix_norm", "eigenvalue"]].to_dataframe().iloc[::4].rename(columns=NAMES)
    for epsilon in table.index:
        chain = ulam(double_gyre(epsilon=epsilon), size(1 / 64), method="area")
        for key in ("variance", "mix_norm"):
            table.loc[epsilon, f"singular value, {key}"] = mixing_spectrum(chain, 1, key).singular_value.item()
    for ax, key in zip(axes(1, 3, 2.9), ("variance", "mix_norm", ""), strict=True):
        x, y = ("eigenvalue", NAMES["mix_norm"]) if not key else (f"singular value, {key}", NAMES[key])
        dots = ax.scatter(table[x], table[y], c=table.index, s=18)
        ax.set(xlabel=x, ylabel=f"{y} of two stripes")
    ax.figure.colorbar(dots, label="ε")
    return table.corr("spearman").iloc[2:, :2]


def search(optimum: Optimum, x: str, y: str) -> None:
    (ax,), trials = axes(1, 1, 3.6), optimum.trials
    ax.figure.colorbar(ax.scatter(trials[x], trials[y], c=trials.coarse, s=30), label="relative mix-norm, coarse grid")
    ax.plot(optimum.mixer.parameters[x], optimum.mixer.parameters[y], "o", color="red", markersize=13, fillstyle="none")
    ax.set(xlabel=x, ylabel=y)


def export(mixer: Mixer, path: Path, across: int = 64, times: int = 32) -> None:
    """A mixer's velocity as a PIV program might save it, in a channel 10 mm wide with a period of 2 s."""
    t, x, y = np.arange(times) / times, np.linspace(-0.5, 2.5, 3 * across + 1), np.linspace(0, 1, across + 1)
    nodes = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
    rows = [np.c_[np.full(len(nodes), 2 * when), 10 * nodes, 0.005 * mixer.velocity(nodes, when)] for when in t]
    table = pd.DataFrame(np.concatenate(rows), columns=["Time [s]", "X [mm]", "Y [mm]", "Vx [m/s]", "Vy [m/s]"])
    table.to_csv(path, index=False, float_format="%.7g")


def drifters(mixer: Mixer, count: int, periods: int) -> pd.DataFrame:
    """Tracks of particles released evenly from upstream of the inlet to the outlet's end, seen once a period."""
    frames = [np.random.default_rng(0).uniform((-0.5 - periods / 2, 0), (2.5, 1), (count, 2))]
    for t in range(periods):
        frames.append(mixer.advect(frames[-1], t))
    times, track = np.indices((periods + 1, count)).reshape(2, -1)
    return pd.DataFrame(np.concatenate(frames), columns=["x", "y"]).assign(id=track, t=times)
