"""A stored point is reused as long as its formulas, arrays, settings and tag are the same, and never otherwise.

Most flows here are a stream through the unit square, whose mean time is one over its speed.
"""

import os
import subprocess
import sys
from dataclasses import dataclass, fields
from functools import partial

import numpy as np
import pytest
import xarray as xr

import openmix as om
from openmix.flows.function import FunctionFlow
from openmix.flows.mixer import Mixer
from openmix.io import velocity as reader
from openmix.studies import sweep as sweeps
from openmix.studies import sweep_plan, sweep_point
from tests.studies.test_any_sweep import SQUARE, write_stream

SMALL = {"box_size": 1 / 4, "samples": 4}


@pytest.fixture
def computed(monkeypatch):
    points = []
    monkeypatch.setattr(sweeps, "compute", lambda point: points.append(point) or sweep_point.compute(point))
    return points


@pytest.fixture
def swept(tmp_path):
    def run(flow, vary=None, **options):
        return om.sweep(flow, vary or {"seed": [0]}, output=tmp_path / "out", **SMALL | options)

    return run


def plug(speed=0.25):
    return om.channel("0", length=1, background=speed)


def stream(speed=0.25, **options):
    return om.from_function(lambda x, y, t: (speed, 0), SQUARE, **options)


def uniform(speed, x, y, t):
    return speed, 0


def data(speed=0.25, times=None):
    line = np.linspace(0, 1, 5)
    u = xr.DataArray(np.full((5, 5), speed), {"x": line, "y": line})
    u = u if times is None else u.expand_dims(t=times).copy()
    return xr.Dataset({"u": u, "v": 0 * u})


class OwnMixer(Mixer):
    @classmethod
    def like(cls, mixer):
        return cls(**{field.name: getattr(mixer, field.name) for field in fields(mixer)})


class OwnWindow(FunctionFlow):
    def __init__(self, speed):
        super().__init__(partial(uniform, speed), SQUARE, 1, True, None, None)
        self.speed = speed

    def describe(self):
        return {**super().describe(), "speed": self.speed}


@dataclass
class Velocity:
    speed: float

    def __call__(self, x, y, t):
        return self.speed, 0


EXPLICIT = {
    "parameter": plug,
    "formula": lambda speed: plug(f"{speed} + (y - 0.5) / 100"),
    "array": lambda speed: om.from_velocity(data(speed), lag=1),
}
VISIBLE_IN_CODE = {
    "mixer's subclass": lambda speed: OwnMixer.like(plug(speed)),
    "window's subclass": OwnWindow,
    "partial": lambda speed: om.from_function(partial(uniform, speed), SQUARE),
    "dataclass": lambda speed: om.from_function(Velocity(speed), SQUARE),
}


@pytest.mark.parametrize("name", EXPLICIT | VISIBLE_IN_CODE)
def test_a_change_is_noticed_and_no_change_is_not(name, swept, computed):
    make = (EXPLICIT | VISIBLE_IN_CODE)[name]
    tag = "v1" if name in VISIBLE_IN_CODE else None
    times = [swept(make(speed), tag=tag).mean_time.item() for speed in (0.25, 0.25, 0.25 + 1e-11, 0.5)]
    assert times == pytest.approx([4, 4, 4, 2], rel=1e-3) and len(computed) == 3


def test_a_data_file_that_is_edited_but_keeps_its_size_and_date(swept, computed, tmp_path):
    times = []
    for speed in (0.25, 0.25, 0.75):
        path = write_stream(tmp_path / "stream.csv", speed)
        os.utime(path, (0, 0))
        times.append(swept(lambda file: om.from_velocity(file, lag=0.5), {"file": [path]}).mean_time.item())
    assert times == pytest.approx([4, 4, 4 / 3], rel=0.02) and len(computed) == 2


@pytest.mark.filterwarnings("ignore:.*covers one interval")
def test_of_a_series_on_disk_only_the_snapshots_in_use_count(swept, computed, tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "HELD", 0)
    for run, (edited, count) in enumerate([([], 1), ([51], 1), ([1], 2)]):
        series = data(times=np.arange(100.0))
        series.u[edited] *= 2
        series.to_netcdf(tmp_path / f"{run}.nc")
        swept(om.from_velocity(tmp_path / f"{run}.nc", lag=1))
        assert len(computed) == count


@pytest.mark.parametrize("make", [om.ulam, om.passage])
def test_a_chain_or_passage_is_known_by_its_arrays(make, tmp_path, computed):
    first = make(plug(), **SMALL)
    for operator in (first, first, make(plug(), **SMALL), make(plug(0.5), **SMALL)):
        result = om.sweep(lambda a, operator=operator: operator, {"a": [1]}, output=tmp_path)
    assert result.mean_time.item() == pytest.approx(2) and len(computed) == 2


