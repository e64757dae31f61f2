"""Stated units, directions and projections outrank a guess from a name, and longitude is a circle."""

import numpy as np
import pytest
import xarray as xr

import openmix as om
from openmix.io.units import unit

from .fields import X, advice, assert_field, dataset, frame


@pytest.mark.parametrize(
    ("text", "kind", "size"),
    [
        ("centimeter/second", "m/s", 0.01),
        ("meters per second", "m/s", 1),
        ("m s**-1", "m/s", 1),
        ("m.s^-1", "m/s", 1),
        ("cm s⁻¹", "m/s", 0.01),
        ("ms-1", "m/s", 1),
        ("KM/H", "m/s", 1 / 3.6),
        ("km day-1", "m/s", 1 / 86.4),
        ("knots", "m/s", 1852 / 3600),
        ("ft/min", "m/s", 0.3048 / 60),
        ("µm/ms", "m/s", 1e-3),
        ("Microns", "m", 1e-6),
        ("inches", "m", 0.0254),
        ("100 km", "m", 1e5),
        ("ms", "s", 1e-3),
        ("degrees", "degrees", 1),
        ("degrees_west", "degrees", -1),
        ("px/frame", "pixel", 1),
        ("pix/ms", "pixel/s", 1000),
    ],
)
def test_units(text, kind, size):
    assert unit(text, "u") == (kind, pytest.approx(size))


@pytest.mark.parametrize("text", ["K", "degC", "m2 s-2", "1/s", "hPa", "deg/s", "9**9**9**9", "m/", "0 m"])
def test_what_is_no_length_time_or_speed(text):
    with pytest.raises(ValueError, match="unknown"):
        unit(text, "u")


def column(z_name, z_attrs, w_attrs, z=(5.0, 15.0)):
    data = dataset().assign(w=lambda data: 0 * data.u + 0.5).expand_dims({z_name: list(z)})
    data[z_name].attrs = z_attrs
    data.w.attrs = w_attrs
    return data


@pytest.mark.parametrize(
    ("data", "along_z"),
    [
        (column("lev", {"positive": "down"}, {"long_name": "Upward velocity"}), -0.5),
        (column("depth", {}, {"positive": "up"}), -0.5),
        (column("depth", {}, {"standard_name": "downward_sea_water_velocity"}), 0.5),
        (column("z", {}, {"positive": "down"}), -0.5),
        (column("depth", {"positive": "up"}, {}), 0.5),
        (column("depth", {}, {}, z=(-15.0, -5.0)), 0.5),
    ],
)
def test_w_points_towards_larger_z(data, along_z):
    found = om.read_velocity(data)
    assert (found.w == along_z).all()
    assert om.read_velocity(found).identical(found)


def test_a_w_of_no_stated_direction_over_depths():
    table = column("depth", {}, {}).to_dataframe()
    with pytest.warns(om.MixingWarning, match="taken as upward") as caught:
        assert (om.read_velocity(table).w == -0.5).all()
    assert (om.read_velocity(table, **advice(caught[0].message)).w == -0.5).all()
    assert (om.read_velocity(table, units={"w": "-1"}).w == 0.5).all()


@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        ([0, 5, 345, 350, 355], [345, 350, 355, 360, 365]),
        ([170, 175, -180, -175, -170], [170, 175, 180, 185, 190]),
        ([-180, -175, 170, 175, 180], [170, 175, 180, 185]),
        ([0, 72, 144, 216, 288], [0, 72, 144, 216, 288]),
        ([-180, -90, 0, 90, 180], [-180, -90, 0, 90, 180]),
        ([0, 1, 2, 3, 40], [0, 1, 2, 3, 40]),
    ],
)
def test_longitude_is_a_circle(stored, expected):
    data = dataset("lon", "lat").assign_coords(lon=stored)
    data["u"] = 0 * data.u + np.cos(np.radians(data.lon))
    for source in (data, data.to_dataframe()):
        found = om.read_velocity(source, units={"u": "m/s"})
        assert found.x.values.tolist() == expected
        np.testing.assert_allclose(found.u[:, 0], np.cos(np.radians(expected)), atol=1e-12)


