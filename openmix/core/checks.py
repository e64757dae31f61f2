"""Argument checks, and warnings. Each message names the cause and the remedy."""

import difflib
import inspect
import math
import numbers
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import SupportsFloat

import numpy as np

from . import machine
from .types import Bounds


class MixingWarning(UserWarning):
    """A result stands, but with a reservation that you should read."""


_COLLECTED: ContextVar[list[str] | None] = ContextVar("collected", default=None)

# A warning points past these, at the user's own line. Our cached properties and `with` blocks run through the last two.
_OUR_CALLERS = ("openmix", "functools", "contextlib")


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
    messages = _COLLECTED.get()
    if messages is not None:
        messages.append(message)
        return

    frame = inspect.currentframe()
    level = 1
    while frame is not None and _is_ours(frame):
        frame = frame.f_back
        level += 1
    warnings.warn(message, MixingWarning, stacklevel=level)


def _is_ours(frame: FrameType) -> bool:
    module = frame.f_globals.get("__name__", "")
    return module.partition(".")[0] in _OUR_CALLERS


def number(name: str, value: object, *, at_least: float = -math.inf, above: float = -math.inf) -> float:
    """`value` as a finite float within the given bound."""
    only_looks_real = isinstance(value, bool | np.bool_ | str | bytes | complex | np.complexfloating)
    is_several = getattr(value, "ndim", 0) > 0
    if only_looks_real or is_several or not isinstance(value, SupportsFloat):
        raise TypeError(f"{name} must be one real number, not {value!r}. Pass a float such as 0.5.")

    try:
        result = float(value)
    except OverflowError:  # a whole number of over 308 digits
        result = math.inf

    if not math.isfinite(result):
        raise ValueError(f"{name} is {result}. Pass a finite number.")
    if result < at_least:
        raise ValueError(f"{name} is {result:g}. Pass a number of at least {at_least:g}.")
    if result <= above:
        raise ValueError(f"{name} is {result:g}. Pass a number greater than {above:g}.")
    return result


def count(name: str, value: object, *, at_least: int = 1) -> int:
    """`value` as a whole number within the given bound. A float such as 1e6 will do."""
    whole = None
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        whole = int(value)
    if isinstance(value, float) and value.is_integer():
        whole = int(value)

    if whole is None or whole < at_least:
        raise ValueError(f"{name} is {value!r}. Pass a whole number of at least {at_least}.")
    return whole


def bounds(name: str, value: object, dim: int | None = None) -> Bounds:
    """`value` as a pair (low, high) for each of `dim` axes; by default, one to three."""
    refusal = f"{name} is {value!r}. Pass (low, high) with low < high, for each of {dim or 'the'} axes."
    try:
        pairs = np.array(value, float)
    except (TypeError, ValueError):
        raise ValueError(refusal) from None

    dimensions = [dim] if dim else [1, 2, 3]
    if pairs.shape not in [(axes, 2) for axes in dimensions]:
        raise ValueError(refusal)

    lows, highs = pairs.T
    if not np.isfinite(pairs).all() or (lows >= highs).any():
        raise ValueError(refusal)
    return tuple((low, high) for low, high in pairs.tolist())


def flag(name: str, value: object) -> bool:
    """`value` as a bool; text such as "false" is refused, as it would count as true."""
    if not isinstance(value, int | np.bool_ | np.integer) or value not in (0, 1):
        raise TypeError(f"{name} is {value!r}. Pass True or False.")
    return bool(value)


def suggestion(word: object, known: Collection[str]) -> str:
    """A sentence or two that offer the nearest known word and list the rest."""
    listing = f"Choose from: {', '.join(known)}."
    nearest = difflib.get_close_matches(str(word).lower(), list(known), n=1)
    if not nearest:
        return listing
    return f"Did you mean {nearest[0]!r}? {listing}"


def choice(name: str, value: object, options: Collection[str]) -> str:
    """`value`, if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} is {value!r}, which is unknown. {suggestion(value, options)}")
    return value


def memory(needed: float, job: str, remedy: str) -> None:
    """Refuse a job whose estimate in bytes exceeds what this process may still take."""
    free = machine.free_memory()
    if needed > free:
        raise MemoryError(f"{job} needs about {_amount(needed)} of memory, and {_amount(free)} is free. {remedy}")


def _amount(size: float) -> str:
    if size < 1e9:
        return f"{size / 1e6:.0f} MB"
    return f"{size / 1e9:,.1f} GB"
