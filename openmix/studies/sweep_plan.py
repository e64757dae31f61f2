"""From the arguments of `om.sweep` to its points."""

import inspect
import math
import numbers
import os
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from ..core import checks
from ..core.partition import is_abstract
from ..core.types import Attrs
from ..flows.flow import Flow
from ..flows.mixer import Mixer
from ..markov.chain import Chain
from ..markov.sources import Source
from ..passages.passage import Passage
from ..passages.through import ThroughFlow
from ..transfer.settings import OPTIONS
from ..transfer.ulam import method_for
from .settings import DEFAULTS
from .sweep_point import HOMOGENEITY_DEFAULTS, PASSAGE_DEFAULTS, SETTINGS, Point, Subject, versions
from .sweep_result import RESULT_NAMES

_MOST_POINTS = 1_000_000  # at a few tenths of a second each, these take days
# A function that takes any keyword gets every varied name but these. Later settings must not take its names away.
_RELEASED_SETTINGS = {*DEFAULTS, *PASSAGE_DEFAULTS} - {"lag"}
_LONGEST_LABEL = 80  # for a value that is no text, number or path


class Argument(NamedTuple):
    """A varied name, all its values, and the position of the one at some point."""

    name: str
    values: list[object]
    position: int


class Plan:
    """A sweep's arguments, checked. `axes` holds the values of each varied name, and `labels` their coordinates."""

    def __init__(
        self,
        flow: Flow | ThroughFlow | Callable[..., Subject],
        vary: Mapping[str, Collection[object]],
        source: Source | None,
        settings: Mapping[str, object],
    ) -> None:
        self.count = point_count(vary)
        _check_flow(flow)
        _check_source(source)
        self.flow = flow
        self.factory = None if isinstance(flow, Flow | ThroughFlow) else flow
        self.source = source

        self._own_names = _own_names(flow, vary)
        self.axes = {name: self._axis(name, values) for name, values in vary.items()}
        self.labels = {name: _labels(name, values) for name, values in self.axes.items()}

        self.fixed = checked_settings(settings)

    def _axis(self, name: str, values: Collection[object]) -> list[object]:
        checks.choice("A name in vary", name, [*self._own_names, *SETTINGS])
        if name in RESULT_NAMES:
            raise ValueError(f"vary holds {name!r}, which is the name of a result. Rename that parameter.")

        items = list(values) if isinstance(values, Sequence) else list(np.asarray(values))
        if name in self._own_names and not isinstance(self.flow, Mixer):
            return [item.item() if isinstance(item, np.number | np.bool_ | np.str_) else item for item in items]

        if any(item is None for item in items):
            raise ValueError(f"vary[{name!r}] is {values!r}. Pass a list of values.")
        if name in self._own_names:
            return [checks.number(name, item) for item in items]
        return [_normalised(name, item) for item in items]

    def _varied(self, place: int) -> list[Argument]:
        """The points are numbered from 0, with the last axis running fastest."""
        positions = np.unravel_index(place, [len(values) for values in self.axes.values()])
        return [Argument(*axis, int(position)) for axis, position in zip(self.axes.items(), positions, strict=True)]

    def arguments(self, place: int) -> list[Argument]:
        """The varied values at a point that belong to the mixer or the function."""
        return [argument for argument in self._varied(place) if argument.name in self._own_names]

    def point(self, place: int) -> Point:
        """The point with this number. This calls the user's function."""
        varied = {name: values[position] for name, values, position in self._varied(place)}
        own = {name: value for name, value in varied.items() if name in self._own_names}
        settings = self.fixed | {name: value for name, value in varied.items() if name not in own}
        if isinstance(self.flow, Flow | ThroughFlow):
            return Point(self.flow, own, settings_for(self.flow, settings), self.source, versions())

        subject = self.flow(**own)
        _check_returned(subject)
        return Point(subject, {}, settings_for(subject, settings), self.source, versions())


def point_count(vary: Mapping[str, Collection[object]]) -> int:
    """The number of points, found without listing any values, so that too large a sweep is refused at once."""
    if not isinstance(vary, Mapping) or not vary:
        raise ValueError(f"vary is {vary!r}. Map names to lists of values, such as {{'epsilon': [0.1, 0.2]}}.")

    count = math.prod(_length(name, values) for name, values in vary.items())
    if count > _MOST_POINTS:
        shown = f"{count:,}" if count < sys.maxsize else f"over {sys.maxsize:.0e}"
        raise ValueError(f"vary makes {shown} points. Split it into sweeps of at most {_MOST_POINTS:,}.")
    return count


def _length(name: str, values: Collection[object]) -> int:
    is_list = isinstance(values, Sequence) and not isinstance(values, str | bytes)
    try:
        length = len(values) if is_list or getattr(values, "ndim", 0) > 0 else 0
    except OverflowError:  # a range can be longer than `len` can say
        return sys.maxsize

    if not length:
        raise ValueError(f"vary[{name!r}] is {values!r}. Pass a list of values.")
    return length


def checked_settings(settings: Mapping[str, object]) -> Attrs:
    """The settings in their canonical form."""
    return {checks.choice("A setting", name, SETTINGS): _normalised(name, value) for name, value in settings.items()}


