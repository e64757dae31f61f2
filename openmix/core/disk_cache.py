"""Results that are slow to compute, kept in `OPENMIX_CACHE` or else the user's cache folder.

A file is named after a digest of its key, which must hold all that decides the content. It opens with a checksum of
both, so a file that is damaged, or belongs to another key, counts as absent. There is no index, and each file arrives
by an atomic rename, so neither a failed write nor concurrent processes can leave the cache inconsistent. A folder that
cannot be used costs only time.
"""

import hashlib
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

import platformdirs

from .files import atomic

MOST_BYTES = 300 * 10**6
"""The size to which a folder is pruned. A kernel takes about 50 kB, so this holds thousands of formulas."""

_NAME_DIGITS = 20  # 80 bits; short, since Windows allows a path 259 characters
_SUFFIX = ".openmix"  # only such files are ever deleted, as the folder may hold others


def default_folder() -> Path:
    return Path(os.environ.get("OPENMIX_CACHE") or platformdirs.user_cache_dir("openmix")).expanduser().absolute()


def read(folder: Path, key: str) -> bytes | None:
    """What was written under `key`, if it is still there and intact."""
    path = _path(folder, key)
    try:
        checksum, _, content = path.read_bytes().partition(b"\n")
    except (OSError, ValueError):
        return None
    if checksum != _checksum(key, content):
        return None

    with suppress(OSError):
        os.utime(path)  # the time of last use, for `_prune`
    return content


def write(folder: Path, key: str, content: bytes) -> None:
    """Store `content` under `key`, if the folder can be written."""
    with suppress(OSError, ValueError):
        _prune(folder)
        with atomic(_path(folder, key)) as scratch:
            scratch.write_bytes(_checksum(key, content) + b"\n" + content)


def digest(*parts: object) -> str:
    """A short hash of the parts' `repr`."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:_NAME_DIGITS]


def _path(folder: Path, key: str) -> Path:
    return folder / f"{digest(key)}{_SUFFIX}"


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(ascii(key).encode() + content).hexdigest().encode()


@cache
def _prune(folder: Path) -> None:
    """Delete the least recently used entries beyond `MOST_BYTES`. This runs once in a process, at its first write."""
    entries = {}
    for path in folder.glob("[0-9a-f]" * _NAME_DIGITS + _SUFFIX):
        with suppress(OSError):  # another process may be pruning too
            entries[path] = path.stat()

    total = 0
    for path in sorted(entries, key=lambda path: entries[path].st_mtime, reverse=True):
        total += entries[path].st_size
        if total > MOST_BYTES:
            with suppress(OSError):
                path.unlink()
