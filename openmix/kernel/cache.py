"""Load a recipe's kernel, and generate and compile it only if it is not on disk. A stored kernel loads without SymPy.

Two things are stored: the text of the generated module, under its recipe, and the machine code, under a digest of that
text. Both keys also cover the processor and the generator's own code.
"""

import sys
import threading
from functools import partial
from types import ModuleType

import numba

from ..core.disk_cache import digest
from ..core.parallel import jit
from . import store
from .lanes import processor
from .recipe import Recipe

GENERATOR = (
    "kernel/body",
    "kernel/complexity",
    "kernel/functions",
    "kernel/generate",
    "kernel/lanes",
    "kernel/numeric",
    "kernel/printed",
    "kernel/recipe",
    "kernel/rewrite",
    "kernel/stepper",
    "kernel/steps",
    "kernel/tuning",
)
"""The modules whose code decides a kernel."""

_VERSION = store.version_of(GENERATOR)
_LOCK = threading.Lock()


def load(recipe: Recipe) -> ModuleType:
    """The compiled module that `generate.source` describes."""
    environment = _VERSION, processor(), numba.__version__
    with _LOCK:
        text = store.remembered(f"{environment} {recipe}", partial(_source, recipe))
        return _compiled(text, digest(environment, text), recipe.bits)


def _source(recipe: Recipe) -> str:
    from .generate import source  # which imports SymPy

    return source(recipe)


def _compiled(text: str, source_digest: str, bits: int) -> ModuleType:
    name = f"openmix_kernel_{source_digest}"
    module = ModuleType(name)
    sys.modules[name] = module  # where Numba looks for the module of cached code
    exec(compile(text, f"<{name}>", "exec"), vars(module))
    vars(module)["move"] = jit(module.move, source_digest)

    real = numba.float64 if bits == 64 else numba.float32
    points = numba.float64[:, ::1]
    module.move.compile((points, numba.boolean[::1], real[:, ::1], real[::1], real[:, :, ::1], real[::1]))
    return module
