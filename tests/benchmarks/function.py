"""A NumPy function against the same flow as a formula."""

from functools import partial

import numpy as np

import openmix as om

from .measuring import timed
from .section import Result, Settings, at_most


def closed_gyre(x, y, t):
    sway = 0.4 * np.sin(2 * np.pi * t)
    f = sway * x**2 + (1 - 2 * sway) * x
    slope = 2 * sway * x + 1 - 2 * sway
    return -np.pi / 2 * np.sin(np.pi * f) * np.cos(np.pi * y), np.pi / 2 * np.cos(np.pi * f) * np.sin(np.pi * y) * slope


def open_gyre(x, y, t):
    u, v = closed_gyre(x, y, t)
    stirred = (x >= 0) & (x <= 2)
    return 0.5 + np.where(stirred, u, 0), np.where(stirred, v, 0)


def measure(settings: Settings) -> Result:
    """The double gyre's matrix by the paper's method and on its grid, with direct paths.

    The open function also has to find its inlet, by following particles backward. The formula knows where it is.
    """
    flows = {
        ("closed", "formula"): om.double_gyre(closed=True),
        ("closed", "function"): om.from_function(closed_gyre, ((0, 2), (0, 1))),
        ("open", "formula"): om.double_gyre(),
        ("open", "function"): om.from_function(open_gyre, ((-0.5, 2.5), (0, 1))),
    }
    jobs = {name: partial(om.ulam, flow, 1 / 128, method="sampling", paths="direct") for name, flow in flows.items()}
    table = timed(jobs, settings.repeats)[0].unstack()
    table["ratio"] = table.function / table.formula
    targets = [at_most(1.5, f"function: time of the {kind} gyre", ratio) for kind, ratio in table.ratio.items()]
    return Result({"seconds as a formula and as a function": table}, targets)
