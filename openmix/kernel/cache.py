"""Kernels on disk: one folder for each recipe, processor and version of the generator.

The folder is under `OPENMIX_CACHE`, or else the user's cache folder, or else a temporary one. Every
file arrives by an atomic rename, so that processes which compile at once do no harm to each other.
"""

import atexit
import hashlib
import importlib.util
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
from .generate import Recipe, source
from .lanes import processor

_LOCK = threading.Lock()


@cache
def _scratch() -> Path:
    folder = tempfile.mkdtemp(prefix="openmix-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _name(recipe: Recipe) -> str:
    generator = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    facts = (sp.srepr(vars(recipe)), generator, processor(), numba.__version__, sp.__version__)
    return "openmix_" + hashlib.sha256(repr(facts).encode()).hexdigest()[:24]


def _compiled(path: Path, bits: int) -> ModuleType:
    spec = importlib.util.spec_from_file_location(path.stem, path)
    assert spec and spec.loader
    module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    real = f"float{bits}"
    module.move.compile(f"(float64[:, ::1], boolean[::1], {real}[:, ::1], {real}[::1], {real}[:, :, ::1], {real}[::1])")
    return module


@cache
def _load(recipe: Recipe) -> ModuleType:
    name = _name(recipe)
    root = Path(os.environ.get("OPENMIX_CACHE") or platformdirs.user_cache_dir("openmix")).expanduser()
    path = root / name / f"{name}.py"
    if os.path.exists(path):
        with suppress(Exception):  # damaged in whatever way: made anew below
            return _compiled(path, recipe.bits)
        shutil.rmtree(path.parent / "__pycache__", ignore_errors=True)
    text = source(recipe)
    with suppress(OSError):
        if not path.exists() or path.read_bytes() != text.encode():
            with atomic(path) as scratch:
                scratch.write_bytes(text.encode())
        return _compiled(path, recipe.bits)
    path = _scratch() / path.name
    path.write_bytes(text.encode())
    return _compiled(path, recipe.bits)


def load(recipe: Recipe) -> ModuleType:
    """The compiled module that `generate.source` describes."""
    with _LOCK:
        return _load(recipe)
