"""Build the book: its sweeps through papermill and its chapters, and then the site.

Two notebooks run at a time, so that one computes while the other starts up, solves or draws. The
worker processes are spawned on every system, as macOS and Windows require, so all three run the same code.
"""

import compileall
import hashlib
import multiprocessing
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from jupyter_cache import get_cache
from jupyter_cache.base import CacheBundleIn, JupyterCacheAbstract
from myst_nb.core.read import read_myst_markdown_notebook

from ..core import machine
from ..core.types import Attrs
from . import schedule, sweeps
from .runs import report, run_chapter, run_sweeps
from .setting import DRAFT, root

_READS_SWEEPS = re.compile(r"\bbook\.(sweep|scorecard)\b")

# Idle BLAS threads spin, on a core that the other notebook could use. Our own threads sleep, so they keep their number.
_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def main() -> int:
    """Build the book, or its draft if `OPENMIX_DRAFT=1`, and return the exit status."""
    start = time.perf_counter()
    home = root() / "_build" / "draft" if DRAFT else root()

    os.environ["OPENMIX_PROGRESS"] = "off"
    os.environ["JUPYTER_PREFER_ENV_PATH"] = "1"  # this environment's own kernel, whatever else is registered
    os.environ["PYTHONUTF8"] = "1"  # Sphinx prints letters that Windows' default encoding lacks
    for name in _BLAS_THREADS:
        os.environ.setdefault(name, "1")
    compileall.compile_dir(sweeps.PACKAGE, quiet=2)  # once, or under PYTHONDONTWRITEBYTECODE every kernel would do it

    failures = _run_notebooks(_chapter_cache(home / "_build" / ".jupyter_cache"))
    if failures:
        print("\n\n".join(failures), file=sys.stderr)
        return 1

    computed = time.perf_counter()
    status = _write_site(home)
    end = time.perf_counter()

    report("sweeps and chapters, side by side", computed - start)
    report("site", end - computed)
    print(f"The build took {end - start:.0f} s.")
    return status


def _run_notebooks(cache: JupyterCacheAbstract) -> list[str]:
    """Run what is out of date, and return the failures. A failure does not stop the other notebooks."""
    notebook = root() / "notebooks" / "sweep.ipynb"
    due = _due_sweeps(notebook)
    chapters = _due_chapters(cache)
    print(f"Running {len(due)} sweeps and {len(chapters)} chapters.", flush=True)

    failures = []
    workers = min(2, machine.processors())
    with (
        tempfile.TemporaryDirectory() as claims,
        ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool,
    ):
        take_sweeps = partial(run_sweeps, notebook, due, Path(claims)) if due else None
        for run in schedule.finished(pool, workers, take_sweeps, chapters):
            if run.failure is not None:
                failures.append(run.failure)
            if run.chapter is not None:
                path, executed = run.chapter
                cache.cache_notebook_bundle(CacheBundleIn(executed, str(path)), check_validity=False, overwrite=True)
    return failures


def _due_sweeps(notebook: Path) -> dict[str, Attrs]:
    """By its digest, every sweep whose parameters, notebook or code changed since it last finished."""
    due = {}
    for path in reversed(sweeps.files()):  # the cavity's, which is the slowest, comes last by name
        parameters = sweeps.parameters(path.stem)
        digest = _digest([path, notebook, Path(sweeps.__file__)])
        if _stamp(Path(parameters["output"])) != digest:
            due[digest] = parameters
    return due


def _chapter_cache(folder: Path) -> JupyterCacheAbstract:
    """Jupyter Book's cache. It notices a changed chapter, but not a change in the code or sweeps behind it."""
    digest = _digest([*sorted(sweeps.PACKAGE.rglob("*.py")), *sweeps.files(), *root().glob("book/matplotlibrc")])
    if _stamp(folder) != digest:
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        (folder / ".stamp").write_text(digest, "utf-8")
    return get_cache(folder)


def _due_chapters(cache: JupyterCacheAbstract) -> list[schedule.Chapter]:
    """The chapters that are not in the cache. The longest come first, so that the workers finish together."""
    due = []
    for path in sorted(root().glob("book/*.md"), key=lambda path: path.stat().st_size, reverse=True):
        text = path.read_text("utf-8")
        if "{code-cell}" not in text:
            continue

        notebook = read_myst_markdown_notebook(text)
        try:
            cache.match_cache_notebook(notebook)
        except KeyError:
            needs_sweeps = any(_READS_SWEEPS.search(cell.source) for cell in notebook.cells if cell.cell_type == "code")
            due.append(schedule.Chapter(partial(run_chapter, path, notebook), needs_sweeps))
    return due


def _write_site(home: Path) -> int:
    jupyter_book = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()"]
    options = ["--path-output", str(home), "--all", "--warningiserror", "--keep-going"]
    return subprocess.run([*jupyter_book, "build", str(root()), *options]).returncode


def _digest(inputs: list[Path]) -> str:
    """A digest of these files, and of the code and libraries that compute results."""
    contents = [path.read_bytes() for path in inputs]
    return hashlib.sha256(repr([sweeps.code_digest(sweeps.PACKAGE), *contents]).encode()).hexdigest()


def _stamp(folder: Path) -> str | None:
    """The digest of what the folder's contents were made from."""
    try:
        return (folder / ".stamp").read_text("utf-8", errors="replace")
    except FileNotFoundError:
        return None
