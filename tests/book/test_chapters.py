"""The chapters' sources: they show their work, and those on the method need only the package."""

import importlib.metadata
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
CHAPTERS = sorted((ROOT / "book").glob("*.md"))
METHOD = ["transfer-operators", "flux", "measures", "organizers"]

CELL = re.compile(r"^```\{code-cell\}.*?\n(.*?)^```", re.MULTILINE | re.DOTALL)
OPTIONS = re.compile(r"\A(---\n.*?\n---\n|(:[^\n]*\n)+)", re.DOTALL)


def cells(path):
    """The code of each cell."""
    return [OPTIONS.sub("", cell) for cell in CELL.findall(path.read_text("utf-8"))]


def required_by(requirements):
    """The distributions that installing these brings, with no extras."""
    found = set()
    waiting = list(requirements)
    while waiting:
        requirement = Requirement(waiting.pop())
        name = canonicalize_name(requirement.name)
        applies = requirement.marker is None or requirement.marker.evaluate({"extra": ""})
        if applies and name not in found:
            found.add(name)
            waiting += importlib.metadata.requires(name) or []
    return found


@pytest.fixture(scope="module")
def not_installed():
    """The modules that are here, but that a plain install of the package lacks."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    installed = required_by(project["dependencies"]) | {"openmix"}
    return [
        module
        for module, distributions in importlib.metadata.packages_distributions().items()
        if installed.isdisjoint(map(canonicalize_name, distributions)) and module not in sys.stdlib_module_names
    ]


@pytest.mark.parametrize("name", METHOD)
def test_a_method_chapter_runs_with_the_package_alone(name, not_installed, tmp_path):
    assert {"yaml", "IPython", "jinja2"} <= set(not_installed)
    code = cells(ROOT / "book" / f"{name}.md")
    assert any("assert " in cell for cell in code), "it should check the package against its own result"

    # None in sys.modules makes an import fail. Only openmix.book knows where a checkout is.
    preamble = f"""
import sys
sys.modules.update(dict.fromkeys({[*not_installed, "openmix.book"]}))
import matplotlib
matplotlib.use("Agg")
"""
    script = tmp_path / "chapter.py"
    script.write_text("\n".join([preamble, *code]), "utf-8")
    run = subprocess.run([sys.executable, "-X", "utf8", script], cwd=tmp_path, capture_output=True, encoding="utf-8")
    assert run.returncode == 0, run.stderr


def test_few_cells_leave_their_work_to_the_book():
    calls = re.compile(r"\bbook\.(?!size\(|case\()")
    found = [path.name for path in CHAPTERS for cell in cells(path) if calls.search(cell)]
    assert 0 < len(found) <= 10, found


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)
def test_code_is_at_most_79_columns(path):
    assert [line for cell in cells(path) for line in cell.splitlines() if len(line) > 79] == []


def test_the_layout_page_names_files_that_exist():
    page = (ROOT / "book" / "layout.md").read_text("utf-8")
    paths = set(re.findall(r"`(\w+/[\w/.]*)`", page)) - {"tests/"}
    assert paths and [path for path in paths if not (ROOT / "openmix" / path).exists()] == []
