"""Keep the machine code of Numba's functions in `disk_cache`, under a key that covers all their sources.

`numba.njit(cache=True)` does not serve, for reasons that none of Numba's settings changes:

- It executes its files unchecked, and fails on every later run if one is truncated.
- It updates its index before it writes the code. If that write fails, the call fails, and later runs execute the
  previous code.
- It watches only a function's own file, though the code includes helpers and constants from others.
- It imports the whole compiler before it loads anything, which adds about 0.4 s to every process.

So `numba.njit` compiles, and `_Cache` takes the place of the function's cache. That needs the private names `_cache`,
`_reduce` and `_rebuild`, which is one reason why pyproject.toml caps Numba's version.
"""

import hashlib
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, ModuleType

import llvmlite
import numba
import numpy as np
from numba.core import serialize, sigutils
from numba.core.base import BaseContext
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys
from numba.extending import is_jitted

from . import disk_cache

_IMPORT_TIME = time.time()


def enable_caching(function: Dispatcher, source_digest: str | None = None) -> None:
    """Cache what `numba.njit` returned. Generated code has no file to read, so it needs a `source_digest`."""
    function._cache = _Cache(function, source_digest)


class _UnknownSourceError(Exception):
    """The source that a function was imported from is not on disk, so no key can be made for it."""


class _Cache:
    """The methods that a Numba function calls on its cache. A failure in them costs a compilation, and nothing else."""

    def __init__(self, function: Dispatcher, source_digest: str | None) -> None:
        self.function = function
        self.source_digest = source_digest

    @property
    def cache_path(self) -> Path:
        """As for any Numba function, `NUMBA_CACHE_DIR` comes first."""
        chosen = numba.config.CACHE_DIR  # type: ignore[attr-defined]
        return Path(chosen, "openmix") if chosen else disk_cache.default_folder()

    def load_overload(self, signature: object, context: BaseContext) -> CompileResult | None:
        arguments, _ = sigutils.normalize_signature(signature)
        with suppress(Exception):  # an unknown source, or a pickled class that has since moved
            content = disk_cache.read(self.cache_path, self._key(arguments))
            if content is not None:
                rtsys.initialize(context)  # the allocator, which is all that loaded code needs
                compiled = CompileResult._rebuild(context, *pickle.loads(content))

                # The key holds only the names of the types, which two classes may share.
                if tuple(compiled.signature.args) == tuple(arguments):
                    return compiled
        return None

    def save_overload(self, signature: object, compiled: CompileResult) -> None:
        if compiled.library.has_dynamic_globals:  # addresses that are valid in this process alone
            return
        with suppress(_UnknownSourceError, pickle.PicklingError):
            key = self._key(compiled.signature.args)
            disk_cache.write(self.cache_path, key, serialize.dumps(compiled._reduce()))

    def flush(self) -> None:
        """Nothing needs to be discarded, since changed code has another key."""

    def _key(self, arguments: tuple[numba.types.Type, ...]) -> str:
        function = self.function.py_func
        name = function.__module__, function.__qualname__, function.__code__.co_firstlineno
        sources = self.source_digest or sorted(set(_sources(function, visited=set())))

        versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
        settings = [str(getattr(numba.config, setting)) for setting in ("BOUNDSCHECK", "OPT")]
        options = sorted(self.function.targetoptions.items())
        processor = self.function.targetctx.codegen().magic_tuple()
        return ascii([name, sources, [_layout(kind) for kind in arguments], versions, settings, options, processor])


def _layout(kind: numba.types.Type) -> object:
    """A type's name, and the fields of the named tuples in it, which the name leaves out."""
    if isinstance(kind, numba.types.BaseTuple):
        return str(kind), getattr(kind, "fields", ()), [_layout(member) for member in kind.types]  # type: ignore[attr-defined]
    return str(kind)


def _sources(function: Callable, visited: set[Callable]) -> Iterator[str]:
    """The constants that a function and its helpers read, and a digest of each file of its package that they call."""
    visited.add(function)
    yield _file_digest(function.__module__)

    for name, value in _variables(function):
        if isinstance(value, int | float | complex | str | tuple | np.generic | np.dtype):
            yield f"{name}={value!r}"
        elif isinstance(value, np.ndarray):
            yield f"{name}={value.dtype} {value.tolist()}"
        elif is_jitted(value):
            helper = value.py_func  # type: ignore[attr-defined]
            if helper not in visited:
                yield from _sources(helper, visited)
        elif callable(value) and _package(getattr(value, "__module__", "")) == _package(function.__module__):
            yield _file_digest(value.__module__)


def _variables(function: Callable) -> Iterator[tuple[str, object]]:
    """The variables from outside that a function names: of its closure, its module, or its package's other modules."""
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    yield from zip(function.__code__.co_freevars, cells, strict=True)
    yield "defaults", function.__defaults__

    names = set(_names(function.__code__))
    own = function.__globals__
    modules = [own[name] for name in names if isinstance(own.get(name), ModuleType)]
    others = [vars(module) for module in modules if _package(module.__name__) == _package(function.__module__)]
    for scope in (own, *others):
        yield from ((name, scope[name]) for name in names if name in scope)


def _names(code: CodeType) -> Iterator[str]:
    """The global names and attributes in a function, with those of its inner functions and comprehensions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _package(module: object) -> str:
    return str(module).partition(".")[0]


def _file_digest(module: str) -> str:
    try:
        path = Path(sys.modules[module].__file__ or "")
        source = path.read_bytes()
        modified = path.stat().st_mtime
    except (KeyError, AttributeError, OSError) as error:
        raise _UnknownSourceError(module) from error

    # After an edit, the file may no longer hold the code that this process runs.
    if _IMPORT_TIME < modified <= time.time():
        raise _UnknownSourceError(module)
    return hashlib.sha256(source).hexdigest()