def test_attributes_outrank_names():
    swapped = dataset(x="y", y="x")
    swapped.y.attrs["units"] = "degrees_east"
    swapped.x.attrs["units"] = "degrees_north"
    assert_field(om.read_velocity(swapped, units={"u": "m/s"}))

    flat = frame().set_axis(["lon [km]", "lat [km]", "u [m/s]", "v [m/s]"], axis=1)
    assert om.read_velocity(flat).x.units == "m"
    assert_field(om.read_velocity(flat), length=1000)


def mapped(mapping, x, y, length="m"):
    """1 m/s eastward, on a map."""
    attrs = {"units": "m/s", "grid_mapping": "crs"}
    ones = np.ones((len(x), len(y)))
    return xr.Dataset(
        {
            "u": (("x", "y"), ones, {**attrs, "standard_name": "eastward_sea_water_velocity"}),
            "v": (("x", "y"), 0 * ones, {**attrs, "standard_name": "northward_sea_water_velocity"}),
            "crs": ((), 0, {"earth_radius": 6371000.0, **mapping}),
        },
        {"x": ("x", x, {"units": length}), "y": ("y", y, {"units": length})},
    )


def test_eastward_circles_the_south_pole_clockwise():
    pytest.importorskip("pyproj")
    mapping = {
        "grid_mapping_name": "polar_stereographic",
        "latitude_of_projection_origin": -90.0,
        "straight_vertical_longitude_from_pole": 0.0,
        "scale_factor_at_projection_origin": 1.0,
    }
    found = om.read_velocity(mapped(mapping, [-300.0, 100, 200], [-100.0, 400], "km"))
    radius = np.hypot(found.x, found.y)
    scale = 1 + (radius / (2 * 6371000)) ** 2
    np.testing.assert_allclose(found.u, scale * found.y / radius, atol=1e-5)
    np.testing.assert_allclose(found.v, -scale * found.x / radius, atol=1e-5)


def test_mercator_doubles_speeds_at_sixty_degrees():
    pytest.importorskip("pyproj")
    sixty = 6371000 * np.log(np.tan(np.radians(75)))
    mapping = {"grid_mapping_name": "mercator", "longitude_of_projection_origin": 0.0, "standard_parallel": 0.0}
    with pytest.warns(om.MixingWarning, match="grid_mapping 'crs' draws a metre as 1 to 2"):
        found = om.read_velocity(mapped(mapping, [0.0, 1000], [0, sixty]))
    np.testing.assert_allclose(found.u[0], [1, 2], rtol=1e-5)


def test_a_rotated_pole():
    pytest.importorskip("pyproj")
    mapping = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 40.0,
        "grid_north_pole_longitude": -170.0,
    }
    found = om.read_velocity(mapped(mapping, [0.0, 90], [0.0, 10], "degrees"))
    # The true pole lies 40 degrees up the grid's prime meridian. A quarter turn away, north leans 50 degrees left.
    np.testing.assert_allclose(found.u[:, 0], [1, np.cos(np.radians(50))], atol=1e-5)
    np.testing.assert_allclose(found.v[:, 0], [0, np.sin(np.radians(50))], atol=1e-5)


def test_components_along_the_grid_are_not_turned_and_a_broken_mapping_is_named():
    pytest.importorskip("pyproj")
    data = mapped({"grid_mapping_name": "polar_stereographic"}, [1e6, 2e6], [0.0, 1e6])
    with pytest.raises(ValueError, match="grid_mapping 'crs'"):
        om.read_velocity(data)
    data.u.attrs["standard_name"] = "sea_water_x_velocity"
    data.v.attrs["standard_name"] = "sea_water_y_velocity"
    assert (om.read_velocity(data).u == 1).all()


