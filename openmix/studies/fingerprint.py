"""A digest of an object's content, and of all the code, data and files that can be reached from it.

Equal content gives an equal digest in any process. Where in doubt, more is counted: that costs only a computation.
A library's functions and classes count by their name and its version, and the user's by their compiled code, which is
what runs even if its file has been edited since.
"""

import copyreg
import gc
import glob
import hashlib
import io
import math
import os
import sys
import threading
from collections.abc import Iterable
from functools import cache, cached_property
from pathlib import Path
from types import BuiltinFunctionType, CellType, CodeType, FunctionType, MappingProxyType, MethodType, ModuleType

import numpy as np
import xarray as xr

from ..flows.mixer import Mixer
from ..gridded import Gridded
from .user_code import global_names, imported_modules, is_library

_ATOMS = (type(None), type(...), type(NotImplemented), bool, int, float, complex, range, slice)
_LOCKS = (type(threading.Lock()), type(threading.RLock()))
_CACHED_FUNCTION = type(cache(int))
_PICKLE_PROTOCOL = 4
_LONGEST_PATH = 4096
_IMMUTABLE_TYPE = 1 << 8  # among the flags of a type

# With these, a function can reach names that its code does not show.
_OPAQUE_NAMES = {"eval", "exec", "globals", "__import__"}

# What Python notes in a class or a module, some of it only once that has been used.
_BOOKKEEPING = {
    *("__annotate__", "__annotate_func__", "__annotations__", "__annotations_cache__", "__builtins__", "__cached__"),
    *("__dataclass_fields__", "__dataclass_params__", "__dict__", "__doc__", "__file__", "__firstlineno__"),
    *("__loader__", "__orig_bases__", "__path__", "__slotnames__", "__spec__", "__warningregistry__", "__weakref__"),
    "_abc_impl",
}


class NoFingerprint(Exception):
    """Something cannot be compared with what it was in another run. The message says what."""


def fingerprint(content: object, span: tuple[float, float] | None = None) -> str:
    """32 hexadecimal digits. If `content` is a gridded flow, only its data for the `span` of time need count."""
    try:
        if isinstance(content, Gridded) and span is not None:
            content = _gridded(content, span)
        return _Walk().digest(content).hex()[:32]
    except RecursionError:
        raise NoFingerprint("an object that is nested too deeply") from None


def file_digest(path: str | os.PathLike[str]) -> bytes:
    """Of the bytes, since a file can be rewritten with the same size and date."""
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").digest()
    except OSError as error:
        raise NoFingerprint(f"the file {os.fspath(path)!r}, which cannot be read") from error


class _Walk:
    """One pass over everything that an object refers to."""

    def __init__(self) -> None:
        # By id. The object is kept, so that no other takes its id.
        self._known: dict[int, tuple[object, bytes]] = {}
        self._depth = 0

    def digest(self, thing: object) -> bytes:
        if type(thing) in _ATOMS:
            return hashlib.sha256(repr(thing).encode()).digest()
        if type(thing) is bytes:
            return hashlib.sha256(b"bytes " + thing).digest()
        if id(thing) in self._known:
            return self._known[id(thing)][1]

        # What refers back to this object, as a recursive function does, gets its place in the walk.
        self._depth += 1
        self._known[id(thing)] = thing, hashlib.sha256(f"ancestor {self._depth}".encode()).digest()
        found = self._of_compound(thing)
        self._known[id(thing)] = thing, found
        self._depth -= 1
        return found

    def _of_compound(self, thing: object) -> bytes:
        kind = type(thing).__name__
        if type(thing) is np.ndarray or type(thing) is np.memmap:
            return self._of_array(thing)
        if type(thing) is set or type(thing) is frozenset:  # their order differs from one process to the next
            return self._combined(kind, sorted(self._apart(item) for item in thing))
        return self._combined(kind, _parts(thing))

    def _of_array(self, array: np.ndarray) -> bytes:
        kind = f"array {array.dtype} {array.shape}"
        if array.dtype.hasobject:
            return self._combined(kind, array.ravel().tolist())

        found = hashlib.sha256(kind.encode())
        found.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
        return found.digest()

    def _apart(self, item: object) -> bytes:
        """A digest that leaves no trace in the walk, so that it does not matter which item comes first."""
        if type(item) in (str, *_ATOMS):
            return _Walk().digest(item)
        known = dict(self._known)
        found = self.digest(item)
        self._known = known
        return found

    def _combined(self, kind: str, parts: Iterable[object]) -> bytes:
        found = hashlib.sha256(kind.encode())
        for part in parts:
            found.update(self.digest(part))
        return found.digest()


