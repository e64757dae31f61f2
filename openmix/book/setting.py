"""Where the book is, and whether this build is a draft."""

import os
from pathlib import Path

DRAFT = os.environ.get("OPENMIX_DRAFT") == "1"


def size(full: float) -> float:
    """A box size: as given, or four times that in a draft."""
    return 4 * full if DRAFT else full


def root() -> Path:
    """The checkout that holds the working folder, or else the package."""
    for folder in (Path.cwd(), *Path.cwd().parents, Path(__file__).parents[2]):
        if (folder / "notebooks" / "sweep.ipynb").exists():
            return folder
    raise FileNotFoundError("This chapter needs the book's parameter files. Run it inside a checkout of openmix.")
