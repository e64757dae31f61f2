import numpy as np
import pytest
import xarray as xr

import openmix as om


def window():
    x = np.linspace(10, 14, 9)
    u = xr.DataArray(np.ones((9, 9)), [("lon", x), ("lat", x + 30)], attrs={"units": "m/s"})
    u[4, 8] = np.nan
    return om.ulam(om.from_velocity(xr.Dataset({"u": u, "v": u.copy(data=0 * u.values)})), samples=4)


@pytest.mark.parametrize(
    "make",
    [lambda: om.ulam(om.double_gyre(beta=0.3), 1 / 8), lambda: om.Chain([[0.5]]), lambda: om.Chain([[0]]), window],
)
def test_round_trip(make, tmp_path):
    chain = make()
    chain.save(tmp_path / "new" / "chain.nc")
    again = om.load(tmp_path / "new" / "chain.nc")
    assert (again.matrix != chain.matrix).nnz == 0 and again.attrs == chain.attrs and repr(again) == repr(chain)
    assert again.invariant(1).identical(chain.invariant(1))
    if make is window:
        assert again.connectivity().equals(chain.connectivity())


def test_format_version_1_still_opens(root):
    """The file is never to be made anew: it stands for what users have stored."""
    chain = om.load(root / "tests" / "release" / "stored" / "chain-v1.nc")
    assert chain.attrs["parameters"] == {"alpha": 0.5, "epsilon": 0.4, "beta": 0.5}
    assert chain.invariant(om.stripes(2)).identical(om.ulam(om.double_gyre(), 1 / 4).invariant(om.stripes(2)))


def test_a_failed_save_keeps_the_old_file(coarse, tmp_path, monkeypatch):
    def fail(self, path, **_):
        path.write_text("half")
        raise OSError("disk full")

    (path := tmp_path / "chain.nc").write_text("old")
    monkeypatch.setattr(xr.Dataset, "to_netcdf", fail)
    with pytest.raises(OSError, match="disk full"):
        coarse.save(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_bad_files(coarse, tmp_path):
    coarse.save(path := tmp_path / "chain.nc")
    whole, data = path.read_bytes(), xr.load_dataset(path)
    for write, message in [
        (lambda: path.write_bytes(whole[:-100]), "truncated"),
        (lambda: path.write_bytes(b""), "truncated"),
        (lambda: data.assign_attrs(format_version=99).to_netcdf(path), "version 99.*Upgrade"),
        (lambda: data.drop_attrs().to_netcdf(path), "holds no openmix chain"),
        (lambda: data.drop_vars("indices").to_netcdf(path), "incomplete"),
    ]:
        path.unlink()
        write()
        with pytest.raises(ValueError, match=message):
            om.load(path)
