"""The time to solve a chain against the time to build it from direct paths."""

from functools import partial

import pandas as pd

from openmix.book import sweeps
from openmix.core import checks
from openmix.flows.mixer import Mixer
from openmix.markov.sources import stripes
from openmix.measures import summary
from openmix.notebook import parameters as batch
from openmix.transfer.ulam import ulam

from .measuring import clocked
from .section import Result, Settings, at_most

# Solves are slowest where islands hold fluid: at a large alpha, and at the first epsilon and the first beta.
STRIDES = {"alpha": 1, "epsilon": 10, "beta": 3, "u2": 12}


def measure(settings: Settings) -> Result:
    """The invariant pattern, eigenvalue and measures over building the matrix, along the paper's sweeps.

    Only a subset of the points is timed, and it holds the slowest. In the median over all sweeps, each timed point
    stands for those that were skipped after it.
    """
    rows = {}
    all_points = []
    for name, stride in STRIDES.items():
        given = sweeps.parameters(name)
        values = given["vary"][name]
        timed = values[:: stride * settings.every]
        mixers = [batch.mixer(given, {**given["fixed"], name: value}) for value in timed]
        ratios = pd.Series([_solve_over_build(mixer) for mixer in mixers], timed)

        filled = ratios.reindex(values).ffill()
        all_points.append(filled)
        rows[name] = {
            "points timed": len(timed),
            "of": len(values),
            "median": filled.median(),
            "worst": ratios.max(),
            "at": ratios.idxmax(),
        }

    overall = pd.concat(all_points)
    targets = [
        at_most(0.5, "solve over direct matrix, worst point", overall.max()),
        at_most(0.5, "solve over direct matrix, median point", overall.median()),
    ]
    return Result({"solves, on a subset of the sweeps that holds their slowest points": pd.DataFrame(rows).T}, targets)


def _solve_over_build(mixer: Mixer) -> float:
    with checks.collected():
        ulam(mixer, box_size=0.25, paths="direct")  # compiles the kernel
        build_seconds, chain = clocked(partial(ulam, mixer, paths="direct"))
        solve_seconds, _ = clocked(partial(summary.of_chain, chain, stripes(2)))
    return solve_seconds / build_seconds
