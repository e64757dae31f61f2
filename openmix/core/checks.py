"""Argument checks. Each error names the argument and the remedy."""

import difflib
import math
import numbers
import os
import sys
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
import psutil


class MixingWarning(UserWarning):
    """A result stands, but with a reservation that you should read."""


_COLLECTED: ContextVar[list[str] | None] = ContextVar("collected", default=None)


@contextmanager
def collected() -> Iterator[list[str]]:
    """Gather this thread's warnings in a list in place of issuing them."""
    messages: list[str] = []
    token = _COLLECTED.set(messages)
    try:
        yield messages
    finally:
        _COLLECTED.reset(token)


@contextmanager
def summarised(what: str) -> Iterator[None]:
    """Issue one warning for all those of a loop over `what`."""
    with collected() as messages:
        yield
    if messages:
        warn(f"The {what} gave {len(messages)} warnings. The first: {messages[0]}")


def warn(message: str) -> None:
    """Issue a `MixingWarning` that points at the first caller outside the package."""
    if (messages := _COLLECTED.get()) is not None:
        messages.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals["__name__"].startswith(("openmix", "functools", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MixingWarning, stacklevel=level)


def number(name: str, value: Any, *, at_least: float = -math.inf, above: float = -math.inf) -> float:
    """`value` as a finite float within the given bound."""
    if isinstance(value, bool | str | bytes | complex) or np.ndim(value) or not hasattr(value, "__float__"):
        raise TypeError(f"{name} must be one real number, not {value!r}. Pass a float such as 0.5.")
    result = float(value)
    if not math.isfinite(result):
        raise ValueError(f"{name} is {result}. Pass a finite number.")
    if result < at_least:
        raise ValueError(f"{name} is {result:g}. Pass a number of at least {at_least:g}.")
    if result <= above:
        raise ValueError(f"{name} is {result:g}. Pass a number greater than {above:g}.")
    return result


def count(name: str, value: Any, *, at_least: int = 1) -> int:
    """`value` as a whole number within the given bound."""
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < at_least:
        raise ValueError(f"{name} is {value!r}. Pass a whole number of at least {at_least}.")
    return int(value)


def bounds(name: str, value: Any, dim: int | None = None) -> tuple[tuple[float, float], ...]:
    """`value` as a pair (low, high) for each of `dim` axes; by default, one to three."""
    try:
        pairs = np.array(value, float)
    except (TypeError, ValueError):
        pairs = np.empty(0)
    shapes = [(dim, 2)] if dim else [(1, 2), (2, 2), (3, 2)]
    if pairs.shape not in shapes or not np.isfinite(pairs).all() or (pairs[:, 0] >= pairs[:, 1]).any():
        raise ValueError(f"{name} is {value!r}. Pass (low, high) with low < high, for each of {dim or 'the'} axes.")
    return tuple((low, high) for low, high in pairs.tolist())


def flag(name: str, value: Any) -> bool:
    """`value` as a bool; text such as "false" is refused, as it would count as true."""
    if not isinstance(value, int | np.bool_ | np.integer) or value not in (0, 1):
        raise TypeError(f"{name} is {value!r}. Pass True or False.")
    return bool(value)


def suggestion(word: Any, known: Collection[str]) -> str:
    """A sentence or two that offer the nearest known word and list the rest."""
    close = difflib.get_close_matches(str(word).lower(), list(known), n=1)
    return (f"Did you mean {close[0]!r}? " if close else "") + f"Choose from: {', '.join(known)}."


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """`value`, if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} is {value!r}, which is unknown. {suggestion(value, options)}")
    return value


def memory(needed: float, job: str, remedy: str) -> None:
    """Refuse a job whose estimate in bytes exceeds what this machine, or its container, has free."""
    free = float(psutil.virtual_memory().available)
    limit = Path("/sys/fs/cgroup/memory.max")
    if os.access(limit, os.R_OK) and (text := limit.read_text().strip()).isdigit():
        free = min(free, float(text))
    if needed > free:
        raise MemoryError(
            f"{job} needs about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. {remedy}"
        )
