"""The sweep folders that each release recorded still open, and keep their points."""

import shutil

import pytest

from . import cases, record
from .compare import assert_matches

pytestmark = pytest.mark.filterwarnings("ignore::openmix.MixingWarning")  # the grids are far too coarse

RECORDED = {commit: release["sweeps"] for commit, release in record.releases().items() if "sweeps" in release}


def points(folder):
    return {path.name: path.read_bytes() for path in folder.glob("points/*.nc")}


def copied(commit, name, tmp_path):
    return shutil.copytree(record.stored_sweep(commit, name), tmp_path / "sweep")


@pytest.mark.parametrize("name", cases.SWEEPS)
@pytest.mark.parametrize("commit", RECORDED)
def test_a_folder_gives_the_released_values_and_keeps_its_points(commit, name, tmp_path):
    folder = copied(commit, name, tmp_path)
    before = points(folder)
    assert len(before) == 2

    assert_matches(cases.SWEEPS[name](folder), RECORDED[commit][name], rel=1e-6)
    assert before.items() <= points(folder).items()


@pytest.mark.parametrize("was_killed", [False, True], ids=["finished", "killed"])
@pytest.mark.parametrize("name", ["paper", "formula"])  # nothing says that a Python function is still the same
@pytest.mark.parametrize("commit", RECORDED)
def test_a_formulas_points_are_not_computed_again(commit, name, was_killed, tmp_path):
    folder = copied(commit, name, tmp_path)
    before = points(folder)
    if was_killed:
        (folder / "sweep.nc").unlink()
        (folder / "sweep.csv").unlink()

    assert_matches(cases.SWEEPS[name](folder), RECORDED[commit][name], rel=1e-9)
    assert list(points(folder).keys() - before.keys()) == []
