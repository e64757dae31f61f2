"""Compiled functions and the threads that run them.

Compiled code releases the GIL and is handed short tasks by a plain thread pool. That balances the
load, lets Ctrl-C through between tasks, and needs none of Numba's threading layers.
"""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import pairwise
from typing import ParamSpec, TypeVar

import numba

from . import machine, machine_code

Arguments = ParamSpec("Arguments")
Task = TypeVar("Task")
Result = TypeVar("Result")

_QUEUED_PER_THREAD = 8  # enough to keep a thread busy, and few enough that waiting results take little memory


def jit(function: Callable[Arguments, Result], source_digest: str | None = None) -> Callable[Arguments, Result]:
    """Compile with Numba on first use, and keep the machine code on disk if the cache folder is writable.

    The function releases the GIL, and divides by zero as NumPy does. With `NUMBA_DISABLE_JIT=1` it stays
    plain Python, for a debugger. Generated code, which has no file, is cached under its `source_digest`.
    """
    if os.environ.get("NUMBA_DISABLE_JIT") == "1":
        return function

    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    machine_code.enable_caching(compiled, source_digest)
    return compiled


def threads() -> int:
    """How many threads to compute on: Numba's setting, which by default is limited to the processors we may use."""
    if "NUMBA_NUM_THREADS" in os.environ:
        return numba.get_num_threads()
    return min(numba.get_num_threads(), machine.processors())


def even_shares(count: int, most: int, fewest: int = 1) -> list[slice]:
    """Split `count` items into equal tasks of at most `most`, equally many per thread if each keeps `fewest`."""
    needed = math.ceil(count / most)
    for_all_threads = threads() * math.ceil(needed / threads())
    tasks = max(needed, min(for_all_threads, count // fewest), 1)
    cuts = sorted({count * task // tasks for task in range(tasks + 1)})
    return [slice(first, last) for first, last in pairwise(cuts)]


def progress(items: Iterable[Result], label: str, total: int | None = None) -> Iterable[Result]:
    """Show a bar once the work has taken two seconds. `OPENMIX_PROGRESS=off` hides it."""
    if os.environ.get("OPENMIX_PROGRESS") == "off":
        return items

    from tqdm.auto import tqdm

    return tqdm(items, desc=label, total=total, delay=2, mininterval=0.5, leave=False)


def each(work: Callable[[Task], Result], tasks: Sequence[Task], label: str) -> Iterable[Result]:
    """`work(task)` for every task, in order, on `threads()` threads, under a progress bar called `label`."""
    workers = min(threads(), len(tasks))
    results = _pooled(work, tasks, workers) if workers > 1 else map(work, tasks)
    return progress(results, label, len(tasks))


def _pooled(work: Callable[[Task], Result], tasks: Sequence[Task], workers: int) -> Iterator[Result]:
    pool = ThreadPoolExecutor(workers)
    pending: deque[Future[Result]] = deque()
    try:
        for task in tasks:
            pending.append(pool.submit(work, task))
            if len(pending) >= _QUEUED_PER_THREAD * workers:
                yield pending.popleft().result()

        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
