"""openmix against itself: threads, precision, methods, formulas and solves."""

from functools import partial
from typing import Any

import numba
import numpy as np
import pandas as pd

from ..book import sweeps
from ..core import checks
from ..flows.channel import channel
from ..flows.examples import MIXERS, double_gyre
from ..markov.sources import stripes
from ..measures import summary
from ..notebook import parameters as batch
from ..transfer.domains import domain_of
from ..transfer.sampling import Sampler, offsets
from ..transfer.ulam import ulam
from . import clocked, timed


def _on_threads(count: int, job: Any) -> None:
    before = numba.get_num_threads()
    numba.set_num_threads(min(count, before))
    try:
        job()
    finally:
        numba.set_num_threads(before)


def variants(repeats: int) -> pd.DataFrame:
    """Two threads against one, and single precision against double, with what that changes."""
    rows = {}
    for name, make in MIXERS.items():
        build = partial(ulam, make())
        jobs: dict[Any, Any] = {n: partial(_on_threads, n, build) for n in (1, 2)}
        times, chains = timed(jobs | {p: partial(build, precision=p) for p in ("double", "single")}, repeats)
        double, single = (summary.of_chain(chains[p], stripes(2))[0] for p in ("double", "single"))
        rows[name] = {
            "two threads, times faster": times[1] / times[2],
            "single precision, times faster": times["double"] / times["single"],
            **{f"single precision, change in {key}": abs(single[key] - double[key]) for key in double},
        }
    return pd.DataFrame(rows)


def typed_formula(repeats: int) -> float:
    """The time for the double gyre typed as text, over the built-in's."""
    stream = "-a*sin(pi*(e*sin(2*pi*t)*x^2 + (1 - 2*e*sin(2*pi*t))*x))*sin(pi*y)"
    jobs = {"text": lambda: ulam(channel(stream, parameters={"a": 0.5, "e": 0.4})), "own": lambda: ulam(double_gyre())}
    times = timed(jobs, repeats)[0]
    return times["text"] / times["own"]


def methods(repeats: int) -> pd.DataFrame:
    """Mean L1 row error of the double gyre, against 40,000 accurately moved particles in each of 400 boxes."""
    mixer = double_gyre()
    grid = domain_of(mixer).grid
    boxes = np.sort(np.random.default_rng(0).choice(grid.states, 400, replace=False))
    move = mixer.mover(0, 1, 0.005, locate=True)
    exact = Sampler(grid, offsets("quasirandom", 40_000, 2, 0), move, 40_000).matrix(boxes)[0]
    cases = [("sampling", 16), ("sampling", 100), ("sampling", 400), ("area", 25), ("area", 100), ("area", 400)]
    times, chains = timed({f"{m}, samples={n}": partial(ulam, mixer, samples=n, method=m) for m, n in cases}, repeats)
    errors = {name: abs(chain.matrix[boxes] - exact).sum() / len(boxes) for name, chain in chains.items()}
    return pd.DataFrame({"seconds": times, "row error": errors})


def solves(every: int) -> pd.DataFrame:
    """The invariant pattern, eigenvalue and measures against building the matrix, along the paper's sweeps."""
    rows = {}
    for name in ("epsilon", "alpha", "u2"):
        given, ratios = sweeps.parameters(name), {}
        for value in given["vary"][name][:: every if name != "alpha" else 1]:
            mixer = batch.mixer(given, {**given["fixed"], name: value})
            ulam(mixer, 0.25)
            with checks.collected():
                build, chain = clocked(partial(ulam, mixer))
                ratios[value] = clocked(partial(summary.of_chain, chain, stripes(2)))[0] / build
        series = pd.Series(ratios)
        rows[name] = {"points": len(series), "median": series.median(), "worst": series.max(), "at": series.idxmax()}
        rows[name]["points over 1"] = (series > 1).sum()
    return pd.DataFrame(rows).T
