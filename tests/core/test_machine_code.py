"""Cached machine code is run only if it is intact, and was compiled from the present source."""

import os
import subprocess
import sys

import pytest

MAIN = """
from openmix.core.parallel import jit
from . import helper
from .constants import OFFSETS

@jit
def total(x):
    return helper.scaled(x) + sum([OFFSETS[k] for k in range(1)])
"""
HELPER = "from openmix.core.parallel import jit\n@jit\ndef scaled(x):\n    return {} * x\n"
REPORT = "print(total(1), len(total.stats.cache_hits))"


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "sums"
    folder.mkdir()
    (folder / "main.py").write_text(MAIN)
    (folder / "helper.py").write_text(HELPER.format(2))
    (folder / "constants.py").write_text("OFFSETS = (100,)")
    return folder


def total_and_hits(package, before_the_call="pass"):
    """In a new process."""
    command = [sys.executable, "-B", "-c", f"from sums.main import total; {before_the_call}; {REPORT}"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(package.parent / "cache")}
    return subprocess.check_output(command, cwd=package.parent, env=environment, text=True).split()


def test_a_change_in_a_helper_or_a_constant_is_noticed_and_no_other(package):
    assert total_and_hits(package) == ["102", "0"]

    (package / "constants.py").write_text("OFFSETS = (100,)\nUNUSED = 1")
    assert total_and_hits(package) == ["102", "1"]

    (package / "helper.py").write_text(HELPER.format(30))
    assert total_and_hits(package) == ["130", "0"]

    (package / "constants.py").write_text("OFFSETS = (500,)")
    assert total_and_hits(package) == ["530", "0"]


@pytest.mark.skipif(os.name == "nt", reason="Windows has no limit on the size of a process's files")
def test_old_code_is_not_run_after_a_write_that_failed(package):
    assert total_and_hits(package) == ["102", "0"]

    # As on a nearly full disk, a small index could be written, and the machine code could not.
    (package / "main.py").write_text(MAIN.replace(" + ", " - "))
    nearly_full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))"
    assert total_and_hits(package, nearly_full) == ["-98", "0"]
    assert total_and_hits(package) == ["-98", "0"]


def test_code_that_was_imported_before_an_edit_is_not_stored_as_the_edited_code(package):
    edit = f"import pathlib; pathlib.Path('sums/helper.py').write_text({HELPER.format(30)!r})"
    assert total_and_hits(package, edit) == ["102", "0"]
    assert total_and_hits(package) == ["130", "0"]
