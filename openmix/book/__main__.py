"""Build the book: its sweeps through papermill, then its chapters. `make book` and `make draft` run this."""

import hashlib
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import papermill

from ..points import versions
from . import sweeps
from .setting import DRAFT, root


def _stale(stamp: Path, inputs: list[Path]) -> str | None:
    """A digest of the inputs and the libraries' versions, unless it is the one in `stamp`."""
    digest = hashlib.sha256(repr([versions(), *(path.read_bytes() for path in inputs)]).encode()).hexdigest()
    return None if stamp.exists() and stamp.read_text() == digest else digest


def main() -> int:
    start, top = time.perf_counter(), root()
    home = top / "_build" / "draft" if DRAFT else top
    notebook, package = top / "notebooks" / "sweep.ipynb", sorted(Path(__file__).parents[1].rglob("*.py"))
    os.environ["OPENMIX_PROGRESS"] = "text"
    for k, path in enumerate(sweeps.files(), 1):
        given = sweeps.parameters(path.stem)
        folder = Path(given["output"])
        print(f"Sweep {k} of {len(sweeps.files())}: {path.stem}", flush=True)
        if digest := _stale(folder / ".stamp", [path, notebook, Path(sweeps.__file__)]):
            folder.mkdir(parents=True, exist_ok=True)
            papermill.execute_notebook(
                notebook, folder / "sweep.ipynb", given, progress_bar=False, stderr_file=sys.stderr
            )
            (folder / ".stamp").write_text(digest)
    print(f"The sweeps took {time.perf_counter() - start:.0f} s. Now the chapters.", flush=True)
    # Jupyter Book notices a changed chapter, but not a change in the code or the sweeps behind it.
    cache = home / "_build" / ".jupyter_cache"
    if digest := _stale(cache.with_name(".stamp"), [*package, *sweeps.files()]):
        shutil.rmtree(cache, ignore_errors=True)
        cache.parent.mkdir(parents=True, exist_ok=True)
        cache.with_name(".stamp").write_text(digest)
    command = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()", "build", str(top)]
    command += ["--path-output", str(home), "--all", "--warningiserror", "--keep-going"]
    status = subprocess.run(command, env=os.environ | {"OPENMIX_PROGRESS": "off"}).returncode
    print(f"The build took {time.perf_counter() - start:.0f} s.")
    return status


if __name__ == "__main__":
    sys.exit(main())
