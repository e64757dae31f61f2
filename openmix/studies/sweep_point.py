"""One point of a sweep: its key, its computation, and its run on a Dask cluster."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numba
import xarray as xr

from ..core import checks
from ..flows.mixer import Mixer
from ..markov.sources import Stripes
from ..measures import summary
from ..transfer.ulam import ulam

_NO_EFFECT = {"__init__.py", "aliases.py", "book", "bench", "data", "notebook", "plot"}


@cache
def versions() -> dict[str, str]:
    """The libraries' versions, and a digest of every line of ours that can change a point's result."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(root.rglob("*.py")):
        if path.relative_to(root).parts[0] not in _NO_EFFECT:
            digest.update(path.read_text("utf-8").encode())
    libraries = ("openmix", "numpy", "scipy", "numba", "sympy")
    return {**{name: version(name) for name in libraries}, "code": digest.hexdigest()[:16]}


@dataclass(frozen=True)
class Point:
    mixer: Mixer
    parameters: dict[str, Any]
    settings: dict[str, Any]
    source: Stripes
    versions: dict[str, str]

    @property
    def key(self) -> str:
        flow = {**self.mixer.describe(), "parameters": {**self.mixer.parameters, **self.parameters}}
        facts = [flow, self.mixer.box_size, self.settings, asdict(self.source), self.versions]
        return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:32]


def compute(point: Point) -> xr.Dataset | str:
    """The point's results, or the reason why it failed."""
    try:
        if point.versions != versions():
            raise RuntimeError(f"The worker has {versions()}, not {point.versions}. Install the same there.")
        with checks.collected() as warnings:
            chain = ulam(point.mixer.replace(**point.parameters), **point.settings)
            measures, outlet = summary.of_chain(chain, point.source)
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    attrs = {"settings": json.dumps(chain.attrs), "warning": " ".join(warnings)}
    return xr.Dataset({**measures, "outlet": outlet}, attrs=attrs)


def _on_worker(point: Point) -> xr.Dataset | str:
    numba.set_num_threads(1)  # Dask already runs one task on each of a worker's threads
    return compute(point)


def on_cluster(points: Sequence[Point], scheduler: str) -> Iterator[tuple[Point, xr.Dataset | str]]:
    """Results as they finish. They come back over the connection, so the workers need no shared disk."""
    try:
        from distributed import Client, as_completed
    except ImportError as error:
        raise ImportError("scheduler needs Dask: pip install 'openmix[dask]'.") from error
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"No Dask scheduler answers at scheduler={scheduler!r}. Start one, or leave it out to run here."
        ) from error
    with client:
        if not client.nthreads():
            checks.warn("The cluster has no workers yet. The sweep will wait for them.")
        tasks = {client.submit(_on_worker, point, pure=False): point for point in points}
        for task in as_completed(tasks, loop=client.loop):
            try:
                result = task.result()
            except Exception as error:  # such as a point that kills every worker that tries it
                result = f"{type(error).__name__}: {error}"
            yield tasks.pop(task), result
