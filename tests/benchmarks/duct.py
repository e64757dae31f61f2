"""What the conservative method costs in three dimensions."""

import tracemalloc
from collections.abc import Callable
from functools import partial

import pandas as pd

from openmix.flows.channel import channel
from openmix.markov.chain import Chain
from openmix.transfer.ulam import ulam

from .measuring import timed
from .section import Result, Settings, at_most

ROLLS = [
    "0",
    "0.4*(sin(2*pi*y) + 2*sin(pi*x)*sin(pi*y))*cos(pi*z)",
    "-0.4*(2*cos(2*pi*y) + 2*sin(pi*x)*cos(pi*y))*sin(pi*z)",
]


def measure(settings: Settings) -> Result:
    """The book's duct at the default settings, with direct paths, by the conservative method and by sampling.

    The megabytes are the peak of the arrays that building the matrix holds.
    """
    duct = channel(velocity=ROLLS, length=4, background="18*y*(1 - y)*z*(1 - z)")
    jobs = {method: partial(ulam, duct, method=method, paths="direct") for method in ("conservative", "sampling")}
    seconds, chains = timed(jobs, settings.repeats)

    table = pd.DataFrame(
        {
            "seconds": seconds,
            "megabytes": {method: _peak_megabytes(job) for method, job in jobs.items()},
            "error of a uniform feed": {method: _uniform_error(chain) for method, chain in chains.items()},
        }
    )
    ratios = table.loc["conservative"] / table.loc["sampling"]
    targets = [
        at_most(3, f"duct, conservative over sampled: {cost}", ratios[cost]) for cost in ("seconds", "megabytes")
    ]
    return Result({"duct": table}, targets)


def _peak_megabytes(job: Callable[[], Chain]) -> float:
    tracemalloc.start()
    job()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def _uniform_error(chain: Chain) -> float:
    return float(abs(chain.outlet(chain.invariant(1)) - 1).max())
