"""The command `openmix`."""

import argparse
import csv
import json
import logging
import math
import os
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from ..core import extras
from ..core.files import atomic, shipped
from ..core.types import Attrs
from ..core.version import __version__
from .page import page, warnings_of

if TYPE_CHECKING:
    from nbformat import NotebookNode

_GRID_SUFFIXES = (".nc", ".nc4", ".csv", ".npz", ".parquet", ".vec")
_MESH_OPTIONS = ("feed", "spot", "diffusivity", "period", "time", "copies", "density")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"openmix: {message}. See openmix report --help.\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="openmix", description="How well does a mixer mix?")
    report = parser.add_subparsers(required=True, metavar="report").add_parser(
        "report",
        help="analyse a case, and write a page about it",
        description="Analyse a case. The output folder gets index.html, results.json and files for ParaView.",
        epilog="example: openmix report tank --feed dose=1 --diffusivity 1e-9 --output report",
    )
    for each in (parser, report):
        each.add_argument("--version", action="version", version=f"openmix {__version__}")
    add = report.add_argument
    add("case", metavar="CASE", help="an OpenFOAM folder, a CFD file, or a file of velocities on a grid")
    add(
        "--feed",
        action="append",
        help="INLET=CONCENTRATION, which may be repeated; or an inequality in metres, such as 'x > 0'. By default the "
        "dye enters by the smallest inlet, or fills half of the only one, or half of a closed vessel",
    )
    add("--spot", nargs="+", metavar="M", help="or a round spot of dye: X Y Z RADIUS, in metres")
    add("--diffusivity", type=float, metavar="D", help="the molecular one, in m^2/s (default for a mesh: 1e-9)")
    add("--period", type=float, metavar="S", help="of a pulsed case, in seconds")
    add("--time", type=float, metavar="S", help="the snapshot to read (default: the latest)")
    add("--copies", type=int, metavar="N", help="mixers in a row (default: as many as mix the feed, up to 12)")
    add("--density", type=float, metavar="RHO", help="in kg/m^3, for a pressure drop in Pa")
    add("--grid", action="store_true", help=f"read velocities on a grid, as for {', '.join(_GRID_SUFFIXES)} files")
    add("--output", default="report", metavar="FOLDER", help="(default: report)")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = _parser().parse_args(arguments)
    try:
        print(_report(vars(options)))
    except (OSError, ValueError, ImportError) as error:
        print("openmix:", *str(error).split(), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _report(options: Attrs) -> Path:
    case, folder = (Path(options[name]).expanduser() for name in ("case", "output"))
    if not case.exists():
        raise FileNotFoundError(f"{str(case)!r} is no file or folder. Check the name and the working folder.")
    is_grid = options["grid"] or case.suffix.lower() in _GRID_SUFFIXES
    given = {name: options[name] for name in _MESH_OPTIONS if options[name] is not None}
    if "feed" in given:
        given["feed"] = _feed(given["feed"])
    if "spot" in given:
        given["spot"] = " ".join(given["spot"]).replace(",", " ").split()
    given |= {"data" if is_grid else "mesh": str(case.absolute() if is_grid else case), "output": str(folder)}
    with atomic(folder / "index.html") as scratch:  # a folder that cannot be written fails before the work
        notebook = _executed("run.ipynb" if is_grid else "report.ipynb", given)
        scratch.write_text(page(notebook, f"How well does {case.resolve().name} mix?"), "utf-8")

    results = _measures(folder) if is_grid else json.loads((folder / "results.json").read_text("utf-8"))
    with atomic(folder / "results.json") as scratch:
        scratch.write_text(json.dumps(results | {"warnings": warnings_of(notebook)}, indent=2), "utf-8")
    return folder / "index.html"


def _feed(texts: list[str]) -> str | dict[str, float]:
    """A number by inlet, or one inequality."""
    if len(texts) == 1 and {"<", ">"} & set(texts[0]) and not _is_by_inlet(texts[0]):
        return texts[0]
    for text in texts:
        if not _is_by_inlet(text):
            raise ValueError(f"--feed is {text!r}. Give INLET=CONCENTRATION, as in dose=1, or an inequality: 'x > 0'.")
    return {text.rpartition("=")[0]: float(text.rpartition("=")[2]) for text in texts}


def _is_by_inlet(text: str) -> bool:
    name, _, value = text.rpartition("=")
    is_comparison = name.endswith(("<", ">")) and name.count("<") != name.count(">")
    try:
        return math.isfinite(float(value)) and bool(name) and not is_comparison
    except ValueError:
        return False


def _executed(name: str, parameters: Attrs) -> "NotebookNode":
    with extras.needed("report", "The report"):
        import ipykernel  # noqa: F401  (the kernel is another process, whose failure would say little)
        import papermill
        from nbclient.exceptions import DeadKernelError

    os.environ |= {"JUPYTER_PREFER_ENV_PATH": "1", "OPENMIX_PROGRESS": "off"}  # this environment's own kernel
    logging.getLogger("papermill").setLevel(logging.ERROR)  # the notebook itself refuses unknown parameters
    with tempfile.TemporaryDirectory() as scratch:
        try:
            return papermill.execute_notebook(
                shipped("notebooks") / name,
                Path(scratch, name),
                parameters,
                progress_bar=sys.stderr.isatty(),
                extra_arguments=["--IPKernelApp.log_level=ERROR"],
            )
        except papermill.PapermillExecutionError as error:
            raise ValueError(error.evalue) from None
        except DeadKernelError:
            raise OSError("The computation was killed, perhaps for lack of memory.") from None


def _measures(folder: Path) -> Attrs:
    """What `run.ipynb` stored. JSON has no NaN or infinity, so those are null."""
    with (folder / "measures.csv").open(encoding="utf-8") as table:
        row = {name: float(value or "nan") for name, value in next(csv.DictReader(table)).items()}
    return {name: value if math.isfinite(value) else None for name, value in row.items()}
