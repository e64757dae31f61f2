"""The wait for a first result."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import pandas as pd

from openmix.flows.channel import channel
from openmix.transfer.ulam import ulam

from .measuring import clocked, in_new_process, timed
from .section import Result, Settings, at_most

STREAM = "sin(pi*x)^2 * sin(pi*y) * cos(2*pi*t + y) / 3"

LIBRARIES = "import numba, scipy.sparse.linalg, xarray"
FIRST_RESULT = """
import openmix as om
chain = om.ulam({flow}, box_size=1/16)
om.mix_norm(chain.outlet(chain.invariant(om.stripes(2))))
"""
FLOWS = {"double gyre": "om.double_gyre()", "typed formula": f"om.channel({STREAM!r})"}


def measure(settings: Settings) -> Result:
    """Seconds to compile a new formula, and a new process's first result against importing the libraries alone."""
    scripts = {LIBRARIES: LIBRARIES}
    for name, flow in FLOWS.items():
        scripts[f"first result, {name}"] = FIRST_RESULT.format(flow=flow)

    with tempfile.TemporaryDirectory() as cache:
        jobs = {name: partial(_run, script, cache) for name, script in scripts.items()}
        seconds, _ = timed(jobs, settings.repeats)
    ratios = seconds / seconds[LIBRARIES]

    with tempfile.TemporaryDirectory() as cache:
        cold = in_new_process(twice, OPENMIX_CACHE=cache)
    compiling = cold["first"] - cold["second"]

    tables = {
        "start-up, warm cache": pd.DataFrame({"seconds": seconds, "times the imports": ratios}),
        "start-up, empty cache": pd.DataFrame({"seconds": {"first use of a new formula": compiling}}),
    }
    targets = [
        at_most(5, "seconds to compile a new formula", compiling),
        at_most(1.5, "first result over the libraries' import, warm cache", ratios.drop(LIBRARIES).max()),
    ]
    return Result(tables, targets)


def _run(script: str, cache: str) -> None:
    """In a new Python. It keeps bytecode, as an installed package does, whatever this environment says."""
    environment = {"OPENMIX_CACHE": cache, "PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
    subprocess.run([sys.executable, "-c", script], env=os.environ | environment, check=True)


def twice() -> dict[str, float]:
    """The seconds for a small matrix, the first time and the second."""

    def build() -> None:
        ulam(channel(STREAM), 1 / 16, method="sampling", paths="direct")

    first, _ = clocked(build)
    second, _ = clocked(build)
    return {"first": first, "second": second}
