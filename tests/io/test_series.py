"""A series that stays on disk gives the same snapshots as one that is loaded, and reads no more than is asked."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
import xarray as xr

import openmix as om
from openmix.io import formats, velocity
from openmix.io.velocity import open_velocity

from .fields import U, frame, series


@pytest.fixture(autouse=True)
def nothing_is_held(monkeypatch):
    monkeypatch.setattr(velocity, "HELD", 0)


@pytest.fixture
def ocean(tmp_path, rng):
    """Six days in three files for each component, over the date line, north first, with land as zeros and as NaN."""
    values = rng.normal(size=(2, 6, 7, 10)).astype("f4")
    values[:, :, :2, :3] = 0
    values[:, :, 5, 6] = np.nan
    coords = {"lat": np.arange(7.0)[::-1], "lon": [-180, -179, -178, -177, -176, 175, 176, 177, 178, 179]}
    for name, array in zip("uv", values, strict=True):
        for day in (0, 2, 4):
            time = ("time", [0, 1], {"units": f"days since 2000-01-0{day + 1}"})
            variable = (("time", "lat", "lon"), array[day : day + 2], {"units": "cm/s"})
            xr.Dataset({name: variable}, {"time": time, **coords}).to_netcdf(tmp_path / f"{name}{4 - day}.nc")
    return tmp_path / "*.nc"


def test_any_snapshot_and_window_match_the_loaded_data(ocean):
    whole = om.read_velocity(ocean).to_dataarray().transpose(..., "variable").values
    assert np.isnan(whole).sum() == 2 * 6 * 7

    lazy = pickle.loads(pickle.dumps(open_velocity(ocean)))
    window = lazy.window([(178.5, 181), (3.2, 5)])
    assert lazy.lines[0][window[0]].tolist() == [177, 178, 179, 180, 181, 182]
    with ThreadPoolExecutor(3) as pool:
        for number, snapshot in enumerate(pool.map(lambda number: lazy.read(number, window), range(6))):
            np.testing.assert_array_equal(snapshot, whole[number][window])


def test_no_file_stays_open(ocean):
    lazy = open_velocity(ocean)
    lazy.read(3)
    assert not [
        file for file in psutil.Process().open_files() if file.path.endswith(".nc") and ocean.parent.name in file.path
    ]


def test_a_window_takes_only_its_own_memory(tmp_path):
    ones = (("t", "x", "y"), np.ones((2, 1500, 1500), "f4"))
    xr.Dataset({"u": ones, "v": ones}, {"t": [0, 1], "x": np.arange(1500), "y": np.arange(1500)}).to_netcdf(
        tmp_path / "a.nc"
    )
    open_velocity(tmp_path / "a.nc")  # for the imports

    tracemalloc.start()
    lazy = open_velocity(tmp_path / "a.nc", zeros="fluid")
    assert (lazy.read(1, lazy.window([(10, 20), (10, 20)])) == 1).all()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < lazy.nbytes / 20


def test_tables_are_parsed_only_when_they_are_needed(tmp_path, monkeypatch):
    for number in range(1, 6):
        frame(number).to_csv(tmp_path / f"{number}.csv", index=False)
    frame().assign(x=lambda table: table.x + 1).to_csv(tmp_path / "6.csv", index=False)
    parsed = []
    read_table = formats.read_table
    monkeypatch.setattr(formats, "read_table", lambda path: parsed.append(path.stem) or read_table(path))

    lazy = open_velocity(tmp_path / "*.csv", dt=1, zeros="fluid")
    np.testing.assert_array_equal(lazy.read(3)[..., 0], 4 * U)
    assert parsed == ["1", "4"]
    with pytest.raises(ValueError, match=r"differ in x.*6\.csv"):
        lazy.read(5)


def test_a_patch_that_moves_only_between_the_samples_is_not_erased():
    data = series([1] * 30, np.arange(30), units="s")
    data = data.where((data.y > 1) | (data.time == 1), 0)
    assert np.isfinite(open_velocity(data).read(1)).all()


def test_a_file_that_changes_is_noticed(ocean):
    lazy = open_velocity(ocean)
    (ocean.parent / "u4.nc").write_bytes(b"")
    with pytest.raises(ValueError, match=r"u4\.nc has changed"):
        lazy.read(0)


def test_a_series_beyond_memory_is_refused_by_read_velocity_at_once():
    vast = (("t", "x", "y"), np.broadcast_to(np.float32(1), (10_000, 5000, 5000)))
    data = xr.Dataset({"u": vast, "v": vast}, {"t": np.arange(10_000), "x": np.arange(5000), "y": np.arange(5000)})
    with pytest.raises(MemoryError, match="from_velocity"):
        om.read_velocity(data)
    assert open_velocity(data).read(9999, (slice(0, 3), slice(0, 2))).shape == (3, 2, 2)
