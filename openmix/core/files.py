"""Writing a file whole or not at all, and the ways in which Windows differs.

There, the NetCDF library cannot open a path with letters outside ASCII, such as that of a user called
Müller (https://github.com/Unidata/netcdf4-python/issues/1482). It is given another name for the file.
"""

import os
import secrets
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

NEEDS_ASCII = os.name == "nt"

_PAUSES = (0.01, 0.05, 0.2, 0.5, 1.0)  # seconds between attempts to replace a file


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path, which replaces `path` if the block succeeds. Missing folders are made.

    The NetCDF library can write to the scratch path, whatever letters are in `path`.
    """
    target = Path(path).expanduser()
    if target.is_dir():
        raise IsADirectoryError(f"path {str(target)!r} is a folder. Give the name of a file in it.")
    target.parent.mkdir(parents=True, exist_ok=True)

    # The name is short because Windows allows a path only 259 characters.
    scratch = target.with_name(f".{secrets.token_hex(6)}.part")
    try:
        if _suits_netcdf(scratch):
            yield scratch
        else:
            with _ascii_path() as elsewhere:
                yield elsewhere
                shutil.move(elsewhere, scratch)

        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        _replace(scratch, target)
    finally:
        # Windows cannot delete a file that a failed writer left open. That must not hide the failure.
        with suppress(OSError):
            scratch.unlink()


def shipped(folder: str) -> Path:
    """A folder of the project that the wheel holds a copy of, in the package's own folder `shipped`."""
    package = Path(__file__).parents[1]
    return package / "shipped" / folder if (package / "shipped").is_dir() else package.parent / folder


@contextmanager
def readable(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a name under which the NetCDF library can read this file, until the block ends."""
    source = Path(path).expanduser()
    if _suits_netcdf(source):
        yield source
        return

    with _ascii_path(source.suffix) as alias:
        try:
            os.link(source, alias)
        except OSError:  # a link cannot cross from one drive to another
            shutil.copyfile(source, alias)
        yield alias


def _suits_netcdf(path: Path) -> bool:
    return not NEEDS_ASCII or str(path.absolute()).isascii()


@contextmanager
def _ascii_path(suffix: str = "") -> Iterator[Path]:
    """A temporary file's path. The usual folder for those has the user's name in it, so it may not do."""
    parent = tempfile.gettempdir()
    if not parent.isascii():
        parent = os.environ.get("PROGRAMDATA", parent)

    with tempfile.TemporaryDirectory(prefix="openmix-", dir=parent, ignore_cleanup_errors=True) as folder:
        yield Path(folder, f"file{suffix}")


def _replace(scratch: Path, target: Path) -> None:
    """Windows cannot replace a file that is open. A virus scanner soon lets go of it; a spreadsheet does not."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            scratch.replace(target)
            return
        time.sleep(pause)

    try:
        scratch.replace(target)
    except PermissionError as error:
        raise PermissionError(
            f"{str(target)!r} cannot be replaced: it is open in some program, or is not yours to change. "
            "Close it, or give another path."
        ) from error
