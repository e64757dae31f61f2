"""The wait for a first result."""

import tempfile
from functools import partial

import pandas as pd

from ..flows.channel import channel
from ..transfer.ulam import ulam
from .measuring import clocked, in_new_process
from .section import Result, Settings, at_most

STREAM = "sin(pi*x)^2 * sin(pi*y) * cos(2*pi*t + y) / 3"


def measure(settings: Settings) -> Result:
    """Seconds to compile a new formula, and for a new process to give its first result beyond the computation."""
    with tempfile.TemporaryDirectory() as cache:
        new_process = partial(in_new_process, twice, OPENMIX_CACHE=cache)
        cold = new_process()
        total, warm = clocked(new_process)

    compiling = cold["first"] - cold["second"]
    starting = total - 2 * warm["second"]

    table = pd.Series({"first use of a new formula": compiling, "new process, warm cache": starting})
    targets = [
        at_most(5, "seconds to compile a new formula", compiling),
        at_most(1.5, "seconds to start, warm cache", starting),
    ]
    return Result({"start-up": table.to_frame("seconds")}, targets)


def twice() -> dict[str, float]:
    """The seconds for a small matrix, the first time and the second."""

    def build() -> None:
        ulam(channel(STREAM), 1 / 16, method="sampling")

    first, _ = clocked(build)
    second, _ = clocked(build)
    return {"first": first, "second": second}
