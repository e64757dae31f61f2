"""Writing a file whole or not at all."""

import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PAUSES = (0.01, 0.05, 0.2, 0.5, 1.0)  # seconds between attempts to replace a file


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path, which replaces `path` if the block succeeds. Missing folders are made."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise IsADirectoryError(f"path {str(target)!r} is a folder. Give the name of a file in it.")
    target.parent.mkdir(parents=True, exist_ok=True)

    # The name is short because Windows allows a path only 260 characters.
    scratch = target.with_name(f".{secrets.token_hex(6)}.part")
    try:
        yield scratch

        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        _replace(scratch, target)
    finally:
        # Windows cannot delete a file that a failed writer left open. That must not hide the failure.
        with suppress(OSError):
            scratch.unlink()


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
