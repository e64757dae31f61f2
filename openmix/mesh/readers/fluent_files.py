"""Pair Fluent's case and data files. Autosave writes `elbow-2-00050.dat.h5` beside `elbow-2.cas.h5`."""

import gzip
import re
import zlib
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

import numpy as np

from ...core import checks

_NAME = re.compile(r"(?P<stem>.*)\.(?P<kind>cas|dat)(?P<packing>\.h5|\.gz)?", re.IGNORECASE)
_NUMBERED = re.compile(r"(.*)[-_](\d+(?:\.\d+)?(?:e[-+]?\d+)?)")
_FLOW_TIME = re.compile(r"\(flow-time (-?[\d.]+(?:e[-+]?\d+)?)\)")
_SETTINGS_BYTES = 4_000_000  # a legacy file has its variables within this many bytes of its start; about 1 MB is usual


@dataclass(frozen=True)
class FluentFiles:
    case: Path
    data: list[Path]
    times: list[float]  # of each data file; empty if there is one, and it gives none
    counts_iterations: bool


def is_fluent(path: Path) -> bool:
    """By its name. Other programs also write `.dat`, but do not start it with a bracket."""
    name = _NAME.fullmatch(path.name)
    if name is None:
        return False
    return name["kind"].lower() == "cas" or _is_hdf5(path) or settings_of(path, 100).lstrip().startswith("(")


def find_files(path: Path) -> FluentFiles:
    """A data file with its case, or a case with all its data files."""
    if _parts(path)["kind"].lower() == "dat":
        case = _case_of(path)
        if case is None:
            name = _declared_case(path) or _parts(path)["stem"] + (".cas.h5" if _is_hdf5(path) else ".cas")
            raise FileNotFoundError(f"{path} has no mesh: that is in {name}. Put it in the same folder.")
        time = _flow_time(path)
        return FluentFiles(case, [path], [time] if time else [], counts_iterations=False)

    data = _data_of(path)
    times = [_flow_time(file) for file in data]
    if len(data) == 1:
        return FluentFiles(path, data, times if times[0] else [], counts_iterations=False)
    if len(set(times)) == len(times):
        return FluentFiles(path, data, times, counts_iterations=False)

    numbers = [_number(file, path) for file in data]
    if None not in numbers:
        is_transient = "(rp-unsteady? . #t)" in settings_of(path)
        return FluentFiles(path, data, [number or 0 for number in numbers], counts_iterations=not is_transient)

    chosen = data[numbers.index(None)]
    checks.warn(
        f"{path} has the data files {[file.name for file in data]}, and their order is unknown. {chosen.name} is read. "
        "To choose, pass a data file in place of the case."
    )
    return FluentFiles(path, [chosen], [], counts_iterations=False)


def settings_of(path: Path, size: int = _SETTINGS_BYTES) -> str:
    """The solver's variables in a case or data file, as Scheme text; "" if they cannot be read."""
    if _is_hdf5(path):
        return _hdf5_text(path, "Rampant Variables", "Thread Variables", "Data Variables")
    try:
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
            return file.read(size).decode("latin-1")
    except (OSError, EOFError, zlib.error):
        return ""  # the reader reports the damage


def _parts(path: Path) -> re.Match[str]:
    parts = _NAME.fullmatch(path.name)
    assert parts is not None
    return parts


def _is_hdf5(path: Path) -> bool:
    return path.suffix.lower() == ".h5"


def _beside(path: Path, kind: str) -> list[Path]:
    """The case or data files in the same folder and format."""
    names = [(file, _NAME.fullmatch(file.name)) for file in sorted(path.parent.iterdir())]
    return [file for file, name in names if name and name["kind"].lower() == kind and _is_hdf5(file) == _is_hdf5(path)]


def _case_of(data: Path) -> Path | None:
    """The case with the same name; or else the one that the data file names; or else that without its numbers."""
    cases = {_parts(case)["stem"]: case for case in reversed(_beside(data, "cas"))}
    stem = _parts(data)["stem"]
    if stem in cases:
        return cases[stem]

    declared = _NAME.fullmatch(_declared_case(data))
    if declared and declared["stem"] in cases:
        return cases[declared["stem"]]
    while stem not in cases and (numbered := _NUMBERED.fullmatch(stem)):
        stem = numbered[1]
    return cases.get(stem)


def _data_of(case: Path) -> list[Path]:
    stem = _parts(case)["stem"]
    by_stem = {_parts(file)["stem"]: file for file in reversed(_beside(case, "dat")) if is_fluent(file)}
    own = [file for file in sorted(by_stem.values()) if (found := _case_of(file)) and _parts(found)["stem"] == stem]
    if not own:
        name = stem + (".dat.h5" if _is_hdf5(case) else ".dat")
        raise FileNotFoundError(f"{case} has no velocity: that is in {name}. Put it in the same folder.")
    return [file for file in own if _parts(file)["stem"] == stem or _number(file, case) is not None] or own


def _number(data: Path, case: Path) -> float | None:
    """The iteration, time step or time that autosave appended to the case's name."""
    stem = _parts(data)["stem"]
    numbered = _NUMBERED.fullmatch(stem)
    return float(numbered[2]) if numbered and stem != _parts(case)["stem"] else None


def _flow_time(data: Path) -> float:
    found = _FLOW_TIME.search(settings_of(data))
    return float(found[1]) if found else 0.0


def _declared_case(data: Path) -> str:
    return PureWindowsPath(_hdf5_text(data, "Case File").strip('"\0 \n')).name if _is_hdf5(data) else ""


def _hdf5_text(path: Path, *names: str) -> str:
    try:
        import h5py

        with h5py.File(path, locking=False) as file:
            stored = [file[f"settings/{name}"][()] for name in names if f"settings/{name}" in file]
    except (ImportError, OSError):
        return ""  # the reader reports the damage
    return "".join(bytes(np.ravel(text)[0]).decode("utf-8", "replace") for text in stored)
