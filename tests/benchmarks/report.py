"""Run sections of the benchmark, and write their tables and targets."""

import inspect
import platform
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from importlib import import_module, metadata
from pathlib import Path

import pandas as pd

from openmix.core import checks, parallel
from openmix.core.files import atomic
from openmix.kernel.lanes import processor, register

from . import SECTIONS
from .section import NotRunError, Settings, Target


def run(sections: str | Sequence[str], settings: Settings, output: str) -> str:
    """The report on these sections: "all", a list, or names with commas between.

    It is written to `report.txt` in the folder `output` after each section, so a failure loses no earlier one.
    """
    parts = [_machine()]
    targets: list[Target] = []
    report = ""

    for name in chosen(sections):
        measure = import_module(f"{__package__}.{name}").measure
        parts.append(f"== {name} ==\n{inspect.getdoc(measure)}")
        try:
            result = measure(settings)
        except (ImportError, NotRunError) as error:
            parts.append(f"NOT RUN, so its targets are not listed. {error}")
        else:
            parts += [f"{title}\n{_text(table)}" for title, table in result.tables.items()]
            targets += result.targets

        report = "\n\n".join([*parts, _verdicts(targets)]) + "\n"
        with atomic(Path(output) / "report.txt") as scratch:
            scratch.write_text(report, "utf-8")
    return report


def chosen(sections: str | Sequence[str]) -> list[str]:
    """The sections' names, checked before anything runs."""
    if sections == "all":
        return SECTIONS

    names = sections.split(",") if isinstance(sections, str) else sections
    return [checks.choice("A section", str(name).strip(), SECTIONS) for name in names]


def _machine() -> str:
    _, name, _ = processor()
    bits, _ = register()

    software = [f"Python {platform.python_version()}"]
    for library in ("numpy", "numba", "jax", "numbacs", "vtk"):
        with suppress(metadata.PackageNotFoundError):
            software.append(f"{library} {metadata.version(library)}")
    return f"{name}, {bits}-bit vectors, {parallel.threads()} threads; {', '.join(software)}"


def _verdicts(targets: list[Target]) -> str:
    if not targets:
        return "== targets ==\nNone."
    table = pd.DataFrame([asdict(target) for target in targets]).set_index("name").rename_axis(None)
    return f"== targets ==\n{_text(table)}"


def _text(table: pd.DataFrame) -> str:
    return table.to_string(float_format="{:.3g}".format)
