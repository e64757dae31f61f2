"""A limit on the work that SymPy may do for one formula.

SymPy simplifies as it builds, and a short formula can set it a task of years: an exact power with a billion digits,
a proof that two numbers differ, a polynomial of enormous degree. No list of such formulas is complete, so the work
itself is counted. Python's trace hook does that in any thread and on any system, with no signal and no second process.

Time passes in three ways, and each is watched.

- In calls. Each one counts as a step.
- In loops that call nothing. These are in the packages for polynomials, primes and long floats, where each line counts.
- In one operation on huge integers, which nothing can interrupt. Those come from an exact power or from a request for
  many digits, and either is refused before it starts.

Steps are counted, not seconds, so that a slow or busy machine accepts the same formulas as a fast one.
"""

import inspect
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

import sympy as sp

LONGEST_ROOT = 2_000
"""The most bits in a number whose root is taken exactly. SymPy searches it for prime factors."""

_LONGEST_POWER = 100_000  # bits
_HIGHEST_PRECISION = 10_000  # bits
_LOOPING_PACKAGES = ("sympy.polys", "sympy.ntheory", "mpmath")


class TooHardError(ValueError):
    """SymPy could not finish its work on a formula."""


class _Stop(BaseException):
    """Unwinds SymPy, which catches ordinary exceptions in many places and carries on."""


@contextmanager
def limited(steps: int, subject: str) -> Iterator[None]:
    """Raise `TooHardError` if the block takes over `steps` steps, or if SymPy fails in it. `subject` opens the message.

    A million steps take about a second.
    """
    previous = sys.gettrace()  # that of a debugger, or of a coverage tool
    try:
        try:
            sys.settrace(_tracer(steps))
            yield
        finally:
            sys.settrace(previous)
    except _Stop as stop:
        raise TooHardError(f"{subject} {stop}") from None
    except (RecursionError, MemoryError):
        raise TooHardError(f"{subject} nests too deeply. Flatten it.") from None
    except ValueError:
        raise
    except Exception as error:
        raise TooHardError(
            f"{subject} cannot be worked out ({type(error).__name__}). Check it for a division by 0 or a value that is "
            "not real, or write it in a simpler way."
        ) from error


def bits(number: sp.Rational) -> float:
    """The length of a fraction's longer half."""
    return math.log2(max(abs(number.p), number.q))


def _tracer(steps: int) -> Callable:
    """A function for `sys.settrace` that raises `_Stop`."""
    loops_in_file: dict[str, bool] = {}

    def on_call(frame: FrameType, event: str, argument: object) -> Callable | None:
        nonlocal steps
        steps -= 1
        if steps < 0:
            _stop_if_safe(frame)

        code = frame.f_code
        if code.co_name in _SIZE_CHECKS:
            _SIZE_CHECKS[code.co_name](frame)

        try:
            loops = loops_in_file[code.co_filename]
        except KeyError:
            loops = loops_in_file[code.co_filename] = _module(frame).startswith(_LOOPING_PACKAGES)
        return on_line if loops else None

    def on_line(frame: FrameType, event: str, argument: object) -> Callable:
        nonlocal steps
        steps -= 1
        if steps < 0:
            _stop_if_safe(frame)
        return on_line

    return on_call


def _module(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))


def _stop_if_safe(frame: FrameType) -> None:
    """Stop, unless Python might drop the exception: it does so in a finaliser, and in a generator that it closes."""
    in_generator = frame.f_code.co_flags & inspect.CO_GENERATOR
    if _module(frame).startswith(("sympy", "mpmath")) and not in_generator:
        raise _Stop(
            "takes too long to work out. Nest fewer functions and conditions, or give its constants as parameters."
        )


def _check_power(frame: FrameType) -> None:
    """Every exact power passes through SymPy's `_eval_power(base, exponent)`, whichever rule asked for it."""
    operands = [frame.f_locals.get(name) for name in frame.f_code.co_varnames[:2]]
    if len(operands) < 2 or not all(isinstance(operand, sp.Rational) for operand in operands):
        return

    base, exponent = map(sp.S, operands)
    long_power = bits(base) > 0 and abs(exponent.p) > _LONGEST_POWER / bits(base)
    long_root = exponent.q > 1 and bits(base) > LONGEST_ROOT
    if long_power or long_root:
        raise _Stop("holds a power that is too large to work out exactly. Give its base or exponent as a parameter.")


def _check_precision(frame: FrameType) -> None:
    """Every decimal value comes from SymPy's `evalf(expression, prec, options)`."""
    if frame.f_locals.get("prec", 0) > _HIGHEST_PRECISION:
        raise _Stop("holds a number that needs too many digits. Give its constants as parameters.")


_SIZE_CHECKS = {"_eval_power": _check_power, "evalf": _check_precision}
