"""The measurements behind `make bench`. Not part of the public interface."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np


def clocked(job: Callable[[], Any]) -> tuple[float, Any]:
    start, result = time.perf_counter(), job()
    return time.perf_counter() - start, result


def timed(jobs: Mapping[Any, Callable[[], Any]], repeats: int) -> tuple[dict[Any, float], dict[Any, Any]]:
    """Each job's median time over interleaved repeats, after one run to warm up; and that run's result."""
    results, times = {name: job() for name, job in jobs.items()}, {name: list[float]() for name in jobs}
    for _ in range(repeats):
        for name, job in jobs.items():
            times[name].append(clocked(job)[0])
    return {name: float(np.median(seconds)) for name, seconds in times.items()}, results