def _parts(thing: object) -> Iterable[object]:
    """The things that together make up this one."""
    if type(thing) is str:
        return [thing.encode("utf-8", "surrogatepass"), *_named_by(thing)]
    if type(thing) is list or type(thing) is tuple:
        return thing
    if type(thing) is dict or type(thing) is MappingProxyType:
        return list(thing.items())
    if isinstance(thing, Path):
        return [str(thing)]
    if isinstance(thing, _LOCKS):
        return []

    if isinstance(thing, xr.DataArray):
        return [thing.name, thing.variable, dict(thing.coords.variables)]
    if isinstance(thing, xr.Dataset):
        return [dict(thing.variables), thing.attrs]
    if isinstance(thing, xr.Variable):
        return [thing.dims, thing.values, thing.attrs]

    if type(thing) is Mixer:
        return [repr(thing.describe()).encode(), thing.box_size, _printed(thing.stirring)]
    if isinstance(thing, Gridded):
        return _gridded(thing, (-math.inf, math.inf))
    if callable(thing) or isinstance(
        thing, ModuleType | CodeType | CellType | classmethod | property | cached_property
    ):
        return _code(thing)
    return _instance(thing)


def _named_by(text: str) -> list[bytes]:
    """The content of the environment variable or file that this text names, or of the files that it matches."""
    if len(text) > _LONGEST_PATH or not text.isprintable():
        return []

    variable = os.environ.get(text, "")
    name = os.path.expanduser(text)
    names = [name, variable]
    if set(name) & set("*?[") and Path(name).suffix[1:].isalnum():
        names += sorted(glob.glob(name))

    files = [os.fsencode(name) + file_digest(name) for name in names if os.path.isfile(name)]
    return [os.fsencode(variable), *files]


@cache
def _printed(formulas: object) -> bytes:
    """SymPy prints slowly, and a sweep asks at every point."""
    return str(formulas).encode()


def _gridded(flow: Gridded, span: tuple[float, float]) -> list[object]:
    """The velocities count, and not the files that they came from. They are read one at a time."""
    public = {name: value for name, value in vars(flow).items() if not name.startswith("_") and name != "reading"}
    data = [_Walk().digest(part) for part in flow.data_for(*span)]
    return [public, flow.describe(), flow.spherical, flow.keeps_volume, flow.step_size(None), data]


def _code(thing: object) -> Iterable[object]:
    """The parts of a function, a class or a module, or of what those are made of."""
    if isinstance(thing, ModuleType):
        return _module(thing)
    if _is_from_a_library(thing):
        return [_name_of(thing).encode(), sys.modules[thing.__module__]]
    if isinstance(thing, FunctionType):
        return _function(thing)
    if isinstance(thing, type):
        return [thing.__name__, type(thing), thing.__bases__, _namespace(thing)]

    if isinstance(thing, CodeType):
        arguments = [thing.co_argcount, thing.co_kwonlyargcount, thing.co_flags]
        names = repr((thing.co_names, thing.co_varnames, thing.co_freevars)).encode()
        return [sys.version_info[:2], thing.co_code, thing.co_exceptiontable, thing.co_consts, names, arguments]
    if isinstance(thing, CellType):
        return gc.get_referents(thing)  # its content, if it has any yet
    if isinstance(thing, MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, staticmethod | classmethod):
        return [thing.__func__]
    if isinstance(thing, property):
        return [thing.fget, thing.fset]
    if isinstance(thing, cached_property):
        return [thing.func]
    return _callable_object(thing)


