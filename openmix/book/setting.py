"""Where the book is, and whether this build is a draft."""

import os
from pathlib import Path

from ..core import checks
from ..core.files import shipped

DRAFT = os.environ.get("OPENMIX_DRAFT") == "1"


def size(full: float) -> float:
    """A box size: as given, or four times that in a draft."""
    return 4 * full if DRAFT else full


def root() -> Path:
    """The checkout that holds the working folder or the package; or else the working folder itself."""
    for folder in (Path.cwd(), *Path.cwd().parents, Path(__file__).parents[2]):
        if (folder / "notebooks" / "sweep.ipynb").exists():
            return folder
    return Path.cwd()


def case(name: str) -> Path:
    """The path of one of the book's CFD cases, which are installed with the package."""
    cases = {path.name: path for path in shipped("book/cases").iterdir() if path.is_dir()}
    cases["kenics"] = shipped("book/kenics") / "kenics.vtm"
    return cases[checks.choice("name", name, cases)]
