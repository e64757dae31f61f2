"""The error of each method against its time."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.stats import qmc

from openmix.core.grid import Grid
from openmix.core.types import Indices
from openmix.flows.examples import double_gyre
from openmix.flows.mixer import Mixer
from openmix.transfer.domains import layout_of
from openmix.transfer.ulam import ulam

from .boxes import particles, some_boxes
from .measuring import timed
from .section import Result, Settings, at_most

CASES = [("sampling", 16), ("sampling", 100), ("sampling", 400), ("area", 25), ("area", 100), ("area", 400)]
PATHS = {"sampling": "direct", "area": None}  # None is the default


def measure(settings: Settings) -> Result:
    """Mean L1 row error of the double gyre, against 40,000 accurately moved particles in each of 400 boxes."""
    gentle = _table(double_gyre(), CASES, settings)
    strong = _table(double_gyre(alpha=2), [("sampling", 100), ("area", 100)], settings)

    targets = []
    for table, where in [(gentle, ""), (strong, " at alpha = 2")]:
        ratio = table.loc["area, samples=100"] / table.loc["sampling, samples=100"]
        targets.append(at_most(0.1, f"area over sampling{where}: row error", ratio["row error"]))
        targets.append(at_most(1, f"area over sampling{where}: time", ratio["seconds"]))
    return Result({"methods": gentle, "methods at alpha = 2": strong}, targets)


def _table(mixer: Mixer, cases: list[tuple[str, int]], settings: Settings) -> pd.DataFrame:
    """The seconds and the row error of each method with so many samples."""
    grid = layout_of(mixer).grid
    boxes = some_boxes(grid, 400)
    reference = reference_rows(mixer, grid, boxes, 40_000)

    jobs = {
        f"{method}, samples={samples}": partial(ulam, mixer, samples=samples, method=method, paths=PATHS[method])
        for method, samples in cases
    }
    seconds, chains = timed(jobs, settings.repeats)
    errors = {name: abs(chain.matrix[boxes] - reference).sum() / len(boxes) for name, chain in chains.items()}
    return pd.DataFrame({"seconds": seconds, "row error": pd.Series(errors)})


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
