"""What threads and single precision gain."""

from functools import partial

import numba
import pandas as pd

from openmix.flows.examples import MIXERS
from openmix.flows.mixer import Mixer
from openmix.markov.chain import Chain
from openmix.markov.sources import stripes
from openmix.measures import summary
from openmix.transfer.ulam import ulam

from .measuring import timed
from .section import Result, Settings, at_least


def measure(settings: Settings) -> Result:
    """Two threads against one, and single precision against double, with what that changes."""
    columns = {}
    targets = []
    for name, make in MIXERS.items():
        mixer = make()
        jobs = {
            "one thread": partial(_on_threads, mixer, 1),
            "two threads": partial(_on_threads, mixer, 2),
            "double": partial(ulam, mixer, precision="double"),
            "single": partial(ulam, mixer, precision="single"),
        }
        seconds, chains = timed(jobs, 2 * settings.repeats + 1)  # ratios this near their targets need more repeats
        by_threads = seconds["one thread"] / seconds["two threads"]
        by_precision = seconds["double"] / seconds["single"]

        double, _ = summary.of_chain(chains["double"], stripes(2))
        single, _ = summary.of_chain(chains["single"], stripes(2))
        changes = {f"single precision, change in {key}": abs(single[key] - double[key]) for key in double}

        columns[name] = {"two threads, times faster": by_threads, "single precision, times faster": by_precision}
        columns[name] |= changes
        targets.append(at_least(1.8, f"{name}: two threads against one", by_threads))
        targets.append(at_least(2, f"{name}: single precision against double", by_precision))
    return Result({"variants": pd.DataFrame(columns)}, targets)


def _on_threads(mixer: Mixer, count: int) -> Chain:
    before = numba.get_num_threads()
    numba.set_num_threads(min(count, before))
    try:
        return ulam(mixer)
    finally:
        numba.set_num_threads(before)