def test_calibrated_columns_outrank_pixels_and_counts():
    table = frame()
    table = table.assign(**{f"{name} [px]": 7 * table[name] for name in table})
    table = table.assign(**{"x_mm": table.x, "y_mm": table.y, "u (cm/s)": table.u, "v (cm/s)": table.v})
    assert_field(om.read_velocity(table), length=1e-3, speed=1e-2)


def test_pixels_a_frame():
    frames = [frame().set_axis(["x [px]", "y [px]", "u [px/frame]", "v [px/frame]"], axis=1)] * 3
    assert_field(om.read_velocity(frames, dt=5).sel(t=10))

    with pytest.warns(om.MixingWarning, match="one frame") as caught:
        timed = om.read_velocity(frames, dt="10 ms")
    assert_field(timed.isel(t=0), speed=100)
    assert_field(om.read_velocity(frames, dt="10 ms", **advice(caught[0].message)).isel(t=0), speed=500)
    assert_field(om.read_velocity(frames[0], units={"x": "0.1 mm", "u": "0.05 m/s"}), length=1e-4, speed=0.05)


def test_a_plane_across_y():
    table = frame().rename(columns={"y": "z", "v": "w"}).assign(y=0.3, v=0)
    with pytest.raises(ValueError, match="plane across y") as error:
        om.read_velocity(table)
    assert_field(om.read_velocity(table, **advice(error.value)))


def test_rounding_in_the_coordinates_makes_no_new_nodes(rng):
    table = frame()
    noisy = table.assign(x=table.x + 1e-4 * rng.random(20), z=1e-17 * rng.random(20), w=0)
    np.testing.assert_allclose(om.read_velocity(noisy).x, X, atol=1e-4)


def test_two_candidates_for_each_role_are_settled_at_once():
    table = frame().assign(Vx=1, Vy=2)
    with pytest.raises(ValueError, match=r"any could be u.*any could be v") as error:
        om.read_velocity(table)
    assert_field(om.read_velocity(table, **advice(error.value)))


LAMBERT = {
    "grid_mapping_name": "lambert_conformal_conic",
    "standard_parallel": 60.0,
    "latitude_of_projection_origin": 60.0,
    "longitude_of_central_meridian": 0.0,
}


@pytest.mark.parametrize(
    ("u_attrs", "v_attrs"),
    [
        ({"standard_name": "grid_eastward_wind"}, {"standard_name": "grid_northward_wind"}),
        ({"standard_name": "x_wind"}, {"standard_name": "y_wind"}),
        ({"standard_name": "", "long_name": "zonal wind, grid relative"}, {}),
        ({"standard_name": "eastward_wind", "GRIB_uvRelativeToGrid": 1}, {}),
    ],
)
def test_winds_along_the_grid_are_not_rotated(u_attrs, v_attrs):
    data = mapped(LAMBERT, [5e5, 9e5], [0.0, 1e5])
    data.u.attrs |= u_attrs
    data.v.attrs |= v_attrs
    found = om.read_velocity(data)
    assert (found.u == 1).all()
    assert (found.v == 0).all()


@pytest.mark.parametrize(("length", "size"), [("m", 1), ("km", 1000)])
def test_the_false_origin_is_in_the_unit_of_the_axes(length, size):
    pytest.importorskip("pyproj")
    mapping = LAMBERT | {"false_easting": 2e6 / size, "false_northing": 1e6 / size}
    found = om.read_velocity(mapped(mapping, np.array([2e6, 2.1e6]) / size, np.array([1e6, 1.1e6]) / size, length))
    # East is along x on the central meridian, and circles the apex of the cone, R / tan(60 degrees) away.
    np.testing.assert_allclose(found.v[:, 0] / found.u[:, 0], [0, 1e5 * np.sqrt(3) / 6371000], atol=1e-5)
