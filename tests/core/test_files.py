from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import openmix as om
from openmix.core import files


def write(path, text):
    with files.atomic(path) as scratch:
        scratch.write_text(text, "utf-8")


def hold_open(monkeypatch, attempts):
    """Refuse so many attempts to replace a file, as Windows does while it is open."""
    replace = Path.replace
    refusals = [PermissionError(13, "Access is denied")] * attempts

    def refusing(self, target):
        if refusals:
            raise refusals.pop()
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr(files.time, "sleep", lambda seconds: None)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "Klünker's runs" / "résumé.txt"
    write(path, "old")

    with pytest.raises(KeyboardInterrupt), files.atomic(path) as scratch:
        scratch.write_text("half", "utf-8")
        raise KeyboardInterrupt

    assert list(path.parent.iterdir()) == [path]
    assert path.read_text("utf-8") == "old"


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(IsADirectoryError, match="name of a file"):
        write(tmp_path, "text")


def test_a_file_that_is_open_for_a_moment_is_replaced(tmp_path, monkeypatch):
    hold_open(monkeypatch, attempts=3)
    write(tmp_path / "table.csv", "new")
    assert (tmp_path / "table.csv").read_text("utf-8") == "new"


def test_a_file_that_stays_open_is_named(tmp_path, monkeypatch):
    hold_open(monkeypatch, attempts=100)
    with pytest.raises(PermissionError, match=r"table\.csv.*Close it"):
        write(tmp_path / "table.csv", "new")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("same_drive", [True, False])
def test_on_windows_netcdf_gets_ascii_names(tmp_path, monkeypatch, same_drive):
    def refuse(source, link):
        raise OSError("The system cannot move the file to a different disk drive")

    home = tmp_path / "Müller"
    home.mkdir()
    monkeypatch.setattr(files, "NEEDS_ASCII", True)
    monkeypatch.setattr(files.tempfile, "tempdir", str(home))
    monkeypatch.setenv("PROGRAMDATA", str(tmp_path))
    if not same_drive:
        monkeypatch.setattr(files.os, "link", refuse)

    path = home / "混合.nc"
    with files.atomic(path) as scratch:
        assert str(scratch).isascii()
        scratch.write_bytes(b"content")
    with files.readable(path) as alias:
        assert str(alias).isascii()
        assert alias.read_bytes() == b"content"

    assert sorted(tmp_path.rglob("*")) == [home, path]


def test_results_and_data_open_where_netcdf_refuses_other_letters(tmp_path, monkeypatch, coarse):
    folder = tmp_path / "Müller"
    folder.mkdir()
    ones = (("x", "y"), np.ones((3, 3)))
    xr.Dataset({"u": ones, "v": ones}, {"x": [0, 1, 2], "y": [0, 1, 2]}).to_netcdf(tmp_path / "field.nc")
    field = (tmp_path / "field.nc").replace(folder / "field.nc")

    open_store = xr.backends.NetCDF4DataStore.open

    def as_on_windows(filename, *arguments, **options):
        assert str(filename).isascii()
        return open_store(filename, *arguments, **options)

    monkeypatch.setattr(xr.backends.NetCDF4DataStore, "open", as_on_windows)
    monkeypatch.setattr(files, "NEEDS_ASCII", True)

    coarse.save(folder / "chain.nc")
    assert (om.load(folder / "chain.nc").matrix != coarse.matrix).nnz == 0
    assert (om.read_velocity(field).u == 1).all()
