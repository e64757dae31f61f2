"""Measuring time and memory, in the same way on every system."""

import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeVar

import pandas as pd
import psutil

Outcome = TypeVar("Outcome")


def clocked(job: Callable[[], Outcome]) -> tuple[float, Outcome]:
    """The seconds that a job took, and its outcome."""
    start = time.perf_counter()
    outcome = job()
    return time.perf_counter() - start, outcome


def timed(jobs: Mapping[str, Callable[[], Outcome]], repeats: int) -> tuple[pd.Series, dict[str, Outcome]]:
    """Each job's median seconds, after one run to warm up; and that run's outcome.

    The jobs take turns, so that a change in the machine's load meets them all alike.
    """
    outcomes = {name: job() for name, job in jobs.items()}

    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(repeats):
        for name, job in jobs.items():
            taken, _outcome = clocked(job)
            seconds[name].append(taken)
    return pd.DataFrame(seconds).median(), outcomes


def in_new_process(
    function: Callable[..., dict[str, float]], *arguments: float | str, **environment: str
) -> dict[str, float]:
    """The figures that a module's function returns in a new Python, which has these environment variables too."""
    script = (
        f"import json; from {function.__module__} import {function.__name__} as function; "
        f"print(json.dumps(function(*{arguments!a})))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], env=os.environ | environment)
    return json.loads(printed.splitlines()[-1])


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    if sys.platform == "win32":
        peak = psutil.Process().memory_info().peak_wset
    elif sys.platform == "linux":
        # There, getrusage would include the peak of the parent process.
        (kibibytes,) = re.findall(rb"VmHWM:\s*(\d+)", Path("/proc/self/status").read_bytes())
        peak = 1024 * int(kibibytes)
    else:
        import resource

        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6
