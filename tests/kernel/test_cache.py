"""Kernels on disk survive races and damage."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

from openmix.kernel.mover import _loaded, mover
from openmix.kernel.recipe import Expressions, Recipe

SCRIPT = """
import numpy as np, openmix as om
from tests.benchmarks import plain
points = np.random.default_rng(0).random((100, 2)) * [2, 1]
assert abs(om.double_gyre().advect(points) - plain.advect(plain.double_gyre(), points)).max() < 1e-9
"""


def started(**environment):
    return subprocess.Popen([sys.executable, "-c", SCRIPT], cwd=Path(__file__).parents[2], env=os.environ | environment)


def test_runs_where_the_cache_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    assert started(OPENMIX_CACHE=str(tmp_path / "file" / "cache")).wait() == 0


def files(folder):
    """Each with its inode, which changes when the file is written again."""
    return {path: path.stat().st_ino for path in folder.rglob("*") if path.is_file()}


def test_the_cache_survives_a_race_and_mends_itself(tmp_path):
    folders = {"OPENMIX_CACHE": str(tmp_path / "Klünker's 流れ"), "NUMBA_CACHE_DIR": str(tmp_path / "nümba cache")}
    racers = [started(**folders) for _ in range(2)]
    assert [process.wait() for process in racers] == [0, 0]
    assert {path.suffix for path in files(tmp_path)} == {".openmix"}
    assert max(len(str(path.relative_to(tmp_path))) for path in files(tmp_path)) < 60

    halves = {path: path.read_bytes()[: path.stat().st_size // 2] for path in files(tmp_path)}
    for path, half in halves.items():
        path.write_bytes(half)
    assert started(**folders).wait() == 0
    assert all(path.read_bytes() != half for path, half in halves.items())

    mended = files(tmp_path)
    assert started(**folders).wait() == 0
    assert files(tmp_path) == mended  # nothing was compiled again


@pytest.mark.parametrize(
    "damage",
    [lambda text: text[: text.index(b"        advance(")], lambda text: text.replace(b"0.25", b"0.75")],
    ids=["cut between lines", "a digit changed"],
)
def test_a_damaged_module_that_still_runs_is_not_used(damage, tmp_path, monkeypatch):
    def moved():
        _loaded.cache_clear()
        points = np.zeros((2, 1))
        given = Expressions((sp.Rational(1, 4), sp.S.Zero), sp.S.Zero, ())
        recipe = Recipe(given.fingerprint(), lambda: given, ((0.0, 1.0), (0.0, 1.0)), "none")
        mover(recipe, [], np.array([0.0, 1.0]))(points)
        return points[0, 0]

    monkeypatch.setenv("OPENMIX_CACHE", str(tmp_path))
    assert moved() == pytest.approx(0.25)

    (module,) = [path for path in tmp_path.iterdir() if b"def coefficients(" in path.read_bytes()]
    whole = module.read_bytes()
    assert damage(whole) != whole and compile(damage(whole).partition(b"\n")[2], module, "exec")
    module.write_bytes(damage(whole))

    assert moved() == pytest.approx(0.25)
    assert module.read_bytes() == whole
