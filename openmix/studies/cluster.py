"""Run the points of a sweep on a Dask cluster."""

import pickle
import site
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache, cached_property
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Generic, Self, TypeVar

import numba

from ..core import checks, extras
from .sweep_point import Outcome, Point, compute, reason

if TYPE_CHECKING:
    from distributed import Client, Future

Job = TypeVar("Job")

_CONNECTION_TIMEOUT = 10  # seconds, for the scheduler to answer
_QUEUED_BYTES = 256e6  # beyond this, only as many points are sent as the workers can take


class Cluster(Generic[Job]):
    """Points go out and results come back over the connection, which is made when the first point needs it."""

    def __init__(self, scheduler: str) -> None:
        self._scheduler = scheduler
        self._running: dict[Future, tuple[Job, int]] = {}  # with the size of what was sent
        self._unsent: list[tuple[Job, Outcome]] = []
        self._bytes = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if "_client" in vars(self):
            self._client.close()

    @cached_property
    def _client(self) -> "Client":
        with extras.needed("dask", "Running on a scheduler"):
            from distributed import Client, as_completed

        try:
            client = Client(self._scheduler, timeout=_CONNECTION_TIMEOUT, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ConnectionError(
                f"No Dask scheduler answers at scheduler={self._scheduler!r}. Start one, or leave it out to run here."
            ) from error

        if not client.nthreads():
            checks.warn("The cluster has no workers yet. The sweep will wait for them.")
        self._completed = as_completed(loop=client.loop)
        return client

    def submit(self, job: Job, point: Point) -> None:
        """Send a point. Its outcome is returned together with `job`."""
        client = self._client
        try:
            pickled = _pickled(point)
        except Exception as error:
            self._unsent.append((job, f"The point cannot be sent to a worker ({reason(error)}). Leave scheduler out."))
            return

        task = client.submit(_on_worker, pickled, pure=False)
        self._completed.add(task)
        self._running[task] = job, len(pickled)
        self._bytes += len(pickled)

    def make_room(self) -> Iterator[tuple[Job, Outcome]]:
        """The outcomes that are ready. It waits for more while the points that have been sent take much memory."""
        while self._completed.has_ready() or self._is_full():
            yield self._next()

    def remaining(self) -> Iterator[tuple[Job, Outcome]]:
        """All the other outcomes, as they finish."""
        yield from self._unsent
        while self._running:
            yield self._next()

    def _is_full(self) -> bool:
        return self._bytes > _QUEUED_BYTES and len(self._running) > sum(self._client.nthreads().values())

    def _next(self) -> tuple[Job, Outcome]:
        task = next(self._completed)
        job, size = self._running.pop(task)
        self._bytes -= size
        try:
            return job, task.result()
        except Exception as error:  # such as a point that kills every worker that tries it
            return job, reason(error)


def _pickled(point: Point) -> bytes:
    """The user's modules are pickled by value. A worker may lack them, or have imported an older version."""
    import cloudpickle  # Dask brings it

    already = cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in _user_modules() if module.__name__ not in already]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(point))
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _user_modules() -> list[ModuleType]:
    """The imported modules that belong neither to Python, nor to openmix, nor to an installed package."""
    found = []
    for name, module in list(sys.modules.items()):
        is_plain = type(module) is ModuleType and module.__name__ == name
        if not is_plain or name.partition(".")[0] in ("__main__", "openmix"):
            continue

        file = vars(module).get("__file__")
        locations = [file] if file else list(vars(module).get("__path__", []))  # a namespace package has no file
        if not all(map(_is_installed, locations)):
            found.append(module)
    return found


@cache
def _is_installed(location: str) -> bool:
    path = Path(location).resolve()
    folders = [sysconfig.get_path("stdlib"), sysconfig.get_path("platstdlib"), site.getusersitepackages()]
    folders.append(str(Path(sys.base_prefix, "DLLs")))  # on Windows
    is_in_python = any(path.is_relative_to(Path(folder).resolve()) for folder in folders)
    return is_in_python or any(part in ("site-packages", "dist-packages") for part in path.parts)


def _on_worker(pickled: bytes) -> Outcome:
    numba.set_num_threads(1)  # Dask already runs one task on each of a worker's threads
    return compute(pickle.loads(pickled))
