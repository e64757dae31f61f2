"""Tecplot's ASCII format, which TSI Insight, PIVlab, DaVis and many solvers write.

A list of VARIABLES is followed by zones. Each has a header of KEY=value pairs and then its numbers, a point at a time
or a variable at a time, with line breaks anywhere.
"""

import itertools
import math
import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .dialects import pulse_interval, require_rows
from .names import split_label
from .table import BLANK, NUMBER, Table

_HEADER_LINES = 200
_MOST_VALUES = 200_000_000
_CORNERS = {"LINESEG": 2, "TRIANGLE": 3, "QUADRILATERAL": 4, "TETRAHEDRON": 4, "BRICK": 8}
_QUOTED = re.compile(r'"[^"]*"')
_VARIABLES = re.compile(r"\bVARIABLES\s*=", re.IGNORECASE)
_ZONE = re.compile(r"\bZONE\b", re.IGNORECASE)
_KEYWORD = re.compile(r"\b(?:ZONE|TITLE|FILETYPE|DATASETAUXDATA|VARAUXDATA|TEXT|GEOMETRY)\b|\b[IJK]\s*=", re.IGNORECASE)
_SETTING = re.compile(r'(\w+)\s*=\s*("[^"]*"|\([^)]*\)|[^\s,;]+(?:,\d+)?)')
_STARTS_WITH_NUMBER = re.compile(r'[\s"]*(?:[-+]?\.?\d|[-+]?nan\b|[-+]?inf\b)', re.IGNORECASE)
_NUMBER_IN_TITLE = re.compile(r"\s*(?:t(?:ime)?\s*=\s*)([-+]?[\d.]+(?:e[-+]?\d+)?)\s*s?\s*", re.IGNORECASE)


@dataclass
class _TecplotZone:
    header: str = ""
    lines: dict[int, str] = field(default_factory=dict)

    @property
    def settings(self) -> dict[str, str]:
        start = _ZONE.search(_masked(self.header))
        pairs = _SETTING.findall(self.header[start.end() if start else 0 :])
        return {key.upper(): value.strip('"') for key, value in pairs}


def is_tecplot(lines: dict[int, str]) -> bool:
    top = itertools.islice(lines.values(), _HEADER_LINES)
    return any(re.match(r"\s*(?:TITLE\s*=.*)?VARIABLES\s*=", line, re.IGNORECASE) for line in top)


def read(lines: dict[int, str], where: str) -> Table:
    """All zones as one table, with a column of their times, or else of their numbers."""
    zones = _zones(lines)
    labels = _variables(zones[0].header)
    if not labels or not zones[0].lines:
        raise ValueError(f"{where} is Tecplot with no variables or no values. It is empty or truncated; copy it again.")

    parts: list[pd.DataFrame] = []
    for zone in zones:
        parts.append(_cells(zone, len(labels), parts, where))

    times = [_time(zone) for zone in zones]
    comments = "\n".join(line for line in itertools.islice(lines.values(), _HEADER_LINES) if line.startswith("#"))
    labels = [_with_commented_unit(label, comments) for label in labels]

    # Tecplot writes SOLUTIONTIME=0 into every zone that has no time.
    has_times = None not in times and (len(zones) == 1 or len(set(times)) > 1)
    has_times = has_times and not any(split_label(label)[0].lower() in ("time", "solutiontime") for label in labels)
    if has_times:
        parts = [part.assign(time=time) for part, time in zip(parts, times, strict=True)]
        labels.append("SOLUTIONTIME")
    elif len(zones) > 1:
        parts = [part.assign(zone=number) for number, part in enumerate(parts)]
        labels.append("zone number")
    cells = pd.concat(parts).set_axis(range(len(labels)), axis=1)
    pulses = pulse_interval(zones[0].header + comments)
    return Table(where, cells, labels, "Tecplot", solver_time=has_times, pulse_interval=pulses)


def _masked(text: str) -> str:
    """The text with whatever is in quotes blanked out, so that no title is taken for a keyword."""
    return _QUOTED.sub(lambda match: "_" * len(match[0]), text)


def _zones(lines: dict[int, str]) -> list[_TecplotZone]:
    zones = [_TecplotZone()]
    has_variables = False
    for number, line in lines.items():
        if has_variables and _STARTS_WITH_NUMBER.match(line) and "=" not in line:
            zones[-1].lines[number] = line
        elif line.lstrip().startswith("#"):
            continue
        elif not zones[-1].lines:
            zones[-1].header += f"{line}\n"
            has_variables = has_variables or _VARIABLES.search(line) is not None
        elif _KEYWORD.match(line.strip(' \t"')) or _VARIABLES.match(line.strip()):
            zones.append(_TecplotZone(f"{line}\n"))
        else:
            zones[-1].lines[number] = line  # a damaged row, which is reported by its number
    return [zone for zone in zones if zone is zones[0] or _ZONE.search(_masked(zone.header))]


def _variables(header: str) -> list[str]:
    start = _VARIABLES.search(header)
    if start is None:
        return []
    rest = header[start.end() :]
    end = _KEYWORD.search(_masked(rest))
    listed = rest[: end.start() if end else None]
    words = re.findall(r""""([^"]*)"|'([^']*)'|([^\s,;"\[(]+(?:\s*[\[(][^\])]*[\])])?)""", listed)
    return ["".join(word).strip() for word in words]


