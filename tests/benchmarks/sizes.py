"""How time and memory grow with the grid."""

import tracemalloc
from collections.abc import Callable
from functools import partial

import pandas as pd

from openmix.flows.examples import double_gyre
from openmix.markov.sources import stripes
from openmix.measures import summary
from openmix.transfer.ulam import ulam

from .measuring import Outcome, clocked, in_new_process, peak_megabytes
from .section import Result, Settings, at_most

PEAK = "process peak (MB)"


def measure(settings: Settings) -> Result:
    """The double gyre through to the measures, each size in a new process.

    A stage's megabytes are the peak of its own arrays, and its time is the best of a few runs.
    """
    default = in_new_process(one_size, 128, 100, 1)
    smaller = in_new_process(one_size, 400, 16, 3)
    larger = in_new_process(one_size, 1264, 16, 2)  # ten times the boxes
    largest = in_new_process(one_size, settings.largest, 16, 1)
    growth = {name: larger[name] / smaller[name] for name in larger}

    interpolated = in_new_process(one_size, 128, 100, 1, "interpolated")
    fewer = in_new_process(one_size, 400, 16, 3, "interpolated")
    more = in_new_process(one_size, 1264, 16, 2, "interpolated")

    rows = {
        "1/128, 100 samples": default,
        "1/400, 16 samples": smaller,
        "1/1264, 16 samples": larger,
        f"1/{settings.largest}, 16 samples": largest,
        "1/1264 over 1/400": growth,
        "interpolated, 1/128, 100 samples": interpolated,
        "interpolated, 1/400, 16 samples": fewer,
        "interpolated, 1/1264, 16 samples": more,
    }
    stages = [name for name in growth if name.startswith(("matrix", "solve"))]
    targets = [at_most(12, f"ten times the boxes: {name}", growth[name]) for name in stages]
    for name in ("matrix (s)", "matrix (MB)"):
        targets.append(at_most(12, f"ten times the boxes, interpolated: {name}", more[name] / fewer[name]))
    targets.append(at_most(1, "interpolated over direct, 1/1264: peak MB", more[PEAK] / larger[PEAK]))
    targets.append(at_most(500, "default settings: peak MB", default[PEAK]))
    targets.append(at_most(8000, "largest grid: peak MB", largest[PEAK]))
    return Result({"sizes": pd.DataFrame(rows).T}, targets)


def one_size(across: int, samples: int, repeats: int, paths: str = "direct") -> dict[str, float]:
    """The figures for so many boxes across the channel."""
    summary.of_chain(ulam(double_gyre(), 1 / 16, paths=paths), stripes(2))  # loads the compiled code

    runs = []
    for _ in range(repeats):
        building, chain = _traced("matrix", partial(ulam, double_gyre(), 1 / across, samples, paths=paths))
        solving, _ = _traced("solve", partial(summary.of_chain, chain, stripes(2)))
        runs.append(building | solving)

    best = pd.DataFrame(runs).min().to_dict()
    return {"boxes": chain.matrix.shape[0], **best, PEAK: peak_megabytes()}


def _traced(stage: str, job: Callable[[], Outcome]) -> tuple[dict[str, float], Outcome]:
    tracemalloc.start()
    seconds, outcome = clocked(job)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return {f"{stage} (s)": seconds, f"{stage} (MB)": peak_bytes / 1e6}, outcome
