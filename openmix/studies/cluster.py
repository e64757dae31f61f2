"""Run the points of a sweep on a Dask cluster."""

from collections.abc import Iterator, Sequence

import numba

from ..core import checks, extras
from .sweep_point import Outcome, Point, compute, reason

_PATIENCE = 10  # seconds, for the scheduler to answer


def on_cluster(points: Sequence[Point], scheduler: str) -> Iterator[tuple[Point, Outcome]]:
    """Results as they finish. They come back over the connection, so the workers need no shared disk."""
    with extras.needed("dask", "Running on a scheduler"):
        from distributed import Client, as_completed

    try:
        client = Client(scheduler, timeout=_PATIENCE, set_as_default=False)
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
                outcome = task.result()
            except Exception as error:  # such as a point that kills every worker that tries it
                outcome = reason(error)
            yield tasks.pop(task), outcome


def _on_worker(point: Point) -> Outcome:
    numba.set_num_threads(1)  # Dask already runs one task on each of a worker's threads
    return compute(point)
