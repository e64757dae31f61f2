"""The key under which a point is stored: a digest of its formulas, arrays and settings, and of the user's tag.

A flow is identified by its content, so it does not matter which function made it, or from which file. Python code
cannot be compared in that way. A point that holds any has a key only if the user gives a tag to stand for that code.
"""

import hashlib
import math
import numbers
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import fields, is_dataclass, replace
from datetime import date, timedelta
from functools import cached_property, partial
from pathlib import PurePath

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ..flows.flow import Flow
from ..flows.mixer import Mixer
from ..flows.window import Window
from ..gridded import Gridded
from ..passages.passage import Passage
from .sweep_plan import Argument
from .sweep_point import SETTINGS, Point

_SCALARS = (type(None), numbers.Number, str, bytes, np.generic, PurePath, date, timedelta, range, slice)
_ALL_TIME = (-math.inf, math.inf)


def key_of(
    point: Point, tag: str | None, factory: Callable[..., object] | None, arguments: list[Argument]
) -> str | None:
    """The point's key, or None if it holds Python code and there is no tag.

    `factory` is the user's function, if one returned the point's subject, and `arguments` are those that it was given.
    """
    subject = point.subject
    if isinstance(subject, Mixer) and point.parameters:
        subject = replace(subject, parameters={**subject.parameters, **point.parameters})

    # Defaults are left out, so that adding a setting to `om.ulam` changes no key.
    settings = {name: value for name, value in sorted(point.settings.items()) if value != SETTINGS[name]}
    digest = _Digest([subject, point.source, settings, tag], _time_span(point))
    if digest.holds_code and tag is None:
        return None

    if digest.holds_code:  # the code may use the factory's arguments, though no formula or array shows them
        digest.add([factory, [_identified(argument) for argument in arguments]])
    return f"n{point.versions['numerics']}-{digest.hexadecimal()}"


def _time_span(point: Point) -> tuple[float, float]:
    """The times over which the point's particles are followed."""
    flow = point.subject
    if not isinstance(flow, Flow):
        return _ALL_TIME
    t0 = point.settings.get("t0")
    starts = np.ravel(flow.start_time if t0 is None else t0)
    return float(starts.min()), float(starts.max()) + flow.period


def _identified(argument: Argument) -> list[object]:
    """Values that are code, such as two lambdas, differ only by their position in the list of values."""
    value = argument.values[argument.position]
    if _Digest(value).holds_code:
        return [argument.name, value, argument.position, len(argument.values)]
    return [argument.name, value]


class _Digest:
    """A digest of nested values, equal in every process. Of gridded data, only the `time_span` is read.

    `holds_code` says whether it met a function, or an object of a class that it does not know. It then covers only
    what these show: their names, and what they say of themselves.
    """

    def __init__(self, value: object, time_span: tuple[float, float] = _ALL_TIME) -> None:
        self.holds_code = False
        self._time_span = time_span
        self._hash = hashlib.sha256()
        self.add(value)

    def hexadecimal(self) -> str:
        return self._hash.hexdigest()[:32]

    def add(self, value: object) -> None:
        if isinstance(value, _SCALARS):
            self._hash.update(f"{value!a},".encode())
        elif type(value) is np.ndarray and not value.dtype.hasobject:
            self._hash.update(f"array({value.dtype}, {value.shape})".encode())
            self._hash.update(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data)
        else:
            self._hash.update(f"{type(value).__name__}(".encode())
            for part in self._parts(value):
                self.add(part)
            self._hash.update(b")")

    def _parts(self, value: object) -> Iterable[object]:
        contents = _contents(value)
        if contents is not None:
            return contents

        if not _is_ours(type(value)):
            self.holds_code = True

        if isinstance(value, Mixer):
            return [_description(value), value.formulas.fingerprint]
        if isinstance(value, Passage):
            return [value.route]
        if isinstance(value, Gridded):
            return self._gridded_parts(value)
        if isinstance(value, Flow) and not _is_ours(type(value)):
            return [_description(value), _visible_parts(value)]
        if any(map(_is_ours, type(value).__mro__)):  # another flow, a chain or a passage, or a part of one
            return _attributes(value)
        return _visible_parts(value)

    def _gridded_parts(self, flow: Gridded) -> Iterator[object]:
        """The velocities count, and not their files. Snapshots are read one at a time, and only those that matter."""
        yield [_description(flow), flow.step_size(None)]
        yield from flow.data_for(*self._time_span)


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("openmix.")


def _contents(value: object) -> Iterable[object] | None:
    """What a container or a library's array holds. None means that the value is neither."""
    if isinstance(value, list | tuple) and not callable(value):
        return value
    if isinstance(value, Mapping) and not callable(value):
        return value.items()
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)

    if isinstance(value, np.ma.MaskedArray):
        return [np.asarray(value), np.ma.getmaskarray(value)]
    if isinstance(value, np.ndarray):
        return [value.tolist() if value.dtype.hasobject else np.asarray(value)]
    if isinstance(value, sparse.sparray | sparse.spmatrix):
        rows = sparse.csr_array(value)
        return [rows.shape, rows.indptr, rows.indices, rows.data]
    if isinstance(value, pd.Series | pd.DataFrame):
        return [value.to_numpy(), [axis.to_numpy() for axis in value.axes]]
    if isinstance(value, xr.DataArray):
        return [value.to_dict(data="array")]
    return None


def _description(flow: Flow) -> list[object]:
    """What every flow says of itself, and a window's named regions. `describe` of a subclass may leave some out."""
    parts = [flow.describe(), flow.bounds, flow.period, flow.periodic, flow.start_time, flow.box_size]
    parts += [flow.spherical, flow.wrap, flow.keeps_volume, flow.paper_method]
    if isinstance(flow, Window):
        parts.append(flow.places)
    return parts


def _attributes(value: object) -> list[object]:
    """Without cached properties, which follow from the rest and are there only once they have been used."""
    is_cached = {name: isinstance(getattr(type(value), name, None), cached_property) for name in vars(value)}
    return [(name, part) for name, part in vars(value).items() if not is_cached[name]]


def _visible_parts(value: object) -> list[object]:
    """What a function or a foreign object shows without being run. The tag stands for the rest."""
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if hasattr(value, "__qualname__"):
        return [value.__qualname__, getattr(value, "__self__", None)]
    if is_dataclass(value):
        return [getattr(value, field.name) for field in fields(value)]

    has_own_repr = type(value).__repr__ is not object.__repr__  # the default one holds an address in memory
    return [repr(value)] if has_own_repr else []
