import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import openmix as om
from openmix.io.lines import LARGEST

X, Y = np.array([0, 1.5, 2.5, 4.25]), np.array([-1, 0.5, 2])
U, V = X[:, None] + 10 * Y + 0.125, X[:, None] * Y - 3
ROWS = np.c_[X.repeat(3), np.tile(Y, 4), U.ravel(), V.ravel()]
CSV = "x,y,u,v\n" + "".join(",".join(map(str, row)) + "\n" for row in ROWS)


def assert_sample(data, length=1.0):
    assert data.u.dims == ("x", "y")
    for found, expected in [(data.x, X * length), (data.y, Y * length), (data.u, U), (data.v, V)]:
        np.testing.assert_allclose(found, expected)


def sample(x="x", y="y", u="u", v="v"):
    return xr.Dataset({u: ((x, y), U), v: ((x, y), V)}, {x: X, y: Y})


@given(
    st.sampled_from(
        [(",", "."), (", ", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), ("  ", "."), (",", ",")]
    ),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["x y u v", "X Y U V", "Points:0 Points:1 Velocity:0 Velocity:1", "x[mm] y[mm] Vx(m/s) Vy(m/s)"]),
    st.sampled_from(["", "Mesure n° 3", "# exported 2024-01-02, run 7"]),
    st.permutations(range(12)),
    st.permutations(range(4)),
    st.booleans(),
    st.booleans(),
)
def test_however_a_table_is_saved(
    tmp_path_factory, marks, encoding, newline, header, title, rows, columns, quoted, blanks
):
    (separator, decimal), path = marks, tmp_path_factory.mktemp("table") / "field.txt"
    form = '"{}"' if quoted or separator == decimal else "{}"
    table = [header.split(), *([str(value).replace(".", decimal) for value in ROWS[k]] for k in rows)]
    lines = [title, *(separator.join(form.format(row[k]) for k in columns) for row in table)]
    if blanks:
        lines[2:2], lines[7:7] = [""], [separator * 3]
    path.write_bytes(newline.join(lines).encode(encoding))
    assert_sample(om.read_velocity(path), 1e-3 if "mm" in header else 1)


def test_a_cut_table_is_refused_unless_it_is_a_whole_smaller_one(tmp_path):
    for length in range(len(CSV)):
        (path := tmp_path / "field.csv").write_text(CSV[:length])
        try:
            data = om.read_velocity(path)
        except ValueError as error:
            assert "field.csv" in str(error) or "coordinate" in str(error)
        else:
            np.testing.assert_array_equal(data.u, U[: data.sizes["x"]])
            assert len(CSV[:length].strip().splitlines()) == 1 + data.u.size


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("x,y,u,v\n", "empty"),
        (CSV[:-12], "truncated"),
        (CSV.replace("u,v", "a,b"), r"\['x', 'y', 'a', 'b'\].*names="),
        (CSV.replace("u,v", "u,Vx"), r"\['u', 'Vx'\].*names="),
        (CSV.replace("x,y", "x [mm],y [mm]"), "Pass units"),
        (CSV.replace("x,y", "x [furlong],y"), "'furlong'.*units="),
        (CSV.replace("5.125", "oops"), "'oops' as u in line 3"),
        (CSV.replace("5.125", '"5,125"'), "both decimal points and commas"),
        (CSV + "0.0,-1.0,7,7\n", "two different vectors"),
        ("x,y,u,v\n" + "".join(f"{k},{k * 7 % 40},1,1\n" for k in range(40)), "no rectangular grid.*Resample"),
        ("1 2 3 4 5 6\n" * 4, "no header.*names="),
        ("PK\x03\x04", "neither NetCDF nor"),
    ],
    ids=range(13),
)
def test_bad_tables(content, message, tmp_path):
    (path := tmp_path / "field.csv").write_text(content)
    with pytest.raises(ValueError, match=message):
        om.read_velocity(path)


def test_an_oversized_table_is_refused_unread(tmp_path):
    with (path := tmp_path / "big.csv").open("wb") as file:
        file.truncate(LARGEST + 1)
    with pytest.raises(ValueError, match="limit for a text table is 500 MB"):
        om.read_velocity(path)


def test_names_and_units_settle_it(tmp_path):
    (path := tmp_path / "field.csv").write_text(CSV.replace("x,y,u,v", "x [mm],y [mm],a,b"))
    assert_sample(om.read_velocity(path, names={"u": "a", "v": 3}, units={"u": "m s-1"}), 1e-3)
    path.write_text(CSV.replace("x,y,u,v", "x,y,u,v\ncm,cm,m/s,m/s"))
    assert_sample(om.read_velocity(path), 1e-2)


