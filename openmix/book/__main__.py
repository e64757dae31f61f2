"""Build the book: its sweeps through papermill, then its chapters. `make book` and `make draft` run this.

Two notebooks run at a time, so that one computes while the other starts up, solves or draws.
"""

import hashlib
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed, wait
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tqdm import tqdm
from traitlets.config import Config

from ..studies.sweep_point import versions
from . import sweeps
from .setting import DRAFT, root


def _digest(inputs: list[Path]) -> str:
    return hashlib.sha256(repr([versions(), *(path.read_bytes() for path in inputs)]).encode()).hexdigest()


@contextmanager
def _private() -> Iterator[Config]:
    """Talk to the kernel over local sockets where the system has them: two kernels can race for a TCP port."""
    with tempfile.TemporaryDirectory() as folder:
        yield Config({"KernelManager": {"transport": "ipc", "ip": f"{folder}/kernel"}} if os.name == "posix" else {})


def _sweep(notebook: Path, given: dict[str, Any], digest: str) -> None:
    import papermill

    folder = Path(given["output"])
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with _private() as config:
            papermill.execute_notebook(notebook, folder / "sweep.ipynb", given, progress_bar=False, config=config)
    except papermill.PapermillExecutionError as error:
        raise RuntimeError(f"{folder / 'sweep.ipynb'} failed: {error.evalue}") from None
    (folder / ".stamp").write_text(digest)


def _run_sweeps(pool: ProcessPoolExecutor) -> None:
    notebook, start = root() / "notebooks" / "sweep.ipynb", time.time()
    tasks, folders, total = [], [], 0
    for path in reversed(sweeps.files()):
        given, digest = sweeps.parameters(path.stem), _digest([path, notebook, Path(sweeps.__file__)])
        if not (stamp := Path(given["output"]) / ".stamp").exists() or stamp.read_text() != digest:
            tasks.append(pool.submit(_sweep, notebook, given, digest))
            folders.append(stamp.with_name("points"))
            total += math.prod(map(len, given["vary"].values()))
    with tqdm(desc="Sweeps", total=total, unit="point", mininterval=2, disable=not total) as bar:
        while wait(tasks, timeout=1).not_done:
            bar.update(sum(p.stat().st_mtime > start for folder in folders for p in folder.glob("*.nc")) - bar.n)
        bar.update(total - bar.n)
    for task in tasks:
        task.result()


def _execute(path: Path, notebook: Any) -> Any:
    from nbclient import execute
    from nbclient.exceptions import CellExecutionError

    try:
        with _private() as config:  # timings would go into the cells' metadata, which is part of the cache's key
            return execute(notebook, cwd=str(path.parent), record_timing=False, config=config)
    except CellExecutionError as error:
        raise RuntimeError(f"{path} failed.\n{error}") from None


def _run_chapters(pool: ProcessPoolExecutor, folder: Path) -> None:
    """Fill Jupyter Book's cache. It notices a changed chapter, but not a change in the code or sweeps behind it."""
    from jupyter_cache import get_cache
    from jupyter_cache.base import CacheBundleIn
    from myst_nb.core.read import read_myst_markdown_notebook

    digest = _digest([*sorted(Path(__file__).parents[1].rglob("*.py")), *sweeps.files()])
    if not (stamp := folder / ".stamp").exists() or stamp.read_text() != digest:
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        stamp.write_text(digest)
    cache, tasks = get_cache(folder), {}
    for path in sorted((root() / "book").glob("*.md"), key=lambda path: -path.stat().st_size):
        if "{code-cell}" in (text := path.read_text("utf-8")):
            try:
                cache.match_cache_notebook(notebook := read_myst_markdown_notebook(text))
            except KeyError:
                tasks[pool.submit(_execute, path, notebook)] = path
    for task in tqdm(as_completed(tasks), "Chapters", len(tasks), unit="chapter", disable=not tasks):
        cache.cache_notebook_bundle(
            CacheBundleIn(task.result(), str(tasks[task])), check_validity=False, overwrite=True
        )


def main() -> int:
    start, home = time.perf_counter(), root() / "_build" / "draft" if DRAFT else root()
    os.environ["OPENMIX_PROGRESS"] = "off"
    pool = ProcessPoolExecutor(2)
    try:
        _run_sweeps(pool)
        _run_chapters(pool, home / "_build" / ".jupyter_cache")
    finally:
        pool.shutdown(cancel_futures=True)
    command = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()", "build", str(root())]
    status = subprocess.run([*command, "--path-output", str(home), "--all", "--warningiserror", "--keep-going"])
    print(f"The build took {time.perf_counter() - start:.0f} s.")
    return status.returncode


if __name__ == "__main__":
    sys.exit(main())
