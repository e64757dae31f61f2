"""Compiled functions and the threads that run them.

Compiled code releases the GIL and is handed short tasks by a plain thread pool. That balances the
load, lets Ctrl-C through between tasks, and needs none of Numba's threading layers.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import numba

Task = TypeVar("Task")
Result = TypeVar("Result")


def jit(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the result on disk if any place for it is writable."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def progress(items: Iterable[Result], label: str, total: int | None = None) -> Iterable[Result]:
    """Show a bar once the work has taken two seconds. `OPENMIX_PROGRESS=off` hides it."""
    if os.environ.get("OPENMIX_PROGRESS") == "off":
        return items
    from tqdm.auto import tqdm

    return tqdm(items, desc=label, total=total, delay=2, mininterval=0.5, leave=False)


def each(work: Callable[[Task], Result], tasks: Sequence[Task], label: str) -> Iterable[Result]:
    """`work(task)` for every task, in order, on `numba.get_num_threads()` threads."""
    threads = min(numba.get_num_threads(), len(tasks))
    return progress(_pooled(work, tasks, threads) if threads > 1 else map(work, tasks), label, len(tasks))


def _pooled(work: Callable[[Task], Result], tasks: Sequence[Task], threads: int) -> Iterator[Result]:
    pool = ThreadPoolExecutor(threads)
    pending: deque[Future[Result]] = deque()
    try:
        for task in tasks:
            pending.append(pool.submit(work, task))
            if len(pending) >= 8 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
