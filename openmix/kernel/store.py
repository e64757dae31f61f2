"""Text that SymPy is slow to produce, kept in `core.disk_cache`."""

import hashlib
from collections.abc import Callable
from importlib import metadata
from pathlib import Path

from ..core import disk_cache

_PACKAGE = Path(__file__).parents[1]


def remembered(key: str, compute: Callable[[], str]) -> str:
    """The text that is stored under `key`; or else `compute()`, which is then stored."""
    folder = disk_cache.default_folder()
    content = disk_cache.read(folder, key)
    if content is None:
        content = compute().encode()
        disk_cache.write(folder, key, content)
    return content.decode()


def version_of(modules: tuple[str, ...]) -> str:
    """A digest of the code of these modules of ours, such as "kernel/body", and of SymPy's version."""
    code = [hashlib.sha256((_PACKAGE / f"{module}.py").read_bytes()).hexdigest() for module in modules]
    return disk_cache.digest(code, metadata.version("sympy"))
