"""Displacements in pixels become speeds by the time between pulses, and not by the time between files."""

import numpy as np
import pytest

import openmix as om
from openmix.io import velocity

from .fields import U, rows, written

INSIGHT = (
    'TITLE="run.vec" VARIABLES="X pixel", "Y pixel", "U pixel", "V pixel", "CHC", DATASETAUXDATA Application="PIV" '
    'DATASETAUXDATA MicrosecondsPerDeltaT="{}" DATASETAUXDATA TimeUnit="deltaT" ZONE I=5, J=4, F=POINT\n'
)
WORDED = "# Time between pulses [us]: {}\nx [px], y [px], u [px], v [px], CHC\n"


def run(folder, header, microseconds):
    body = rows("{x}, {y}, {u}, {v}, 1")
    return [written(folder, header.format(pulses) + body, f"run{k}.vec") for k, pulses in enumerate(microseconds)]


@pytest.mark.parametrize("header", [INSIGHT, WORDED], ids=["Insight", "worded"])
@pytest.mark.parametrize(("dt", "seconds"), [(0.1, 0.1), ("100 ms", 0.1), (2, 2)])
def test_the_header_gives_the_speeds_and_dt_the_times(header, dt, seconds, tmp_path):
    found = om.read_velocity(run(tmp_path, header, ["500.000000", "250.000000"]), dt=dt)
    np.testing.assert_allclose(found.u, [U / 500e-6, U / 250e-6])
    np.testing.assert_allclose(found.t, [0, seconds])
    assert (found.u.units, found.t.units) == ("pixel/s", "s")


def test_each_file_of_a_series_on_disk_has_its_own_pulses(tmp_path, monkeypatch):
    monkeypatch.setattr(velocity, "HELD", 0)
    series = velocity.open_velocity(run(tmp_path, INSIGHT, [500, 500, 250]), dt=0.1)
    np.testing.assert_allclose(series.read(2)[..., 0], U / 250e-6)


def test_a_calibration_keeps_the_pulses_and_a_speed_replaces_them(tmp_path):
    files = run(tmp_path, INSIGHT, [500, 500])
    calibrated = om.read_velocity(files, dt=0.1, units={"x": "0.1 mm", "u": "0.1 mm/frame"})
    np.testing.assert_allclose(calibrated.u[0], U * 1e-4 / 500e-6)
    np.testing.assert_allclose(om.read_velocity(files, dt=0.1, units={"u": "10 px/s"}).u[0], 10 * U)


def test_a_file_without_the_pulses_is_named(tmp_path):
    files = run(tmp_path, INSIGHT, [500, 0])
    with pytest.raises(ValueError, match=r"run1\.vec does not give the time between pulses"):
        om.read_velocity(files, dt=0.1)
    np.testing.assert_allclose(om.read_velocity(files, dt=0.1, units={"u": "500 px/s"}).u[1], 500 * U)
