"""Where a case keeps its files: in its own folder, in `processor0`, `processor1`, ..., or collated in `processorsN`."""

import os
import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from .file import DamagedCaseError, FoamFile, find, open_parts

_TIME = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
_PROCESSOR = re.compile(r"processor(\d+)")
_COLLATED = re.compile(r"processors(\d*)(?:_(\d+)-\d+)?")


@dataclass(frozen=True)
class Storage:
    """The files of a case for one number of subdomains. An undecomposed case has one subdomain.

    Each of the `folder_sets` covers all subdomains in order. There are two sets if, say, the mesh was decomposed into
    `processor*` and the solver then wrote collated files.
    """

    case: Path
    subdomains: int
    folder_sets: tuple[tuple[Path, ...], ...]

    @cached_property
    def time_names(self) -> dict[float, str]:
        """The name of the folder for each time, in ascending order."""
        names = sorted(name for name in self.entries("") if _TIME.fullmatch(name))
        return dict(sorted((float(name), name) for name in names))

    def entries(self, folder: str) -> set[str]:
        """The names of the files and folders that any subdomain has in this folder."""
        holders = [root / folder for roots in self.folder_sets for root in roots]
        return {path.name.removesuffix(".gz") for holder in holders if holder.is_dir() for path in holder.iterdir()}

    def has(self, name: str) -> bool:
        """Whether every subdomain has this file, such as "100/U"."""
        return bool(self._paths(name))

    def open(self, name: str) -> list[FoamFile]:
        """Each subdomain's file of this name."""
        paths = self._paths(name)
        if not paths:
            absent = next(root / name for root in self.folder_sets[0] if not find(root, name))
            raise FileNotFoundError(f"{absent} is missing. Copy the whole OpenFOAM case.")

        parts = [part for path in paths for part in open_parts(path, self.case)]
        if len(parts) != self.subdomains:
            raise DamagedCaseError(
                f"{paths[0]} is incomplete: only {len(parts)} of {self.subdomains} processors' parts were found. "
                "Copy the whole case, with all its folders processors*."
            )
        return parts

    def _paths(self, name: str) -> list[Path]:
        for roots in self.folder_sets:
            paths = [path for root in roots if (path := find(root, name))]
            if len(paths) == len(roots):
                return paths
        return []


def storages(case: Path) -> list[Storage]:
    """The undecomposed case, and then each decomposition of it."""
    separate: dict[int, Path] = {}
    collated: defaultdict[int, dict[int, Path]] = defaultdict(dict)
    for folder in filter(Path.is_dir, sorted(case.glob("processor*"))):
        if match := _PROCESSOR.fullmatch(folder.name):
            separate[int(match[1])] = folder
        elif match := _COLLATED.fullmatch(folder.name):
            count = int(match[1]) if match[1] else _subdomains_in(folder, case)
            collated[count][int(match[2] or 0)] = folder

    folder_sets = defaultdict(list)
    for count, folders in [*collated.items(), (len(separate), separate)]:
        if count:
            folder_sets[count].append(tuple(folders[first] for first in sorted(folders)))
    decompositions = [Storage(case, count, tuple(sets)) for count, sets in folder_sets.items()]
    return [Storage(case, 1, ((case,),)), *decompositions]


def _subdomains_in(folder: Path, case: Path) -> int:
    """OpenFOAM 5 and v1712 leave the number of processors out of the folder's name."""
    boundary = next(folder.glob("constant/**/boundary*"), None)
    return len(open_parts(boundary, case)) if boundary else 0


def whole_case(folder: Path) -> Path:
    """The case itself, if this is the folder of one of its processors."""
    absolute = Path(os.path.abspath(folder))
    is_subdomain = _PROCESSOR.fullmatch(absolute.name) or _COLLATED.fullmatch(absolute.name)
    return absolute.parent if is_subdomain else folder