def test_paraview(tmp_path):
    x, y, u, v = ROWS.T
    columns = {"p": 1, "U:0": u, "U:1": v, "U:2": 0, "vtkValidPointMask": [0] + [1] * 11}
    pd.DataFrame({**columns, "Points:0": x, "Points:1": y, "Points:2": 0.05}).to_csv(tmp_path / "a.csv", index=False)
    data = om.read_velocity(tmp_path / "a.csv")
    assert list(data) == ["u", "v"] and data.u.isnull().sum() == 1
    assert_sample(data.fillna(sample()))


def test_one_file_per_time_in_natural_order(tmp_path):
    for k in (1, 2, 10):
        (k * sample()).to_dataframe().to_csv(tmp_path / f"frame{k}.csv")
    with pytest.raises(ValueError, match="Pass dt"):
        om.read_velocity(tmp_path / "frame*.csv")
    data = om.read_velocity(tmp_path / "frame*.csv", dt=0.5)
    assert data.t.values.tolist() == [0, 0.5, 1] and (data.u[:, 0, 0] / U[0, 0]).values.tolist() == [1, 2, 10]


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT"])
def test_netcdf_by_time_and_component(kind, tmp_path):
    data = sample("longitude", "latitude", "uo", "vo").transpose().isel(latitude=slice(None, None, -1))
    for day in (2, 1):
        for name in data:
            part = (100 * day * data[name]).assign_attrs(units="cm/s").expand_dims(depth=[0.5])
            part.expand_dims(time=[np.datetime64(f"2002-01-0{day}", "ns")]).to_netcdf(
                tmp_path / f"{name}{day}.nc", format=kind
            )
    found = om.read_velocity(str(tmp_path / "*.nc"))
    assert found.t.values.tolist() == [0, 86400] and found.x.units == "degrees"
    assert_sample(found.isel(t=1) / 2)
    assert om.read_velocity(found).equals(found.drop_vars("date"))
    (tmp_path / "uo1.nc").write_bytes((tmp_path / "uo1.nc").read_bytes()[:-30])
    with pytest.raises(ValueError, match="truncated"):
        om.read_velocity(tmp_path / "*.nc")


def test_unsupported_grids_say_how_to_resample():
    bare = sample("i", "j").drop_vars(["i", "j"])
    x, y = np.meshgrid(X, Y, indexing="ij")
    assert_sample(om.read_velocity(bare.assign_coords(x=(("i", "j"), x), y=(("i", "j"), y))))
    for source in (
        bare.assign_coords(x=(("i", "j"), x + y / 5), y=(("i", "j"), y)),
        [sample()[["u"]], sample()[["v"]].assign_coords(x=X + 0.5)],
        xr.merge([sample("xu")[["u"]].assign_coords(xu=3 * X), sample()[["v"]]]),
        xr.Dataset({name: ("node", column) for name, column in zip("xyuv", ROWS.T, strict=True)}),
    ):
        with pytest.raises(ValueError, match=r"not supported\. Resample"):
            om.read_velocity(source)


def test_a_patch_of_zeros_is_land_and_a_wall_is_not():
    wall, patch = sample().where(sample().y > -1, 0), sample().where(sample().y > 1, 0)
    assert om.read_velocity(wall).u.notnull().all() and om.read_velocity(patch).u.isnull().sum() == 8
    assert om.read_velocity(patch, zeros="fluid").u.notnull().all()


@pytest.mark.parametrize(
    ("name", "sizes", "gaps", "unit"),
    [
        ("piv/insight.vec", (63, 63), 353, "m"),
        ("piv/davis.txt", (64, 64), 2530, "m"),
        ("piv/openpiv.txt", (40, 32), 712 + 3, ""),  # NaN, and zeros that are flagged
        ("piv/openpiv-no-header.txt", (30, 22), 0, ""),
        ("globcurrent/*.nc", (30, 81, 41), None, "degrees"),
        ("peninsula/*.nc", (100, 50), None, ""),
    ],
)
def test_public_files(public_data, name, sizes, gaps, unit):
    data = om.read_velocity(public_data / name)
    missing = int(data.u.isnull().sum())
    assert data.u.shape == sizes and data.x.units == unit and (data.y.diff("y") > 0).all()
    assert missing > 0 if gaps is None else missing == gaps