def test_each_source_setting_and_tag_has_its_own_point(swept, computed):
    profile = np.array([0.0, 0, 1, 1])
    sources = [om.stripes(2), om.stripes(3), profile, profile[::-1], [0, 1, 1, 1]]
    sources += [xr.DataArray(values, dims="y") for values in (profile, 2 * profile)]
    changes = [{"source": source} for source in sources]
    changes += [{"samples": 9}, {"step": 0.5}, {"method": "passage"}, {"t0": 0.5}, {"tag": "v1"}, {"tag": "v2"}]

    for change in changes * 2:
        swept(plug(), **change)
    assert len(computed) == len(changes)

    for source in ({"left": profile}, {"left": profile}, {"left": 2 * profile}):
        swept(om.from_velocity(data(), lag=1), source=source)
    assert len(computed) == len(changes) + 2


@pytest.mark.parametrize(
    ("make", "tag"), [(partial(om.from_velocity, data(), lag=1), None), (stream, "v1")], ids=["data", "function"]
)
def test_sides_and_rectangles_need_no_new_tag(make, tag, swept):
    for share in (0.25, 0.5):
        flow = make(inlets={"dye": ((-0.1, 0.1), (0, share)), "water": "left"})
        result = swept(flow, source={"dye": 1}, tag=tag)
        assert result.coefficient_of_variation.item() == pytest.approx(np.sqrt(1 / share - 1), rel=1e-2)


def test_only_the_version_of_the_numerics_counts(swept, computed, monkeypatch, tmp_path):
    installed = sweep_point.versions()
    for change, count in [({}, 1), ({"openmix": "9.0", "numpy": "9.0"}, 1), ({"numerics": "99"}, 2)]:
        for module in (sweep_plan, sweep_point):
            monkeypatch.setattr(module, "versions", lambda change=change: installed | change)
        swept(plug())
        assert len(computed) == len(list(tmp_path.glob("out/points/*.nc"))) == count


def lower_half(x, y):
    return y < 0.5


CODE = {
    "velocity": lambda: {"flow": stream()},
    "factory": lambda: {"flow": stream, "vary": {"speed": [0.25]}},
    "map": lambda: {"flow": om.from_map(lambda x, y: (x + 0.25, y), SQUARE, inlets=((0, 0.25), (0, 1)))},
    "source": lambda: {"flow": plug(), "source": lower_half},
    "source by inlet": lambda: {"flow": om.from_velocity(data(), lag=1), "source": {"left": lower_half}},
    "region": lambda: {"flow": om.from_velocity(data(), lag=1, inlets=lambda x, y: x < 0.1)},
    "subclass": lambda: {"flow": OwnMixer.like(plug())},
}


@pytest.mark.parametrize("arguments", CODE.values(), ids=CODE)
def test_python_code_resumes_only_under_its_tag(arguments, swept, computed, caplog):
    swept(**arguments())  # a MixingWarning would be an error here
    assert caplog.text.count("pass tag=") == 1
    with pytest.warns(om.MixingWarning, match="computed on every run.*pass tag="):
        swept(**arguments())
    assert len(computed) == 2

    for tag, count in [("v1", 3), ("v1", 3), ("v2", 4), ("v1", 4)]:
        swept(**arguments(), tag=tag)
        assert len(computed) == count
    assert caplog.text.count("pass tag=") == 1


def test_the_message_comes_once_and_only_with_a_folder(swept, caplog):
    om.sweep(stream, {"speed": [0.25, 0.5]}, **SMALL)
    assert not caplog.text
    swept(stream, {"speed": [0.25, 0.5]})
    assert caplog.text.count("pass tag=") == 1


def test_under_a_tag_each_argument_has_its_own_point(swept, computed):
    swept(stream, {"speed": [0.25, 0.5]}, tag="v1")
    result = swept(stream, {"speed": [1.0, 0.5, 0.25]}, tag="v1")
    assert result.mean_time.values == pytest.approx([1, 2, 4], rel=1e-3) and len(computed) == 3


def test_functions_as_values_are_kept_apart(swept, computed):
    def window(velocity):
        return om.from_function(velocity, SQUARE)

    velocities = [lambda x, y, t: (0.25, 0), lambda x, y, t: (0.5, 0)]
    for _ in range(2):
        assert swept(window, {"velocity": velocities}, tag="v1").mean_time.values == pytest.approx([4, 2], rel=1e-3)
    assert len(computed) == 2

    longer = swept(window, {"velocity": [lambda x, y, t: (1, 0), *velocities]}, tag="v1")
    assert longer.mean_time.values == pytest.approx([1, 4, 2], rel=1e-3)


def sweeps_of_each_kind(folder):
    om.sweep(lambda speed: om.from_velocity(data(speed), lag=1), {"speed": [0.25]}, output=folder, **SMALL)
    om.sweep(stream, {"speed": [0.25]}, source=lower_half, tag="v1", output=folder, **SMALL)


def test_another_process_resumes(root, tmp_path, computed):
    script = f"import sys; from {__name__} import sweeps_of_each_kind; sweeps_of_each_kind(sys.argv[1])"
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True, cwd=root)
    sweeps_of_each_kind(tmp_path)
    assert not computed
