"""Record what a NumPy function computes, by calling it on placeholders for its arguments.

NumPy hands each operation on a placeholder to its `__array_ufunc__` or `__array_function__`. The record needs no SymPy
and takes microseconds, so it is made anew whenever the function is used. `recorded_formulas` turns it into formulas.
"""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NoReturn, TypeAlias

import numpy as np

Operation: TypeAlias = tuple[str, tuple[int, ...]]
"""The name of a NumPy function, and the numbers of the earlier operations that it takes; or else a leaf:

("argument", (axis,)), ("parameter", (number,)), ("halves", (n,)) for n / 2, or ("half_pis", (n,)) for n pi / 2.
"""

_MOST_OPERATIONS = 2000
_MOST_BRANCHES = 32
_LARGEST_EXACT = 128  # halves. Other numbers become parameters, so that one kernel serves all their values.


@dataclass(frozen=True)
class Recording:
    """`results` are the numbers of the operations that the function returned. The last argument is the time."""

    operations: tuple[Operation, ...]
    results: tuple[int, ...]
    values: tuple[float, ...]  # of the parameters


def record(function: Callable[..., object], dim: int) -> Recording:
    """Raises whatever the function raises on placeholders."""
    recorder = _Recorder()
    arguments = [recorder.add("argument", axis) for axis in range(dim + 1)]

    def explored(decisions: list[bool]) -> list[Placeholder]:
        """An `if` on the time is followed both ways, and the two results are joined by `where`."""
        recorder.begin(decisions)
        result = function(*arguments)
        conditions = recorder.conditions
        if len(conditions) == len(decisions):
            parts = result if isinstance(result, Iterable) else [result]
            return [recorder.operand(part) for part in parts]
        pairs = zip(explored([*decisions, True]), explored([*decisions, False]), strict=True)
        return [recorder.apply("where", conditions[len(decisions)], yes, no) for yes, no in pairs]

    results = tuple(result.number for result in explored([]))
    if len(results) != dim:
        raise ValueError(f"it returns {len(results)} components")
    return Recording(tuple(recorder.operations), results, tuple(recorder.parameters))


class _Recorder:
    def __init__(self) -> None:
        self.operations: dict[Operation, int] = {}
        self.parameters: dict[float, int] = {}
        self.conditions: list[Placeholder] = []  # whose truth this call has asked for
        self._decisions: list[bool] = []
        self._calls = 0

    def begin(self, decisions: list[bool]) -> None:
        self._calls += 1
        if self._calls > 2 * _MOST_BRANCHES:
            raise ValueError(f"it has over {_MOST_BRANCHES} branches")
        self._decisions = decisions
        self.conditions = []

    def decide(self, condition: "Placeholder") -> bool:
        self.conditions.append(condition)
        if len(self.conditions) > _MOST_BRANCHES:
            raise ValueError("it loops until a condition holds")
        return len(self.conditions) > len(self._decisions) or self._decisions[len(self.conditions) - 1]

    def add(self, name: str, *numbers: int) -> "Placeholder":
        if len(self.operations) > _MOST_OPERATIONS:
            raise ValueError(f"it takes over {_MOST_OPERATIONS:,} operations")
        return Placeholder(self, self.operations.setdefault((name, numbers), len(self.operations)))

    def apply(self, name: str, *operands: object) -> "Placeholder":
        return self.add(name, *(self.operand(operand).number for operand in operands))

    def operand(self, value: object) -> "Placeholder":
        if isinstance(value, Placeholder):
            return value
        if isinstance(value, np.ndarray | np.generic) and not np.ndim(value):
            value = value.item()
        if isinstance(value, complex):
            return self.apply("complex", value.real, value.imag)
        if not isinstance(value, numbers.Real):
            raise TypeError(f"it computes with a {type(value).__name__}, not with single numbers")

        number = float(value)
        for name, unit in (("halves", 0.5), ("half_pis", math.pi / 2)):
            if abs(number / unit) <= _LARGEST_EXACT and round(number / unit) * unit == number:
                return self.add(name, round(number / unit))
        return self.add("parameter", self.parameters.setdefault(number, len(self.parameters)))


class Placeholder(np.lib.mixins.NDArrayOperatorsMixin):
    """Stands for an array, or for the time. The mixin turns Python's operators into NumPy's functions."""

    __slots__ = ("number", "recorder")

    def __init__(self, recorder: _Recorder, number: int) -> None:
        self.recorder = recorder
        self.number = number

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, **options: object) -> "Placeholder":
        outputs = options.pop("out", ())
        if method != "__call__" or options:
            raise TypeError(f"it calls np.{ufunc.__name__}.{method}")
        result = self.recorder.apply(ufunc.__name__, *inputs)
        match outputs:
            case (Placeholder() as output,):  # as in u += v
                return result if output is inputs[0] else _refuse("it writes into another array")
            case ():
                return result
        _refuse("it writes into an array")

    def __array_function__(
        self, function: Callable[..., object], types: object, args: tuple[object, ...], kwargs: Mapping[str, object]
    ) -> object:
        name = function.__name__
        if name in ("zeros_like", "ones_like", "full_like"):
            return self.recorder.operand(args[1] if name == "full_like" else name == "ones_like")
        if name in ("where", "clip", "real", "imag", "angle") and not kwargs:
            return self.recorder.apply(name, *args)
        if name in ("stack", "vstack") and not kwargs:
            return args[0]
        _refuse(f"it calls np.{name}")

    def __array__(self, *args: object, **kwargs: object) -> NoReturn:
        _refuse("it makes an array of its arguments; return a tuple")

    def __float__(self) -> float:
        _refuse("it needs a plain number; write np.sin(t), not math.sin(t)")

    def __bool__(self) -> bool:
        return self.recorder.decide(self)

    @property
    def real(self) -> "Placeholder":
        return self.recorder.apply("real", self)

    @property
    def imag(self) -> "Placeholder":
        return self.recorder.apply("imag", self)

    def conj(self) -> "Placeholder":
        return self.recorder.apply("conjugate", self)

    conjugate = conj

    def clip(self, low: object, high: object) -> "Placeholder":
        return self.recorder.apply("clip", self, low, high)


def _refuse(reason: str) -> NoReturn:
    raise TypeError(reason)
