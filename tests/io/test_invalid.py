"""What a file marks as no data, or does not hold, never becomes a velocity, by path or as a Dataset."""

import shutil
import subprocess
import sys

import netCDF4
import numpy as np
import pytest
import xarray as xr

import openmix as om

from .fields import HOLES, U, V, X, Y, advice, assert_field, dataset, frame, series

OPENERS = [str, xr.load_dataset, lambda path: xr.load_dataset(path, decode_cf=False)]


def spoilt(value):
    return dataset().where(~xr.DataArray(HOLES, dims=("x", "y")), value)


@pytest.mark.parametrize(
    ("dtype", "stored", "attrs"),
    [
        ("f4", 55.5, {"valid_max": 50}),
        ("f8", -77.0, {"valid_min": -20.0}),
        ("f4", 88.8, {"missing_value": 88.8}),
        ("f4", -77.0, {"valid_range": "-50, 50"}),
        ("f4", 9.96921e36, {}),
        ("f4", -9999.0, {}),
        ("i2", -32767, {"scale_factor": 0.125}),
        ("i2", 3000, {"scale_factor": 0.125, "valid_range": np.array([-400, 400], "i2")}),
        ("i2", 3000, {"scale_factor": 0.125, "add_offset": 1.0, "valid_range": np.array([-50, 50], "f4")}),
        ("i2", 3000, {"scale_factor": 0.125, "valid_min": -50, "valid_max": 50}),
    ],
)
def test_marked_values(dtype, stored, attrs, tmp_path):
    with netCDF4.Dataset(tmp_path / "field.nc", "w") as file:
        for name, line in [("x", X), ("y", Y)]:
            file.createDimension(name, len(line))
            file.createVariable(name, "f8", name)[:] = line
        for name, values in [("u", U), ("v", V)]:
            packed = (values - attrs.get("add_offset", 0)) / attrs.get("scale_factor", 1)
            variable = file.createVariable(name, dtype, ("x", "y"))
            variable[:] = np.where(HOLES, stored, packed).astype(dtype)
            variable.setncatts(attrs)
    for opened in OPENERS:
        assert_field(om.read_velocity(opened(tmp_path / "field.nc")), holes=True)


def test_a_real_999_is_kept():
    table = frame(100)
    table.loc[0, "u"] = -999
    assert om.read_velocity(table).u[0, 0] == -999


@pytest.mark.parametrize(
    ("name", "at_holes", "elsewhere", "stored"),
    [
        ("Vector type [-]", 0, 2, 7.0),
        ("isValid", False, True, 7.0),
        ("CHC", -1, 1, 7.0),
        ("is_outlier", 1, 0, 7.0),
        ("mask", 1, 0, 0.0),
        ("MASK", 0, 1, 0.0),
        ("flag", 0, 1, 0.0),
        ("Status", 2, 0, 0.0),
        ("land_mask", 1, 0, 0.0),
    ],
)
def test_flags_in_a_dataset_a_dataframe_and_their_files(name, at_holes, elsewhere, stored, tmp_path):
    data = spoilt(stored).assign({name: (("x", "y"), np.where(HOLES, at_holes, elsewhere))})
    data.to_netcdf(tmp_path / "field.nc")
    data.to_dataframe().to_csv(tmp_path / "field.csv")
    for source in (data, data.to_dataframe(), tmp_path / "field.nc", tmp_path / "field.csv"):
        found = om.read_velocity(source)
        assert_field(found, holes=True)
        assert found.masked == f"2 of 20 vectors: flagged by {name!r}"


def test_a_mask_that_could_be_either_way_round():
    table = dataset().assign(mask=(("x", "y"), 1 * ~HOLES)).to_dataframe()
    with pytest.warns(om.MixingWarning, match="'mask'") as caught:
        assert_field(om.read_velocity(table), holes=True)
    assert_field(om.read_velocity(table, **advice(caught[0].message)), holes=True)
    assert_field(om.read_velocity(table, names={"invalid": None}))
    assert om.read_velocity(table, names={"invalid": "mask"}).u.count() == 2


@pytest.mark.parametrize(("name", "good", "bad"), [("status", "valid", "Rejected"), ("isNaN", "no", "yes")])
def test_flags_in_words(name, good, bad):
    table = spoilt(0).assign({name: (("x", "y"), np.where(HOLES, bad, good))}).to_dataframe()
    assert_field(om.read_velocity(table), holes=True)


def test_cf_quality_flags():
    meanings = {"flag_values": [1, 2, 4], "flag_meanings": "good_data probably_good_data bad_data"}
    data = dataset().assign(QC=(("x", "y"), np.where(HOLES, 4, 1 + (U > 10)), meanings))
    data.u.attrs["ancillary_variables"] = "QC"
    assert_field(om.read_velocity(data), holes=True)


def test_a_steady_mask_over_a_run_from_rest():
    data = series([0, 1], [0, 1], units="s").where(~xr.DataArray(HOLES, dims=("x", "y")), 0)
    found = om.read_velocity(data.assign(mask=(("y", "x"), 1 * ~HOLES.T)))
    assert_field(found.isel(t=1), holes=True)


def test_wind_blows_over_land():
    assert_field(om.read_velocity(dataset(u="u10", v="v10").assign(landmask=(("x", "y"), 1 * HOLES))))


def test_zeros_are_judged_once():
    patch = dataset().where(dataset().y > 1, 0)
    kept = om.read_velocity(patch, zeros="fluid")
    assert om.read_velocity(kept).identical(kept)
    assert om.read_velocity(kept, zeros="land").u.isnull().sum() == 10


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA", "NETCDF4"])
@pytest.mark.parametrize("unlimited", [[], ["time"]])
def test_a_file_cut_anywhere_is_refused(kind, unlimited, tmp_path):
    path = tmp_path / "field.nc"
    series([1, 2], [0.0, 1.0], units="s").to_netcdf(path, format=kind, engine="netcdf4", unlimited_dims=unlimited)
    assert_field(om.read_velocity(path).isel(t=0))

    whole = path.read_bytes()
    for length in (4, 30, len(whole) // 2, len(whole) - 40, len(whole) - 1):
        cut = tmp_path / f"cut{length}.nc"
        cut.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="truncated"):
            om.read_velocity(cut)


def test_a_damaged_heap_is_refused_before_hdf5_loops_in_it(tmp_path):
    dataset().to_netcdf(tmp_path / "field.nc", format="NETCDF4")
    damaged = bytearray((tmp_path / "field.nc").read_bytes())
    first_object = damaged.index(b"GCOL") + 16
    damaged[first_object : first_object + 16] = bytes(16)
    (tmp_path / "damaged.nc").write_bytes(damaged)
    with pytest.raises(ValueError, match="damaged NetCDF"):
        om.read_velocity(tmp_path / "damaged.nc")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows reports a locked file itself, as a PermissionError")
def test_a_file_that_another_process_is_writing_is_not_called_damaged(tmp_path, monkeypatch):
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
    path = tmp_path / "run.nc"
    dataset().to_netcdf(path, engine="netcdf4")
    hold = "import netCDF4, sys; file = netCDF4.Dataset(sys.argv[1], 'a'); print(flush=True); sys.stdin.read()"
    with subprocess.Popen([sys.executable, "-c", hold, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        with pytest.raises(ValueError, match=r"locked by a program.*read a copy"):
            om.read_velocity(path)
        assert_field(om.read_velocity(shutil.copy(path, tmp_path / "copy.nc")))
    assert_field(om.read_velocity(path))
