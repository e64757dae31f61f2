"""A cold build of the book against that of an earlier commit."""

import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

from openmix.book.setting import root

from .measuring import clocked
from .section import NotRunError, Result, Settings, at_most

PAPERS_CHAPTERS = {
    *("transfer-operators", "flux", "measures", "organizers"),
    *("double-gyre", "cavity", "bump", "discretization", "scorecard"),
}
OTHER_SWEEPS = {"alpha-area", "epsilon-area", "peclet"}


def measure(settings: Settings) -> Result:
    """The book of the commit `baseline`, and then that of the last commit, each from nothing and with empty caches.

    Each is built in two parts: first the paper's chapters with their sweeps, and then all the rest. The whole is their
    sum, which counts the builder's start twice. Both use the libraries that are installed here.
    """
    if not settings.baseline:
        raise NotRunError("It takes half an hour. Name a commit to compare with, as in: -p baseline d543e01")

    table = pd.DataFrame({commit: _seconds(commit) for commit in (settings.baseline, "HEAD")})
    table.loc["whole"] = table.sum()
    table["ratio"] = table["HEAD"] / table[settings.baseline]

    targets = [
        at_most(1 / 3, "cold build of the paper's part, over the baseline's", table["ratio"]["paper"]),
        at_most(1 / 2, "cold build of the whole book, over the baseline's", table["ratio"]["whole"]),
    ]
    return Result({"builds, in seconds": table}, targets)


def _seconds(commit: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as scratch:
        archive = Path(scratch) / "commit.zip"
        checkout = Path(scratch) / "checkout"
        subprocess.run(["git", "archive", "--output", archive, commit], cwd=root(), check=True)

        shutil.unpack_archive(archive, checkout)
        _silence(checkout, papers=False)
        for name in OTHER_SWEEPS:
            (checkout / "notebooks" / "sweeps" / f"{name}.yml").unlink(missing_ok=True)
        paper, _ = clocked(partial(_build, checkout))

        shutil.unpack_archive(archive, checkout)
        _silence(checkout, papers=True)
        rest, _ = clocked(partial(_build, checkout))
    return {"paper": paper, "rest": rest}


def _silence(checkout: Path, *, papers: bool) -> None:
    """Empty the paper's chapters, or else all other pages."""
    for page in (checkout / "book").glob("*.md"):
        if (page.stem in PAPERS_CHAPTERS) == papers:
            page.write_text(f"# {page.stem}\n", "utf-8")


def _build(checkout: Path) -> None:
    """Links to the emptied pages make the builder's status an error, so its last line tells whether all else ran."""
    variables = {"PYTHONPATH": str(checkout), "OPENMIX_CACHE": str(checkout.parent / "kernels"), "OPENMIX_DRAFT": "0"}
    command = [sys.executable, "-m", "openmix.book"]
    run = subprocess.run(command, cwd=checkout, env=os.environ | variables, capture_output=True, encoding="utf-8")
    if "The build took" not in run.stdout:
        raise RuntimeError(f"The book did not build:\n{run.stderr[-2000:]}")