def settings_for(subject: Subject, given: Attrs) -> Attrs:
    """Every setting that applies to this subject. One that would be ignored is an error."""
    method = given.get("method")
    if isinstance(subject, Chain | Passage):
        kind = "a chain or passage that is already made"
        settings = {}
    elif method == "homogeneity":
        kind = "om.homogeneity"
        settings = {**HOMOGENEITY_DEFAULTS, "method": method}
    elif method == "passage" or (method is None and _is_steady_through_flow(subject)):
        kind = "a passage"
        settings = {**PASSAGE_DEFAULTS, "method": "passage"}
    elif isinstance(subject, Flow):
        kind = "a chain"
        settings = {**DEFAULTS, "method": method_for(subject, method)}
    else:
        kind = "a chain"
        methods = ["conservative", "passage", "homogeneity"]
        settings = {**DEFAULTS, "method": checks.choice("The method for a mesh", method or methods[0], methods)}
    if "periods" in given and _may_be_closed(subject):
        settings["periods"] = given["periods"]

    for name, value in given.items():
        if name not in settings and value != SETTINGS[name]:
            raise ValueError(f"{name} has no meaning for {kind}. Leave it out.")
        if name in settings and name != "method":
            settings[name] = value
    return settings


def _is_steady_through_flow(subject: Subject) -> bool:
    return isinstance(subject, ThroughFlow) and bool(subject.inlets) and subject.period is None


def _may_be_closed(subject: Subject) -> bool:
    """Only its chain can tell whether a window is closed."""
    if isinstance(subject, Mixer):
        return subject.closed
    return isinstance(subject, Flow | Chain) or (isinstance(subject, ThroughFlow) and not subject.inlets)


def _check_flow(flow: object) -> None:
    if not (isinstance(flow, Flow | ThroughFlow) or callable(flow)):
        raise TypeError(
            f"mixer is {flow!r}. Pass a flow, such as om.double_gyre(), or a function from the varied names to a flow."
        )


def _check_returned(subject: object) -> None:
    if not isinstance(subject, Flow | ThroughFlow | Chain | Passage):
        raise TypeError(f"The function returned a {type(subject).__name__}. Return a flow, a chain or a passage.")

    if isinstance(subject, Chain) and is_abstract(subject.partition):
        raise ValueError(f"The function returned {subject!r}, which has no inlet or outlet. Return a flow.")


def _check_source(source: object) -> None:
    for pattern in source.values() if isinstance(source, Mapping) else [source]:
        if isinstance(pattern, str | bytes | os.PathLike):
            raise TypeError(
                f"source holds {pattern!r}. Pass om.stripes(n), a function of the coordinates, an array, "
                "or a dict of these by inlet."
            )


def _own_names(flow: object, vary: Collection[str]) -> list[str]:
    """The names that belong to the mixer or the function. They take precedence over a setting of the same name."""
    if isinstance(flow, Mixer):
        _check_used(flow, vary)
        return list(flow.parameters)
    if not callable(flow):
        return []

    signature = inspect.signature(flow)
    arguments = signature.parameters.values()
    names = [each.name for each in arguments if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)]
    if any(each.kind is each.VAR_KEYWORD for each in arguments):
        names += [name for name in vary if name not in _RELEASED_SETTINGS]

    for name in vary:
        checks.choice("A name in vary", name, [*names, *SETTINGS])
    try:
        signature.bind(**{name: None for name in vary if name in names})
    except TypeError as error:
        raise TypeError(
            f"The function cannot be called with the varied names: {error}. Vary that too, or give it a default."
        ) from None
    return names


def _check_used(mixer: Mixer, vary: Collection[str]) -> None:
    formulas = [*mixer.formulas.stirring, mixer.formulas.background, mixer.formulas.fluid]
    used = {symbol for formula in formulas if formula is not None for symbol in formula.names}

    for name in vary:
        if name in mixer.parameters and name not in used:
            raise ValueError(f"vary holds {name!r}, which the formula does not use. Check its spelling.")


def _normalised(name: str, value: object) -> object:
    """A setting, checked and in one canonical form, so that 1 and 1.0 share a key."""
    if value is None and SETTINGS[name] is None:
        return None
    if name == "method":
        return checks.choice(name, value, [*OPTIONS[name], "passage", "homogeneity"])
    if name in OPTIONS:
        return checks.choice(name, value, OPTIONS[name])

    if name in ("t0", "stations") and np.ndim(np.array(value, object)):
        return [checks.number(name, item) for item in np.ravel(np.array(value, object))]
    if name in ("samples", "seed", "stations", "copies", "periods"):
        return checks.count(name, value, at_least=0)
    if name == "step" and isinstance(value, str | timedelta):  # for data, such as "1 hour"
        return value
    return checks.number(name, value)


def _labels(name: str, values: list[object]) -> list[object]:
    """The values as a coordinate: numbers as they are, or else text, or else their positions in the list."""
    labels = values
    if not all(isinstance(value, numbers.Real) for value in values):
        labels = list(range(len(values)))
        with suppress(TypeError):
            labels = [_text(value) for value in values]

    if len(set(labels)) < len(labels):
        raise ValueError(f"vary[{name!r}] holds a value twice. List each once.")
    return labels


def _text(value: object) -> str:
    """A TypeError means that no short text distinguishes this value from others."""
    if isinstance(value, str | os.PathLike):
        return os.fsdecode(value)
    if value is None or isinstance(value, numbers.Real | timedelta | date | np.datetime64):
        return str(value)

    if isinstance(value, list | tuple):
        text = "[" + ", ".join(_text(item) for item in value) + "]"
        if len(text) <= _LONGEST_LABEL:
            return text
    raise TypeError
