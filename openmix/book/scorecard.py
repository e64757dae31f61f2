"""Each checkable statement of the paper, against what this build computes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..flows.examples import MIXERS
from ..markov.sources import stripes
from ..transfer.ulam import ulam
from . import paper
from .setting import DRAFT, size
from .sweeps import length_scales, sweep


@dataclass(frozen=True)
class Row:
    """`expected` is False for a statement that is known not to reproduce."""

    statement: str
    published: str
    ours: str
    rule: str
    holds: Any
    expected: bool = True


def _digits(statement: str, published: float, ours: float, expected: bool = True) -> Row:
    shown = f"{ours:.6f}" if isinstance(ours, float) else f"{ours:,}"
    return Row(statement, f"{published:,}", shown, "digits", round(ours, 4) == published, expected)


def _turns(curve: xr.DataArray, kind: str, low: float, high: float) -> list[float]:
    """Where, within a range, the curve is lower ("minima") or higher ("maxima") than at both neighbours."""
    x, y = curve[curve.dims[0]].values, curve.values * (1 if kind == "maxima" else -1)
    return [v for v in x[1:-1][(y[1:-1] > y[:-2]) & (y[1:-1] > y[2:])].tolist() if low <= v <= high]


def _listed(values: Any) -> str:
    return ", ".join(f"{value:g}" for value in values) or "none"


def _extrema(
    statement: str, published: list[float], found: list[float], only: bool = False, expected: bool = True
) -> Row:
    holds = found == published if only else set(published) <= set(found)
    return Row(statement, _listed(published), _listed(found), "exactly" if only else "among", holds, expected)


def _ranked(a: xr.DataArray, b: xr.DataArray) -> float:
    return float(a.to_series().corr(b.to_series(), method="spearman"))


def _standard() -> Iterator[Row]:
    gyre, cavity = (ulam(mixer, size(mixer.box_size)) for mixer in (make() for make in MIXERS.values()))
    saddles = gyre.saddles()
    yield _digits("Double gyre: boxes", 49_152, gyre.matrix.shape[0])
    yield _digits("Double gyre: self-communicating classes", 2, len(saddles))
    links = sum(a.reaches(b) for a in saddles for b in saddles if a is not b)
    yield _digits("Double gyre: classes that reach another", 0, links)
    yield _digits("Double gyre: classes maximal both ways", 2, sum(s.maximal and s.maximal_backward for s in saddles))
    for k, (saddle, value) in enumerate(zip(saddles, paper.EIGENVALUES["double_gyre"], strict=False), 1):
        yield _digits(f"Double gyre: eigenvalue {k}", value, saddle.eigenvalue)
    outlets, limit = gyre.outlet(gyre.evolve(stripes(2), 8)), gyre.outlet(gyre.invariant(stripes(2)))
    yield _digits("Double gyre: first step with dye in the outlet", 4, int(outlets.step[outlets.any(["x", "y"])][0]))
    alike = float(xr.corr(outlets[-1], limit))
    yield Row(
        "The outlet has settled by step 8", "yes", f"{alike:.3f}", "correlation with the limit > 0.9", alike > 0.9
    )
    for way, vector, backward in [("forward", saddles[0].stable, False), ("backward", saddles[0].unstable, True)]:
        times = gyre.residence_time(backward)
        ratio = float(times.weighted(vector).mean() / times.mean())
        statement = f"The {way} residence time is high where the {'left' if backward else 'right'} eigenvector is"
        yield Row(statement, "yes", f"{ratio:.2f}", "weighted mean over plain mean > 1.2", ratio > 1.2)
    yield _digits("Cavity: boxes", 65_536, cavity.matrix.shape[0])
    yield _digits(
        "Cavity: eigenvalue", paper.EIGENVALUES["lid_driven_cavity"][0], cavity.saddles()[0].eigenvalue, False
    )


def _epsilon() -> Iterator[Row]:
    result = sweep("epsilon")
    yield _extrema("ε: minima of the variance below 1", [0.275, 0.675], _turns(result["variance"], "minima", 0, 1))
    yield _extrema("ε: minima of the mix-norm below 1", [0.3, 0.775], _turns(result.mix_norm, "minima", 0, 1))
    for delta, like, unlike in [(0.0051, "variance", "mix_norm"), (0.0095, "mix_norm", "variance")]:
        near, far = (_ranked(length_scales(result, delta), result[key]) for key in (like, unlike))
        statement = f"ε: the length scale with δ = {delta} resembles the {paper.NAMES[like]}"
        yield Row(statement, "yes", f"{near:.3f}, {far:.3f}", "closer in rank than to the other measure", near > far)


def _alpha_and_beta() -> Iterator[Row]:
    result, name = sweep("alpha"), paper.SYMBOLS["alpha"]
    curves = {paper.NAMES[key]: result[key] for key in ("variance", "mix_norm")}
    lengths = {f"length scale (δ = {delta})": length_scales(result, delta) for delta in paper.DELTAS["alpha"]}
    for label, curve in (curves | lengths).items():
        yield _extrema(f"{name}: lowest {label}", [1.5], [curve.idxmin().item()], only=True)
    for label, curve in curves.items():
        yield _extrema(f"{name}: maximum of the {label}", [3], _turns(curve, "maxima", 2, 6))
    rises = [
        float(np.divide(*c.sel(alpha=[3, 1.5], method="nearest").values)) for c in (*lengths.values(), *curves.values())
    ]
    statement = f"{name}: the length scale (δ = 0.0051) has no marked maximum at 3"
    rule = "rises from 1.5 to 3 by a smaller factor than the variance"
    yield Row(statement, "yes", f"{rises[0]:.2f}, {rises[2]:.2f}", rule, rises[0] < rises[2], expected=False)
    gap = 1 - result.eigenvalue[-1].item()
    yield Row(
        f"I - P is nearly singular at large {name}", "yes", f"{gap:.0e}", "1 - eigenvalue < 1e-6 at 6", gap < 1e-6
    )
    result = sweep("beta")
    trend = min(_ranked(result[key], result.beta) for key in ("variance", "mix_norm"))
    yield Row("A smaller β mixes better", "yes", f"{trend:.2f}", "rank correlation with β > 0.9", trend > 0.9)


def _cavity() -> Iterator[Row]:
    result = sweep("u2")
    worst = result.mix_norm.max().item()
    yield Row("U₂: all settings mix fairly well", "yes", f"{worst:.2f}", "largest relative mix-norm < 0.5", worst < 0.5)
    cases = [("variance", result["variance"], [8.75, 9.5], True), ("mix-norm", result.mix_norm, [9.0], True)]
    cases += [("length scale (δ = 0.0094)", length_scales(result, 0.0094), [8.75, 9.25], True)]
    cases += [("length scale (δ = 0.0163)", length_scales(result, 0.0163), [9.0], False)]
    for label, curve, published, expected in cases:
        found = _turns(curve, "maxima", 8.25, 9.75)
        yield _extrema(f"U₂: maxima of the {label} from 8.25 to 9.75", published, found, True, expected)


def _appendices() -> Iterator[Row]:
    change = paper.with_bumps("double_gyre", [None, 100])[0].iloc[:, :2].diff().abs().max().max()
    rule = "variance and mix-norm change by < 0.02"
    yield Row("A steep bump acts like the sharp ends", "yes", f"{change:.4f}", rule, change < 0.02)
    variances = {name: result["variance"] for name, result in paper.grids().items()}
    for statement, high, low in [
        ("Finer boxes raise the variance", "epsilon", "epsilon-64-100"),
        ("More particles lower the variance", "epsilon-64-16", "epsilon-64-400"),
    ]:
        share = float((variances[high] > variances[low]).mean())
        yield Row(statement, "yes", f"{share:.0%}", "at over 90% of the values of ε", share > 0.9)
    spreads = paper.spreads().iloc[0]
    ours, best = ", ".join(f"{name} {value:.2f}" for name, value in spreads.items()), spreads.idxmin()
    yield Row("The mix-norm is the most robust measure", "yes", ours, "least spread", best == paper.NAMES["mix_norm"])


def judged(rows: list[Row], draft: bool) -> pd.DataFrame:
    """The table. Unless this is a draft, a statement that no longer reproduces is an error."""
    if not draft and (broken := [row for row in rows if row.expected and not row.holds]):
        raise AssertionError("No longer reproduced: " + "; ".join(f"{row.statement} ({row.ours})" for row in broken))
    verdicts = ["no verdict (draft)" if draft else "reproduced" if row.holds else "NOT reproduced" for row in rows]
    return pd.DataFrame(rows).drop(columns=["holds", "expected"]).assign(verdict=verdicts)


def table() -> Any:
    rows = [*_standard(), *_epsilon(), *_alpha_and_beta(), *_cavity(), *_appendices()]
    style = judged(rows, DRAFT).style.hide().format(escape="html").set_table_attributes('class="scorecard"')
    return style.map(lambda verdict: "font-weight: bold" * verdict.startswith("NOT"), subset="verdict")
