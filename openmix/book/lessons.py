"""The small examples of the teaching chapters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.collections import LineCollection

from .. import plot
from ..flows.mixer import Mixer
from ..markov.chain import Chain
from ..markov.saddle import Saddle
from ..measures.length_scale import length_scale, semivariogram
from ..measures.pattern import mix_norm, variance
from ..transfer.sampling import offsets
from .layout import axes


def scheme() -> None:
    (ax,) = axes(1, 1, 2.3)
    for start, end, colour, name in [
        (-0.5, 0, 4, "inlet $A_1$"),
        (0, 2, 6, "mixer $A_2$"),
        (2, 2.5, 1, "outlet $A_3$"),
    ]:
        ax.fill_between([start, end], 0, 1, color=plot.COLOURS[colour], alpha=0.35, linewidth=0)
        ax.text((start + end) / 2, 1.06, name, ha="center")
    for x, turn in [(0.5, "↻"), (1.5, "↺")]:
        ax.text(x, 0.48, turn, fontsize=75, ha="center", va="center", color="0.3")
    for x, name in [(-1.2, "unmixed $X_1$"), (2.6, "mixed $X_3$")]:
        ax.quiver([x] * 3, [0.2, 0.5, 0.8], 0.5, 0, scale=1, scale_units="x", width=0.004, color="0.3")
        ax.text(x + 0.3, 1.06, name, ha="center")
    ax.hlines([0, 1], -1.3, 3.3, "black")
    ax.set(aspect=1, xlim=(-1.3, 3.3), ylim=(-0.03, 1.2), xlabel="x", ylabel="y", yticks=[0, 1])
    ax.set_xticks([-0.5, 0, 2, 2.5], [r"$-\beta\tau$", "0", "L", r"$L + \beta\tau$"])
    ax.spines[:].set_visible(False)


def one_box(mixer: Mixer, chain: Chain, state: int) -> None:
    """A box's particles before and after a period, and the row that they make."""
    assert chain.domain is not None
    grid = chain.domain.grid
    start = grid.positions[:, state] + (offsets("paper", 100, 2, 0).T - 0.5) * grid.sides
    row = chain.matrix[[state]].toarray()[0]
    for ax, points, title in zip(axes(1, 2, 2.6), (start, mixer.advect(start)), ("t = 0", "t = 1"), strict=True):
        ax.scatter(*points.T, s=5, color=plot.COLOURS[5])
        for k, centre in enumerate(grid.positions.T):
            text = f"box {k}" + f"\n{row[k]:.2f}" * (title == "t = 1")
            ax.text(*centre, text, ha="center", va="center", bbox={"color": "white", "alpha": 0.7, "pad": 1})
        edges = [np.linspace(a, b, n + 1) for a, b, n in zip(grid.lower, grid.upper, grid.shape, strict=True)]
        ax.set(aspect=1, xticks=edges[0], yticks=edges[1], xlim=edges[0][[0, -1]], ylim=edges[1][[0, -1]])
        ax.set(xlabel="x", ylabel="y", title=title)
        ax.grid()


def matrix(chain: Chain) -> Any:
    table = pd.DataFrame(chain.matrix.toarray()).assign(sum=chain.matrix.sum(axis=1))
    return table.rename_axis(index="from", columns="to").style.format(lambda v: f"{v:.2f}" if v else "·")


def approach(chain: Chain, source: Any, steps: int) -> None:
    frames, limit = chain.evolve(source, steps), chain.invariant(source)
    left, right = axes(1, 2, 2.9)
    for state in range(limit.size):
        (line,) = left.plot(frames.step, frames[:, state], ".-", label=f"state {state}")
        left.axhline(limit[state], color=line.get_color(), linestyle=":")
    error, rate = abs(frames - limit).max("state"), chain.saddles()[0].eigenvalue
    right.semilogy(frames.step, error, ".", label="largest distance from the limit")
    right.semilogy(frames.step, rate**frames.step, color="0.4", label=f"$\\lambda^k$, with $\\lambda$ = {rate:.3f}")
    for ax, name in [(left, "mass"), (right, "distance")]:
        ax.set(xlabel="step k", ylabel=name, xticks=range(0, steps + 1, 5))
        ax.legend()


