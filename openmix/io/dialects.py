"""What programs say above their tables. A new program is one more entry in `DIALECTS`."""

import math
import re
from dataclasses import dataclass, replace

import pandas as pd

from . import units
from .names import role_of, split_label
from .table import Table


@dataclass(frozen=True)
class Dialect:
    """Regular expressions that are looked for, in any letter case, in the lines above the data."""

    program: str
    signature: str
    size: str = ""  # its groups multiply to the number of rows
    length_unit: str = ""  # its group is the unit of the positions that state none
    own_columns: str = ""  # with no row of names they are x, y, u, v, and its groups are the units of x, y and u
    zero_is_invalid: bool = False


_DAVIS_AXIS = r'"+[^"]*"+[\s,;]+"+([^"]*)"+[\s,;]*'  # a quantity and its unit, each in quotes

DIALECTS = (
    Dialect(
        "DaVis",
        signature=r"#DaVis",
        size=r"#DaVis.*?vector\W+\d+\W+(\d+)\W+(\d+)",
        own_columns=r"#DaVis.*?vector[^\"]*" + 2 * _DAVIS_AXIS + f"(?:{_DAVIS_AXIS})+",  # the last is the velocity's
        zero_is_invalid=True,
    ),
    Dialect(
        "COMSOL",
        signature=r"%\s*(?:Version\W+COMSOL|Length unit)",
        size=r"%\s*Nodes\W+(\d+)",
        length_unit=r"%\s*Length unit[\s:,;\"]+([^\s,;\"]+)",
    ),
    Dialect("Dantec", signature=r">>\*HEADER\*<<|DSExport", size=r"GridSize\W+Width=(\d+)\W+Height=(\d+)"),
    Dialect("PIVlab", signature=r"PIVlab"),
    Dialect("OpenPIV", signature=r"^# ?x\W+y\W+u\W+v\W+(?:\w+\W+)?mask"),
    Dialect("CFD-Post", signature=r"^\[Data\]"),
)

_FLAGS = re.IGNORECASE | re.MULTILINE
_APPENDIX = re.compile(r"\[(?:Faces|Lines)\]", re.IGNORECASE)
_TSI_PULSES = re.compile(r"MicrosecondsPerDeltaT\W+?(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)", re.IGNORECASE)
_WORDED_PULSES = re.compile(
    r"(?:time[ _]?between[ _]?pulses|pulse[ _]?(?:separation|interval))[^\w\n]*?"
    r"(?:[\[(](\w+)[\])][^\w\n]*?)?(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?) *(\w*)",  # the unit is before or after the number
    re.IGNORECASE,
)
_AT_TIME = re.compile(r"(.+?)\s*@\s*t\s*=\s*([-+]?[\d.]+(?:e[-+]?\d+)?)(, .*)?", re.IGNORECASE)


def without_appendix(lines: dict[int, str]) -> dict[int, str]:
    """The lines up to the list of cells that CFD-Post adds below its table."""
    end = next((number for number, line in lines.items() if line[0] == "[" and _APPENDIX.match(line)), None)
    if end is None:
        return lines
    return {number: line for number, line in lines.items() if number < end}


def names_its_own_columns(preamble: str) -> bool:
    """Whether the program's header can take the place of a row of names."""
    return any(dialect.own_columns and re.search(dialect.own_columns, preamble, _FLAGS) for dialect in DIALECTS)


def pulse_interval(header: str) -> float | None:
    """The seconds between the two images of a PIV pair, if a header gives them.

    >>> pulse_interval('MicrosecondsPerDeltaT="500.0"'), pulse_interval("# Time between pulses: 2 ms")
    (0.0005, 0.002)
    """
    if match := _TSI_PULSES.search(header):
        return float(match[1].replace(",", ".")) / 1e6 or None
    match = _WORDED_PULSES.search(header)
    if match and units.kind_of(match[1] or match[3]) == "s":
        return float(match[2].replace(",", ".")) * units.unit(match[1] or match[3], "t").size or None
    return None


def applied(table: Table, preamble: str) -> Table:
    """The table with what its program's header adds, checked against the size that the header states."""
    table = replace(table, pulse_interval=pulse_interval(preamble))
    dialect = next((entry for entry in DIALECTS if re.search(entry.signature, preamble, _FLAGS)), None)
    if dialect is None:
        return table

    def stated(pattern: str) -> tuple[str, ...]:
        match = re.search(pattern, preamble, _FLAGS)
        return match.groups() if match else ()

    if stated(dialect.size):
        require_rows(table.where, len(table.cells), math.prod(map(int, stated(dialect.size))))

    labels = table.labels
    if stated(dialect.own_columns) and not labels:
        labels = _davis_labels(table.cells.shape[1], *stated(dialect.own_columns))
    if stated(dialect.length_unit):
        labels = [_with_length_unit(label, *stated(dialect.length_unit)) for label in labels]
    return replace(table, labels=labels, program=dialect.program, zero_is_invalid=dialect.zero_is_invalid)


def require_rows(where: str, found: int, declared: int) -> None:
    if found < declared:
        raise ValueError(f"{where} is truncated: it has {found:,} of {declared:,} rows. Copy it again.")


def one_time_to_a_row(table: Table) -> Table:
    """COMSOL gives each time its own columns, as in "u (m/s) @ t=0.1". Stack those, beside a column of times."""
    shared = {}
    parameters = set()
    by_time: dict[str, dict[str, int]] = {}
    for number, label in enumerate(table.labels):
        match = _AT_TIME.fullmatch(label)
        if match:
            by_time.setdefault(match[2], {})[match[1]] = number
            parameters.add(match[3])
        else:
            shared[label] = number
    if not by_time:
        return table
    if len(parameters) > 1:
        raise ValueError(f"{table.where} holds a sweep of {len(parameters)} settings. Export one of them.")

    names = list(next(iter(by_time.values())))
    if any(list(columns) != names for columns in by_time.values()):
        raise ValueError(f"{table.where} does not have the columns {names} at every time. Export it again.")
    parts = []
    for time, columns in by_time.items():
        part = table.cells[[*shared.values(), *columns.values()]].assign(time=pd.to_numeric(time, errors="coerce"))
        parts.append(part.set_axis(range(part.shape[1]), axis=1))
    return replace(table, cells=pd.concat(parts), labels=[*shared, *names, "time"], solver_time=True)


def _davis_labels(width: int, x_unit: str, y_unit: str, speed_unit: str) -> list[str]:
    axes = [f"x [{x_unit}]", f"y [{y_unit}]"]
    if width >= 6:  # three components come with a z
        axes.append(f"z [{x_unit}]")
    labels = axes + [f"{part} [{speed_unit}]" for part in "uvw"]
    return (labels + [f"column {number}" for number in range(len(labels), width)])[:width]


def _with_length_unit(label: str, unit: str) -> str:
    name, own_unit = split_label(label)
    if role_of(name) in ("x", "y", "z") and not own_unit:
        return f"{name} [{unit}]"
    return label
