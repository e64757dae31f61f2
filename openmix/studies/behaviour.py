"""What the user's functions in a flow and a source do when they are tried: their values, and the files that they open.

Their code cannot show this. They may put a file's name together, or read what a library keeps.
"""

import hashlib
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ..core import checks
from ..core.types import Points
from ..flows.flow import Flow
from ..flows.function import Map
from ..flows.mixer import Mixer
from ..flows.window import Window
from ..gridded import Gridded
from ..markov.chain import Chain
from ..passages.passage import Passage
from ..passages.through import ThroughFlow
from .fingerprint import NoFingerprint, file_digest
from .user_code import is_installed

Trial: TypeAlias = Callable[[], object]

_POINTS = 1024
_STEPS = 8  # in a period, each from the same points

_OPENED: ContextVar[set[str] | None] = ContextVar("opened", default=None)


def behaviour(subject: object, source: object, starts: list[float]) -> str:
    """A digest of the trials, or "" if there is no function to try. `starts` are those of the chain's intervals."""
    trials = [*_of_flow(subject, starts), *_of_source(subject, source)]
    if not trials:
        return ""

    # The first round also lets a function import, compile and load what it keeps.
    first = [_outcome(trial) for trial in trials]
    with _watching_files() as opened:
        second = [_outcome(trial) for trial in trials]
    if first != second:
        raise NoFingerprint("a function that gives other values each time")

    files = sorted(file_digest(name) for name in opened if _is_data(name))
    return hashlib.sha256(b"".join([*second, *files])).hexdigest()[:32]


def _of_flow(flow: object, starts: list[float]) -> Iterator[Trial]:
    if isinstance(flow, Window):
        for region in (*flow.inlets.values(), *flow.outlets.values()):
            yield partial(region, _places(flow))

    if isinstance(flow, Flow) and not isinstance(flow, Mixer | Gridded):
        steps = 1 if isinstance(flow, Map) else _STEPS
        for start in starts:
            for t0, t1 in pairwise(np.linspace(start, start + flow.period, steps + 1)):
                yield partial(_moved, flow, t0, t1)


def _moved(flow: Flow, t0: float, t1: float) -> Points:
    points = _places(flow)
    flow.mover(t0, t1, t1 - t0)(points)
    return points


def _of_source(subject: object, source: object) -> Iterator[Trial]:
    patterns = source.values() if isinstance(source, Mapping) else [source]
    for pattern in filter(callable, patterns):
        yield partial(pattern, *_places(subject))


def _places(subject: object) -> Points:
    """Points all over a flow, or else on its inlets."""
    if isinstance(subject, Passage):
        starts = subject.route.transits.starts
        return starts[:, :: max(starts.shape[1] // _POINTS, 1)].copy()
    if isinstance(subject, ThroughFlow):
        return np.concatenate([inlet.corners.mean(axis=1) for inlet in subject.inlets]).T

    if isinstance(subject, Flow):
        low, high = np.array(subject.bounds).T
    else:
        assert isinstance(subject, Chain) and subject.domain is not None
        low, high = np.array([subject.domain.grid.lower, subject.domain.grid.upper])
    return np.ascontiguousarray(np.random.default_rng(0).uniform(low, high, (_POINTS, len(low))).T)


def _outcome(trial: Trial) -> bytes:
    """The values, in single precision so that other processors agree. The computation will report any error."""
    try:
        with np.errstate(all="ignore"), checks.collected():
            return np.asarray(trial(), np.float32).tobytes()
    except Exception as error:
        return type(error).__name__.encode()


@contextmanager
def _watching_files() -> Iterator[set[str]]:
    """Gather the names of the files that Python opens for reading, in this thread."""
    _listen()
    opened: set[str] = set()
    token = _OPENED.set(opened)
    try:
        yield opened
    finally:
        _OPENED.reset(token)


@cache
def _listen() -> None:
    """Python cannot remove such a hook, so there is only one."""
    sys.addaudithook(_note)


def _note(event: str, arguments: tuple[object, ...]) -> None:
    opened = _OPENED.get() if event == "open" else None
    if opened is None:
        return

    name, _, flags = arguments
    is_read = isinstance(flags, int) and not flags & os.O_WRONLY
    if is_read and isinstance(name, str | bytes | os.PathLike):
        opened.add(os.path.abspath(os.fsdecode(name)))


def _is_data(name: str) -> bool:
    """Linux's reports on the machine are not, nor is what a library reads of its own."""
    is_report = Path(name).parts[1:2] in (("proc",), ("sys",))
    return os.path.isfile(name) and not is_report and not is_installed(name)
