"""C-grids in the layouts of four models. The field is linear, so interpolation to the centres is exact."""

import numpy as np
import pytest
import xarray as xr

import openmix as om
from openmix.io import velocity

X_FACES = 1000.0 * np.arange(7)
Y_FACES = 1000.0 * np.arange(6)
X = X_FACES[:-1] + 500
Y = Y_FACES[:-1] + 500
METRES = {"units": "m"}
SPEED = {"units": "m s-1"}


def u_at(x, y):
    return 0.2 + 1e-5 * x + 2e-5 * y[:, None]


def v_at(x, y):
    return -0.1 + 3e-5 * x - 1e-5 * y[:, None]


def positions(dims, names, x, y, attrs):
    return {name: (dims, values, attrs) for name, values in zip(names, np.meshgrid(x, y), strict=True)}


def mitgcm():
    """Each cell has its western and southern face."""
    lines = {"XC": X, "YC": Y, "XG": X_FACES[:-1], "YG": Y_FACES[:-1]}
    return xr.Dataset(
        {"UVEL": (("YC", "XG"), u_at(X_FACES[:-1], Y), SPEED), "VVEL": (("YG", "XC"), v_at(X, Y_FACES[:-1]), SPEED)},
        {name: (name, line, METRES) for name, line in lines.items()},
    )


def roms():
    """Only the inner faces, with positions over two dimensions."""
    on_u, on_v = ("eta_u", "xi_u"), ("eta_v", "xi_v")
    return xr.Dataset(
        {
            "u": (on_u, u_at(X_FACES[1:-1], Y), SPEED),
            "v": (on_v, v_at(X, Y_FACES[1:-1]), SPEED),
            "mask_u": (on_u, np.ones((5, 5))),
            "mask_v": (on_v, np.ones((4, 6))),
            **positions(on_u, ("x_u", "y_u"), X_FACES[1:-1], Y, {"units": "meter"}),
            **positions(on_v, ("x_v", "y_v"), X, Y_FACES[1:-1], {"units": "meter"}),
        }
    )


def nemo():
    """A file for each component, with the same names in both, and the eastern and northern faces."""
    dims, names = ("y", "x"), ("nav_lon", "nav_lat")
    return [
        xr.Dataset({"uo": (dims, u_at(X_FACES[1:], Y), SPEED)}, positions(dims, names, X_FACES[1:], Y, METRES)),
        xr.Dataset({"vo": (dims, v_at(X, Y_FACES[1:]), SPEED)}, positions(dims, names, X, Y_FACES[1:], METRES)),
    ]


def wrf():
    """All faces, no coordinates, and a w whose two levels enclose the one of u."""
    return xr.Dataset(
        {
            "U": (("bottom_top", "south_north", "west_east_stag"), u_at(X_FACES, Y)[None], SPEED),
            "V": (("bottom_top", "south_north_stag", "west_east"), v_at(X, Y_FACES)[None], SPEED),
            "W": (("bottom_top_stag", "south_north", "west_east"), np.zeros((2, 5, 6)), SPEED),
        },
        attrs={"DX": 1000.0, "DY": 1000.0},
    )


@pytest.mark.parametrize("model", [mitgcm, roms, nemo, wrf])
def test_components_meet_at_the_cell_centres(model):
    found = om.read_velocity(model())
    np.testing.assert_allclose(found.x, X)
    np.testing.assert_allclose(found.y, Y)
    np.testing.assert_allclose(found.u.T, u_at(X, Y))
    np.testing.assert_allclose(found.v.T, v_at(X, Y), atol=1e-15)
    assert "cell centres" in found.attrs["u_from"]


def test_a_coast_passes_nothing_and_a_narrow_channel_stays_open():
    data = roms()
    is_sea = np.ones((5, 6), bool)
    is_sea[2, [1, 3]] = False  # two islands, with a channel one cell wide between them
    data["mask_u"].values = is_sea[:, 1:] & is_sea[:, :-1]
    data["mask_v"].values = is_sea[1:] & is_sea[:-1]
    found = om.read_velocity(data)

    assert np.array_equal(found.u.T.notnull(), is_sea)
    assert found.u[2, 2] == 0
    assert found.v[2, 2] == pytest.approx(v_at(X, Y)[2, 2])
    assert found.u[4, 2] == pytest.approx(u_at(X_FACES, Y)[2, 5] / 2)


def test_a_wall_of_zeros_at_the_end_stays_at_rest():
    data = mitgcm()
    data.UVEL[:, -1] = data.VVEL[:, -1] = 0
    assert not om.read_velocity(data, zeros="fluid").u[-1].any()


def test_w_lies_between_the_levels():
    levels = {"Z": ("Z", [-5.0, -15, -25], METRES), "Zl": ("Zl", [0.0, -10, -20], METRES)}
    data = mitgcm().expand_dims(Z=3).assign_coords(levels)
    data["WVEL"] = (("Zl", "YC", "XC"), data.Zl.values[:, None, None] * np.full((3, 5, 6), 1e-3), SPEED)
    np.testing.assert_allclose(om.read_velocity(data).w[2, 2], [-0.025, -0.015, -0.005])


def test_a_window_of_a_series_on_disk(tmp_path, monkeypatch):
    data = xr.concat([mitgcm(), mitgcm()], "time").assign_coords(time=("time", [0, 60], {"units": "s"}))
    data.to_netcdf(tmp_path / "state.nc")
    monkeypatch.setattr(velocity, "HELD", 0)
    series = velocity.open_velocity(tmp_path / "state.nc")
    for window in [(slice(2, 4), slice(0, 2)), (slice(5, 6), slice(3, 5))]:
        np.testing.assert_allclose(series.read(1, window)[..., 0], u_at(X, Y).T[window])
        np.testing.assert_allclose(series.read(1, window)[..., 1], v_at(X, Y).T[window], atol=1e-15)


def test_a_curvilinear_c_grid_is_refused():
    data = roms()
    data["x_u"] = data.x_u + data.y_u.values / 5
    with pytest.raises(ValueError, match=r"not supported\. Resample"):
        om.read_velocity(data)