def _with_commented_unit(label: str, comments: str) -> str:
    """PIVlab gives its units only in a comment, as "# x [m] y [m] u [m/s] v [m/s]"."""
    commented = re.search(rf"(?<!\w){re.escape(label)}\s*\[[^\]]*\]", comments, re.IGNORECASE)
    return commented[0] if commented and not split_label(label)[1] else label


def _time(zone: _TecplotZone) -> float | None:
    settings = zone.settings
    titled = _NUMBER_IN_TITLE.fullmatch(settings.get("T", ""))
    text = settings.get("SOLUTIONTIME", titled[1] if titled else None)
    if text is None:
        return None
    return float(pd.to_numeric(text.lower().replace(",", ".").replace("d", "e"), errors="coerce"))


def _cells(zone: _TecplotZone, width: int, earlier: list[pd.DataFrame], where: str) -> pd.DataFrame:
    settings = zone.settings
    if "CELLCENTERED" in settings.get("VARLOCATION", "").upper():
        raise ValueError(f"{where} is Tecplot with cell-centred variables. Export the values at the nodes.")
    shared = _shared(settings.get("VARSHARELIST", ""), earlier, where)
    own = [column for column in range(width) if column not in shared]
    values, line_numbers = _values(zone, where)

    nodes = settings.get("NODES", settings.get("N"))  # a finite-element zone, whose cells follow its nodes
    sizes = [nodes] if nodes else [settings[key] for key in "IJK" if key in settings]
    sizes = [size.partition(",")[0] for size in sizes]
    if not own or not all(size.isdecimal() for size in sizes):
        raise ValueError(f"{where} has a damaged Tecplot header: {zone.header.strip()[-80:]!r}. Export it again.")
    count = math.prod(map(int, sizes)) if sizes else len(values) // len(own)
    require_rows(where, len(values) // len(own), max(count, 1))

    packing = settings.get("DATAPACKING", settings.get("F", "")).upper()
    is_a_row_to_a_line = len(values) == len(own) * len(zone.lines)
    by_variable = "BLOCK" in packing or (not packing and not is_a_row_to_a_line and bool(sizes))
    if not nodes and is_a_row_to_a_line and not by_variable:
        count = len(zone.lines)
    corners = _corner_count(settings) if nodes else 0
    if corners is not None and len(values) != count * len(own) + corners:
        raise ValueError(
            f"{where} has {len(values):,} values in the zone from line {line_numbers[0]}, which do not make whole rows "
            f"of its {len(own)} variables. It is truncated or damaged; export it again."
        )

    used = np.arange(count * len(own))
    order = used.reshape(len(own), count).T if by_variable else used.reshape(count, len(own))
    cells = pd.DataFrame(values[order], index=line_numbers[order[:, 0]], columns=own)
    for column, source in shared.items():
        if column >= width or len(source) != count:
            raise ValueError(f"{where} shares variables between Tecplot zones that do not match. Export it again.")
        cells[column] = source[column].to_numpy()
    return cells[list(range(width))]


def _corner_count(settings: dict[str, str]) -> int | None:
    """How many numbers a finite-element zone has for its cells, if that is known."""
    shape = settings.get("ZONETYPE", settings.get("ET", "")).upper().removeprefix("FE")
    elements = settings.get("ELEMENTS", settings.get("E", ""))
    if shape not in _CORNERS or not elements.isdecimal() or "CONNECTIVITYSHAREZONE" in settings or "D" in settings:
        return None
    return int(elements) * _CORNERS[shape]


def _shared(listed: str, earlier: list[pd.DataFrame], where: str) -> dict[int, pd.DataFrame]:
    """The zone that each shared variable comes from, after a list such as ([1-2,4]=1). The default is the last."""
    shared: dict[int, pd.DataFrame] = {}
    for ranges, zone in re.findall(r"\[([^\]]*)\]\s*(?:=\s*(\d+))?", listed):
        number = int(zone or len(earlier))
        if not 1 <= number <= len(earlier):
            raise ValueError(f"{where} shares variables with a Tecplot zone that it lacks. Export it again.")
        for first, last in re.findall(r"(\d{1,4})(?:\s*-\s*(\d{1,4}))?", ranges):
            shared |= dict.fromkeys(range(int(first) - 1, int(last or first)), earlier[number - 1])
    return shared


def _values(zone: _TecplotZone, where: str) -> tuple[np.ndarray, np.ndarray]:
    """A zone's values in order, as floats or else as text, and the line of each."""
    lines = [line.replace('"', " ").replace(";", " ") for line in zone.lines.values()]
    sample = " ".join(lines[:_HEADER_LINES]).split()
    has_decimal_commas = not any("." in word or word.endswith(",") or word.count(",") > 1 for word in sample)
    if not has_decimal_commas:
        lines = [line.replace(",", " ") for line in lines]
    words = " ".join(lines).split()
    counts = np.array([len(line.split()) for line in lines], int)
    line_numbers = np.array(list(zone.lines), int).repeat(counts)

    try:
        return np.array(words, float), line_numbers
    except ValueError:
        pass

    # "12*0.5" stands for twelve values of 0.5.
    repeats = []
    for position, word in enumerate(words):
        times, star, value = word.partition("*")
        is_repeat = bool(star) and times.isdecimal() and bool(NUMBER.fullmatch(value) or BLANK.fullmatch(value))
        repeats.append(int(times) if is_repeat else 1)
        words[position] = value if is_repeat else word
    if sum(repeats) > _MOST_VALUES:
        raise ValueError(f"{where} repeats to over {_MOST_VALUES:,} values, the limit for Tecplot. Use NetCDF.")
    return np.array(words, object).repeat(repeats), line_numbers.repeat(repeats)
