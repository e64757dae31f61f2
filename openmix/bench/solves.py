"""The time to solve a chain against the time to build it."""

from functools import partial

import pandas as pd

from ..book import sweeps
from ..core import checks
from ..flows.mixer import Mixer
from ..markov.sources import stripes
from ..measures import summary
from ..notebook import parameters as batch
from ..transfer.ulam import ulam
from .measuring import clocked
from .section import Result, Settings, at_most


def measure(settings: Settings) -> Result:
    """The invariant pattern, eigenvalue and measures over building the matrix, along the paper's sweeps."""
    strides = {"epsilon": settings.every, "alpha": 1, "u2": settings.every}  # the slowest points are along alpha

    rows = {}
    for name, stride in strides.items():
        given = sweeps.parameters(name)
        values = given["vary"][name][::stride]
        mixers = [batch.mixer(given, {**given["fixed"], name: value}) for value in values]
        ratios = pd.Series([_solve_over_build(mixer) for mixer in mixers], values)

        rows[name] = {
            "points": len(ratios),
            "median": ratios.median(),
            "worst": ratios.max(),
            "at": ratios.idxmax(),
            "points over 1": (ratios > 1).sum(),
        }

    table = pd.DataFrame(rows).T
    return Result({"solves": table}, [at_most(1, "solve over matrix, worst point", table["worst"].max())])


def _solve_over_build(mixer: Mixer) -> float:
    with checks.collected():
        ulam(mixer, box_size=0.25)  # compiles the kernel
        build_seconds, chain = clocked(partial(ulam, mixer))
        solve_seconds, _ = clocked(partial(summary.of_chain, chain, stripes(2)))
    return solve_seconds / build_seconds
