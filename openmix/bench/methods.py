"""The error of each method against its time."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.stats import qmc

from ..core.grid import Grid
from ..core.types import Indices
from ..flows.examples import double_gyre
from ..flows.mixer import Mixer
from ..transfer.domains import domain_of
from ..transfer.ulam import ulam
from .boxes import particles, some_boxes
from .measuring import timed
from .section import Result, Settings, at_most

CASES = [("sampling", 16), ("sampling", 100), ("sampling", 400), ("area", 25), ("area", 100), ("area", 400)]


def measure(settings: Settings) -> Result:
    """Mean L1 row error of the double gyre, against 40,000 accurately moved particles in each of 400 boxes."""
    mixer = double_gyre()
    grid = domain_of(mixer).grid
    boxes = some_boxes(grid, 400)
    reference = reference_rows(mixer, grid, boxes, 40_000)

    jobs = {
        f"{method}, samples={samples}": partial(ulam, mixer, samples=samples, method=method)
        for method, samples in CASES
    }
    seconds, chains = timed(jobs, settings.repeats)
    errors = {name: abs(chain.matrix[boxes] - reference).sum() / len(boxes) for name, chain in chains.items()}
    table = pd.DataFrame({"seconds": seconds, "row error": pd.Series(errors)})

    ratio = table.loc["area, samples=100"] / table.loc["sampling, samples=100"]
    targets = [
        at_most(0.1, "area over sampling: row error", ratio["row error"]),
        at_most(1, "area over sampling: time", ratio["seconds"]),
    ]
    return Result({"methods": table}, targets)


def reference_rows(mixer: Mixer, grid: Grid, boxes: Indices, samples: int) -> sparse.csr_array:
    """These boxes' rows of the matrix, from a histogram of where their particles land."""
    fractions = qmc.Halton(mixer.dim, rng=0).random(samples)
    extent = list(zip(grid.lower, grid.upper, strict=True))

    rows = []
    for box in boxes:
        starts = particles(grid, np.array([box]), fractions)
        ends = mixer.advect(starts, step=1 / 200, locate_ends=True)
        hits, _ = np.histogramdd(ends, grid.shape, extent)
        rows.append(sparse.csr_array(hits.reshape(1, -1) / samples))
    return sparse.vstack(rows, format="csr")
