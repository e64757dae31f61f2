"""The sweep folders of the releases resume: their points are used where they are still valid, and only there."""

import shutil
from contextlib import nullcontext
from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import openmix as om
from openmix.flows.mixer import Mixer
from openmix.studies import sweep as sweeps
from openmix.studies import sweep_plan, sweep_point
from openmix.studies.sweep_point import compute

from . import record

RESULTS = ["variance", "mix_norm", "length_scale", "eigenvalue", "outlet"]


@pytest.fixture
def computed(monkeypatch):
    """The parameters of each point that gets computed."""
    seen = []

    def counting(point):
        seen.append(point.parameters)
        return compute(point)

    monkeypatch.setattr(sweeps, "compute", counting)
    return seen


@pytest.fixture
def killed(tmp_path):
    return shutil.copytree(record.STORED / "killed-sweep-v1", tmp_path / "killed")


@pytest.mark.parametrize("was_killed", [False, True])
def test_the_papers_mixer_resumes(tmp_path, computed, was_killed):
    folder = shutil.copytree(record.STORED / "sweep-v1", tmp_path / "sweep")
    old_points = {path: path.read_bytes() for path in folder.glob("points/*.nc")}
    before = xr.load_dataset(folder / "sweep.nc")
    columns = list(pd.read_csv(folder / "sweep.csv"))
    if was_killed:
        (folder / "sweep.nc").unlink()
        (folder / "sweep.csv").unlink()

    after = record.sweep(folder, (0.2, 0.4, 0.6))

    assert computed == [{"epsilon": 0.6}]
    xr.testing.assert_equal(after[RESULTS].sel(epsilon=[0.2, 0.4]), before[RESULTS])
    assert all(path.read_bytes() == content for path, content in old_points.items())
    assert list(pd.read_csv(folder / "sweep.csv")) == [*columns, "coefficient_of_variation", "mean_time"]

    fresh = record.sweep(None)
    xr.testing.assert_allclose(fresh[RESULTS], before[RESULTS])
    np.testing.assert_allclose(after.coefficient_of_variation[:2], fresh.coefficient_of_variation)
    assert after.mean_time.isnull().values.tolist() == [True, True, False]


@pytest.mark.parametrize(("paths", "count"), [("direct", 0), ("interpolated", 1)])
def test_its_paths_were_direct(tmp_path, computed, paths, count):
    folder = shutil.copytree(record.STORED / "sweep-v1", tmp_path / "sweep")
    om.sweep(om.double_gyre(), {"epsilon": [0.2]}, box_size=1 / 8, paths=paths, output=folder)
    assert len(computed) == count


def test_another_source_is_not_taken_for_the_stored_one(tmp_path, computed):
    folder = shutil.copytree(record.STORED / "sweep-v1", tmp_path / "sweep")
    om.sweep(om.double_gyre(), {"epsilon": [0.2]}, box_size=1 / 8, source=om.stripes(4), output=folder)
    assert len(computed) == 1


def test_sampling_resumes_with_the_results_that_it_gives_today(killed, computed):
    resumed = record.formula_sweep(killed, "1", method="sampling")
    assert computed == []
    fresh = record.formula_sweep(None, "1", method="sampling", paths="direct")
    xr.testing.assert_allclose(resumed[RESULTS], fresh[RESULTS])


@pytest.mark.parametrize("settings", [{}, {"method": "area"}, {"method": "area", "diffusivity": 0.01}], ids=str)
def test_a_corrected_method_is_computed_anew(killed, computed, settings):
    record.formula_sweep(killed, "1", **settings)
    assert len(computed) == 1


def test_the_eigenvalue_of_slow_boxes_is_computed_anew(killed, computed):
    resumed = record.formula_sweep(killed, "3*y*(1 - y)", method="sampling")
    assert len(computed) == 1 and np.isfinite(resumed.mix_norm).all()


class Subclass(Mixer):
    pass


def as_subclass(mixer):
    return Subclass(**{field.name: getattr(mixer, field.name) for field in fields(mixer)})


@pytest.mark.filterwarnings("ignore:.*pass tag=")
@pytest.mark.parametrize("release", ["sweep-v1", "b658e43/sweep-paper"])
def test_only_the_same_point_is_taken_from_a_release(release, tmp_path, computed, monkeypatch):
    folder = shutil.copytree(record.STORED / release, tmp_path / "sweep")
    gyre = om.double_gyre(epsilon=0.2)

    def is_computed(flow=gyre, **options):
        computed.clear()
        om.sweep(lambda a: flow, {"a": [0]}, **{"box_size": 1 / 8, "output": folder, **options})
        return bool(computed)

    assert not is_computed()
    assert is_computed(gyre.replace(alpha=0.4))
    assert is_computed(as_subclass(gyre))
    assert is_computed(replace(gyre, paper_method=False), method="sampling")
    assert is_computed(samples=16)
    assert is_computed(source=om.stripes(4))
    assert is_computed(tag="v1")

    monkeypatch.setattr(sweep_plan, "versions", lambda: {**sweep_point.versions(), "numerics": "newer"})
    with pytest.raises(RuntimeError, match="newer"):  # it is sent to be computed, by code that has the real version
        is_computed()


# The keys that release b658e43 gave the points of a channel, with these changes from the sweep below.
STREAM = "-(y - 0.5) * (Max(0, 0.25 - ((x - 1)^2 + (y - 0.5)^2)) / 0.21)^2"
OBSTACLE = "(x - 1)^2 + (y - 0.5)^2 > 0.04"
B658E43_KEYS = [
    ("7d737211de7da23edd1ddf2fa3e8dd4c", None, {"source": om.stripes(4)}, True),
    ("4a94d4203223b953ea870ed0c4f1a752", None, {"source": np.arange(4.0)}, True),
    ("5cd0f32cbf3a72577b7596e59f828207", None, {"source": {"inlet": [0, 0, 1, 1.0]}}, True),
    ("252f98f275da87a05b4e993c364029d1", None, {"method": "passage", "stations": 2}, True),
    ("c1141958455176e641ac2384b8eeaf05", None, {"diffusivity": 0.01, "t0": [0, 0.5]}, True),
    ("9bb40e89e2da520193f2ccfa317737f2", OBSTACLE, {"paths": "interpolated"}, True),
    ("23cb31300502a15d9e1cd5422dee4331", OBSTACLE, {"diffusivity": 0.01}, False),
]


@pytest.mark.parametrize(("key", "fluid", "options", "is_valid"), B658E43_KEYS)
def test_the_keys_of_b658e43(key, fluid, options, is_valid, tmp_path, monkeypatch):
    """Any stored point will do to show whether the key is found. Diffusion beside an obstacle has changed since."""
    (tmp_path / "points").mkdir()
    shutil.copy(next(record.STORED.glob("b658e43/sweep-paper/points/*.nc")), tmp_path / "points" / f"{key}.nc")
    monkeypatch.setattr(sweeps, "compute", lambda point: "It was not found.")

    flow = om.channel(STREAM if fluid else "0", background="1", fluid=fluid)
    with nullcontext() if is_valid else pytest.raises(RuntimeError, match="not found"):
        om.sweep(flow, {"box_size": [0.25]}, output=tmp_path, **options)