def _callable_object(thing: object) -> Iterable[object]:
    if isinstance(thing, _CACHED_FUNCTION):
        # What it remembers may come from a file as that was earlier. Only the garbage collector can tell us.
        remembered = [part for part in gc.get_referents(thing) if type(part) is not object and part is not vars(thing)]
        return [thing.__wrapped__, [_without_links(part) for part in remembered if not isinstance(part, type)]]
    if isinstance(thing, np.vectorize):
        return [thing.pyfunc, thing.otypes, thing.excluded, thing.signature]
    if type(thing).__module__.startswith("numba.") and hasattr(thing, "__wrapped__"):
        return [thing.__wrapped__, getattr(thing, "targetoptions", None), sys.modules["numba"]]
    if isinstance(thing, BuiltinFunctionType) and isinstance(thing.__self__, ModuleType):
        return [thing.__name__, thing.__self__]
    return _instance(thing)


def _without_links(part: object) -> object:
    """A bounded cache's dict holds the links of a list. The results in those are referents of their own."""
    if type(part) is dict and any(type(value).__name__ == "_lru_list_elem" for value in part.values()):
        return list(part)
    return part


def _name_of(thing: object) -> str:
    return str(getattr(thing, "__qualname__", ""))


def _is_from_a_library(thing: object) -> bool:
    """Whether a library defines this under its name. A function that a library makes on request is not."""
    module = getattr(thing, "__module__", None)
    if not is_library(module) or module not in sys.modules:
        return False

    found: object = sys.modules[module]
    for name in _name_of(thing).split("."):
        found = getattr(found, name, None)
    is_written_in_c = isinstance(thing, type) and bool(thing.__flags__ & _IMMUTABLE_TYPE)
    return found is thing or is_written_in_c


def _module(module: ModuleType) -> list[object]:
    """A user's module counts with all that it defines."""
    file = vars(module).get("__file__") or ""
    if is_library(module.__name__):
        package = module.__name__.partition(".")[0]
        if package == "openmix" or package in sys.stdlib_module_names:
            return [module.__name__.encode()]  # a point's name has a digest of our code

        # The file counts too, as a package of the user's own may be installed again under the same version.
        version = getattr(sys.modules.get(package), "__version__", "")
        return [f"{module.__name__} {version}".encode(), file_digest(file) if os.path.isfile(file) else None]

    if file and not file.endswith((".py", ".pyc")):  # compiled from C or Fortran
        return [file_digest(file)]
    return [_namespace(module)]


def _namespace(owner: object) -> dict[str, object]:
    return {name: value for name, value in sorted(vars(owner).items()) if name not in _BOOKKEEPING}


def _function(function: FunctionType) -> list[object]:
    names = global_names(function)
    for name in _OPAQUE_NAMES.intersection(names):
        raise NoFingerprint(f"the function {function.__name__}, which calls {name}")

    namespace = function.__globals__
    used = [(name.encode(), namespace[name]) for name in names if name in namespace and name != "__file__"]
    defaults = [function.__defaults__, function.__kwdefaults__]
    return [function.__code__, defaults, function.__closure__, used, imported_modules(function), vars(function)]


def _instance(thing: object) -> list[object]:
    """The parts that pickle would store, and the attributes that a user's class keeps from it."""
    kind = type(thing)
    if kind.__module__.startswith("openmix.") and hasattr(thing, "__dict__") and "__getstate__" not in vars(kind):
        is_derived = {name: isinstance(getattr(kind, name, None), cached_property) for name in vars(thing)}
        return [kind, {name: value for name, value in vars(thing).items() if not is_derived[name]}]
    if isinstance(thing, io.TextIOBase) and thing in (sys.stdout, sys.stderr):
        return []

    try:
        reducer = copyreg.dispatch_table.get(kind)
        reduced = reducer(thing) if reducer else thing.__reduce_ex__(_PICKLE_PROTOCOL)
    except Exception as error:
        raise NoFingerprint(f"an object of the type {kind.__module__}.{kind.__name__}") from error
    if isinstance(reduced, str):
        return [kind, reduced]

    # The fourth and fifth parts are iterators, over the items of a list and of a dict.
    items = [list(part or []) for part in reduced[3:5]]
    own = None if is_library(kind.__module__) else getattr(thing, "__dict__", None)
    return [kind, reduced[:3], items, own]
