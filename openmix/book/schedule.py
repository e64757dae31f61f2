"""Keep the builder's workers busy: none waits while there is a notebook that could run."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import dataclass

from .runs import Run


@dataclass(frozen=True)
class Chapter:
    run: Callable[[], list[Run]]
    needs_sweeps: bool


def finished(
    pool: Executor, workers: int, sweeps: Callable[[], list[Run]] | None, chapters: Sequence[Chapter]
) -> Iterator[Run]:
    """Run everything, and yield each notebook's run. `sweeps` takes any sweep that is not taken yet.

    One worker starts on the sweeps. The others take the first chapter that is ready, and join the sweeps only if there
    is none: at the start they would compile the same code twice. If a sweep fails, chapters that need them do not run.
    """
    waiting = list(chapters)
    running: set[Future[list[Run]]] = set()
    sweeping: set[Future[list[Run]]] = set()
    sweeps_succeeded = True

    if sweeps is not None:
        sweeping.add(pool.submit(sweeps))

    while True:
        while len(running | sweeping) < workers:
            has_sweeps = sweeps_succeeded and not sweeping
            ready = [chapter for chapter in waiting if has_sweeps or not chapter.needs_sweeps]
            if ready:
                waiting.remove(ready[0])
                running.add(pool.submit(ready[0].run))
            elif sweeps is not None:
                sweeping.add(pool.submit(sweeps))
            else:
                break

        if not running | sweeping:
            return

        for task in wait(running | sweeping, return_when=FIRST_COMPLETED).done:
            runs = task.result()
            if task in sweeping:
                sweeps = None  # none is left to take
                sweeps_succeeded = sweeps_succeeded and not any(run.failure for run in runs)
            running.discard(task)
            sweeping.discard(task)
            yield from runs
