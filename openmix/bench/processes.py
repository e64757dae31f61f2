"""What has to be measured in a new process: memory, scaling and start-up."""

import json
import os
import subprocess
import sys
import tempfile
import time
from typing import Any

import pandas as pd

_SIZE = """
import json, resource, sys, time, tracemalloc, openmix as om
from openmix.measures.summary import of_chain
across, samples, repeats = map(int, sys.argv[1:])
of_chain(om.ulam(om.double_gyre(), 1 / 16), om.stripes(2))
found = {}
def measured(name, job):
    tracemalloc.start()
    start, result = time.perf_counter(), job()
    found[name + " (s)"] = min(time.perf_counter() - start, found.get(name + " (s)", 1e9))
    found[name + " (MB)"] = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return result
for _ in range(repeats):
    chain = measured("matrix", lambda: om.ulam(om.double_gyre(), 1 / across, samples))
    measured("solve", lambda: of_chain(chain, om.stripes(2)))
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
print(json.dumps({"boxes": chain.matrix.shape[0], **found, "process peak (MB)": peak}))
"""
_START = """
import json, time, openmix as om
times = []
for _ in range(2):
    start = time.perf_counter()
    om.ulam(om.channel("sin(pi*x)^2 * sin(pi*y) * cos(2*pi*t + y) / 3"), 1 / 16)
    times.append(time.perf_counter() - start)
print(json.dumps(times))
"""


def _run(script: str, *arguments: Any, **environment: str) -> Any:
    # Through a shell, since a child that we fork ourselves would inherit this process's peak memory.
    command = ["sh", "-c", '"$@"; exit $?', "sh", sys.executable, "-c", script, *map(str, arguments)]
    return json.loads(subprocess.run(command, env=os.environ | environment, check=True, stdout=subprocess.PIPE).stdout)


def sizes(largest: int) -> pd.DataFrame:
    """The double gyre, through to the measures. A stage's megabytes are the peak of its own arrays."""
    cases = {
        "1/128, 100 samples": (128, 100, 1),
        "1/400, 16 samples": (400, 16, 3),
        "1/1264, 16 samples": (1264, 16, 2),
    }
    table = pd.DataFrame(
        {k: _run(_SIZE, *case) for k, case in (cases | {f"1/{largest}, 16 samples": (largest, 16, 1)}).items()}
    ).T
    table.loc["1/1264 over 1/400"] = table.iloc[2] / table.iloc[1]
    return table


def start_up() -> dict[str, float]:
    """Seconds to compile a new formula, and for a new process to give its first result beyond the computation."""
    with tempfile.TemporaryDirectory() as folder:
        cold = _run(_START, OPENMIX_CACHE=folder)
        start = time.perf_counter()
        warm = _run(_START, OPENMIX_CACHE=folder)
        total = time.perf_counter() - start
    return {"first use of a new formula": cold[0] - cold[1], "new process, warm cache": total - 2 * warm[1]}
