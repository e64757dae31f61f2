"""How often the intervals of om.homogeneity hold the truth."""

import numpy as np
import pandas as pd
from scipy.linalg import eigh

import openmix as om

from .section import Result, Settings, at_least, at_most

RUNS = 50  # of each flow
LOWEST = 0.01


def measure(settings: Settings) -> Result:
    """Half of the inlet is dyed, in plug flow and in Poiseuille flow between plates, with one seed for each run.

    The truths are the cosine series and the Graetz series. Both ducts are so long that diffusion along them is
    negligible. Every section at which the coefficient of variation is between 1 and 0.01 counts.
    """
    rows = {}
    for name, background, diffusivity in (("plug", "50", 0.114), ("Graetz", "300*y*(1 - y)", 0.064)):
        flow = om.channel("0", length=200, background=background)
        runs = [
            om.homogeneity(flow, lambda x, y: y > 0.5, diffusivity, tolerance=0.1, seed=seed) for seed in range(RUNS)
        ]
        truth = series(runs[0].distance.values * diffusivity / 50, is_parabolic=name == "Graetz")
        values, errors = (np.array([run[key] for run in runs]) for key in ("coefficient_of_variation", "error"))
        counts = (truth >= LOWEST) & (runs[0].distance.values > 0)
        covered = (np.abs(values - truth) <= 1.96 * errors)[:, counts]
        rows[name] = {
            "lowest coefficient": truth[counts].min(),
            "share covered": covered.mean(),
            "at the worst section": covered.mean(axis=0).min(),
            "median width over the value": np.median((2 * 1.96 * errors / truth)[:, counts]),
        }
    table = pd.DataFrame(rows)
    targets = [
        at_least(0.9, "coverage: share of intervals that hold", table.loc["share covered"].min()),
        at_most(0.15, "coverage: median width", table.loc["median width over the value"].max()),
    ]
    return Result({"coverage of 95% intervals": table}, targets)


def series(spreads, is_parabolic, layers=600):
    """The coefficient of variation at x D / (U W^2), from the modes of  u dc/dx = D d2c/dy2."""
    y = (np.arange(layers) + 0.5) / layers
    flux = 6 * y * (1 - y) if is_parabolic else np.ones(layers)
    difference = np.diff(np.eye(layers), axis=0) * layers
    rates, modes = eigh(difference.T @ difference, np.diag(flux))
    shares = ((flux * np.sign(y - 0.5)) @ modes) ** 2 / flux.sum()
    return np.sqrt(np.exp(-2 * np.outer(spreads, rates)) @ shares)