def patterns(n: int = 128) -> dict[str, xr.DataArray]:
    line = (np.arange(n) + 0.5) / n
    y = xr.DataArray(np.tile(line, (n, 1)), [("x", line), ("y", line)], name="concentration")
    coarse, fine = (np.sign(np.sin(np.pi * count * y)) for count in (2, 16))
    biased = np.sign(np.sin(16 * np.pi * y) + 0.8 * np.sin(2 * np.pi * y))
    return {"coarse": coarse, "fine, faint": 0.3 * fine, "fine": fine, "faint": 0.3 * coarse, "fine, lopsided": biased}  # type: ignore[dict-item]


def measured(fields: Mapping[str, xr.DataArray]) -> pd.DataFrame:
    rows = {name: (variance(field), length_scale(field), mix_norm(field)) for name, field in fields.items()}
    return pd.DataFrame(rows, ["variance", "length scale", "mix-norm"])


def variograms(fields: Mapping[str, xr.DataArray]) -> None:
    (ax,) = axes(1, 1, 2.8)
    for name in ("coarse", "fine", "fine, lopsided"):
        curve = semivariogram(fields[name], bins=16)
        ax.plot([0, *curve.distance], [0, *curve], ".-", label=name)
    ax.set(xlabel="distance h", ylabel=r"semivariogram $\gamma(h)$")
    ax.legend()


def ball_norm(field: Any, radii: int = 64) -> float:
    """The mix-norm by its definition: the mean square of the averages over discs of every centre and size."""
    values = np.asarray(field) - np.mean(np.asarray(field))
    distance = np.hypot(*np.meshgrid(*map(np.fft.fftfreq, values.shape), indexing="ij"))
    discs = distance <= (np.arange(radii)[:, None, None] + 0.5) / radii / 2
    averages = np.fft.ifft2(np.fft.fft2(discs) * np.fft.fft2(values)).real / discs.sum(axis=(1, 2), keepdims=True)
    return float(np.sqrt(np.mean(averages**2)))


def two_norms() -> None:
    waves, y = np.array([1, 2, 3, 4, 6, 8, 12, 16]), np.tile(np.arange(128) / 128, (128, 1))
    ball, fourier = (np.array([norm(np.sin(2 * np.pi * k * y)) for k in waves]) for norm in (ball_norm, mix_norm))
    left, right = axes(1, 2, 2.8)
    left.loglog(waves, ball, "o-", label="by disc averages")
    left.loglog(waves, fourier, "s-", label="by Fourier sum")
    left.set(xlabel="wave number k", ylabel="mix-norm of sin(2πky)")
    left.legend()
    right.semilogx(waves, ball / fourier, "o-", color="0.3")
    right.set(xlabel="wave number k", ylabel="ratio of the two", ylim=(0, 2.5))


def triangular(chain: Chain) -> None:
    orders = [np.arange(chain.matrix.shape[0]), np.argsort(chain.classes().values.ravel(), kind="stable")]
    for ax, order, title in zip(axes(1, 2, 3.9), orders, ("in the grid's order", "sorted by class"), strict=True):
        entries = chain.matrix[order][:, order].tocoo()
        ax.scatter(entries.col, entries.row, s=0.6, linewidths=0)
        ax.set(aspect=1, title=title, xlabel="to", ylabel="from", xlim=(0, len(order)), ylim=(len(order), 0))
    for saddle in chain.saddles():
        a, b = np.flatnonzero(saddle.boxes.values.ravel()[order])[[0, -1]]
        ax.add_collection(LineCollection([[(a, a), (b, a), (b, b), (a, b), (a, a)]], color=plot.COLOURS[5]))


def classes(saddles: list[Saddle]) -> pd.DataFrame:
    numbered = dict(enumerate(saddles, 1))
    rows = [
        (s.size, s.eigenvalue, ", ".join(str(k) for k, o in numbered.items() if o is not s and s.reaches(o)) or "none")
        for s in saddles
    ]
    table = pd.DataFrame(rows, list(numbered), ["boxes", "eigenvalue", "reaches"]).rename_axis("class")
    table["maximal"], table["maximal backward"] = [s.maximal for s in saddles], [s.maximal_backward for s in saddles]
    return table
