"""Kernels on disk, in `OPENMIX_CACHE`, or else the user's cache folder, or else a temporary one.

A kernel's module is named after a hash of its text, so damage shows even where the file still parses, and the machine
code that Numba keeps under that name can belong to no other text. A small index file, named after a hash of the recipe,
holds the module's name. Both hashes also cover the processor and the generator.

Every file arrives by an atomic rename, so that processes which compile at once do no harm to each other. Names are
short, because Numba adds up to 100 characters to them and Windows allows a path 260.
"""

import ast
import atexit
import hashlib
import os
import shutil
import sys
import tempfile
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType

import numba
import platformdirs
import sympy as sp

from ..core.files import atomic
from .generate import source
from .lanes import processor
from .recipe import Recipe

_GENERATOR = ("body", "functions", "generate", "lanes", "numeric", "rewrite", "stepper", "steps", "tuning")
_HASH_DIGITS = 20
_LOCK = threading.Lock()


def load(recipe: Recipe) -> ModuleType:
    """The compiled module that `generate.source` describes."""
    with _LOCK:
        return _load(recipe)


@cache
def _load(recipe: Recipe) -> ModuleType:
    folder = Path(os.environ.get("OPENMIX_CACHE") or platformdirs.user_cache_dir("openmix")).expanduser().absolute()
    description = sp.srepr(vars(recipe), order="none")
    index = folder / f"{_hash(description.encode())}.txt"

    text = _stored_text(index)
    if text is None:
        text = source(recipe).encode()
    name = f"k{_hash(text)}"

    with suppress(Exception):  # the folder may be unusable in any way; a fault of the kernel's own recurs below
        _keep(folder / f"{name}.py", text)
        _keep(index, name.encode())
        return _compiled(folder / f"{name}.py", text, recipe.bits)

    path = _temporary_folder() / f"{name}.py"
    _keep(path, text)
    return _compiled(path, text, recipe.bits)


def _stored_text(index: Path) -> bytes | None:
    """The text of the module that `index` names, if both files are there and whole."""
    try:
        name = index.read_text("ascii")
        text = index.with_name(f"{name}.py").read_bytes()
    except (OSError, ValueError):
        return None
    return text if name == f"k{_hash(text)}" else None


def _keep(path: Path, content: bytes) -> None:
    """Write a file, unless it is right already: Numba may take a new date for a new source."""
    if not path.is_file() or path.read_bytes() != content:
        with atomic(path) as scratch:
            scratch.write_bytes(content)


def _compiled(path: Path, text: bytes, bits: int) -> ModuleType:
    """Run the `text` that was checked. An import would read the file again, or a .pyc that nothing has checked."""
    module = ModuleType(path.stem)
    module.__file__ = str(path)
    sys.modules[path.stem] = module  # where Numba looks for the module of cached code
    exec(compile(text, path, "exec"), vars(module))

    real = f"float{bits}"
    module.move.compile(f"(float64[:, ::1], boolean[::1], {real}[:, ::1], {real}[::1], {real}[:, :, ::1], {real}[::1])")
    return module


def _hash(content: bytes) -> str:
    return hashlib.sha256(_environment() + content).hexdigest()[:_HASH_DIGITS]


@cache
def _environment() -> bytes:
    """All but the recipe that decides the machine code."""
    here = Path(__file__).parent
    generator = [_without_comments((here / f"{module}.py").read_bytes()) for module in _GENERATOR]
    return repr((generator, processor(), numba.__version__, sp.__version__)).encode()


def _without_comments(code: bytes) -> str:
    """A form of Python code in which comments, docstrings and layout leave no trace."""
    tree = ast.parse(code)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = [statement for statement in node.body if not _is_docstring(statement)]
    return ast.dump(tree)


def _is_docstring(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)


@cache
def _temporary_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="openmix-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
