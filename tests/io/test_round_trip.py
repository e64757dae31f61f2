"""Random fields in random dialects read back, and random damage gives a clear error or the right values."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import openmix as om

from .fields import U, V, X, Y, series
from .test_dialects import EXPORTS

LENGTHS = {"m": 1, "mm": 1e-3, "µm": 1e-6, "km": 1e3, "ft": 0.3048}
SPEEDS = {"m/s": 1, "cm s-1": 0.01, "mm/s": 1e-3, "km/h": 1 / 3.6}
NAMES = [
    "x y u v",
    "X Y Vx Vy",
    "Points:0 Points:1 U:0 U:1",
    "x-coordinate y-coordinate x-velocity y-velocity",
    "Position[X] Position[Y] Velocity[i] Velocity[j]",
]
DATES = ["%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d %b %Y %H:%M"]
MARKS = [(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), ("|", "."), (",", ","), ("  ", ".")]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]


def pick(rng, options):
    options = list(options)
    return options[rng.integers(len(options))]


def random_field(rng):
    """In metres and seconds, on an uneven grid, with a few holes."""
    shape = (rng.integers(2, 4), rng.integers(2, 6), rng.integers(3, 6))
    values = np.where(rng.random(shape) < 0.1, np.nan, rng.normal(size=(2, *shape)))
    x, y = (rng.normal() + rng.uniform(0.2, 1, size).cumsum() for size in shape[1:])
    times = pd.Timestamp("2024-03-13") + pd.to_timedelta(rng.integers(1, 2000, shape[0]).cumsum(), "min")
    dims = ("time", "x", "y")
    return xr.Dataset({"u": (dims, values[0]), "v": (dims, values[1])}, {"time": times, "x": x, "y": y})


def write_table(field, path, rng):
    length, speed = pick(rng, LENGTHS), pick(rng, SPEEDS)
    separator, decimal = pick(rng, MARKS)
    table = field.to_dataframe().reset_index().sample(frac=1, random_state=rng)
    is_hole = table.u.isna()

    numbers = table[["x", "y", "u", "v"]] / [LENGTHS[length], LENGTHS[length], SPEEDS[speed], SPEEDS[speed]]
    hole_mark = pick(rng, ["", "NaN", "flag"])
    cells = numbers.fillna(0).map(lambda value: f"{value:.12g}".replace(".", decimal))
    cells["time"] = table.time.dt.strftime(pick(rng, DATES))
    cells["flag"] = (is_hole & (hole_mark == "flag")).astype(int).astype(str)
    if hole_mark != "flag":
        cells.loc[is_hole, ["u", "v"]] = hole_mark

    names = [*pick(rng, NAMES).split(), "time", "isNaN"]
    units = [length, length, speed, speed, "UTC", "-"]
    form = pick(rng, ["{} [{}]", "{}({})", "row"])
    header = [names, units] if form == "row" else [[form.format(*pair) for pair in zip(names, units, strict=True)]]
    case = pick(rng, [str, str.lower, lambda text: text.upper().replace("\u039c", "µ")])
    lines = [[case(label) for label in row] for row in header] + cells.to_numpy().tolist()

    order = rng.permutation(len(names))
    quote = '"{}"' if separator in (decimal, "  ") or rng.random() < 0.2 else "{}"
    text = [separator.join(quote.format(row[k]) for k in order) for row in lines]
    text.insert(rng.integers(len(text)), pick(rng, ["", separator * 5]))
    text.insert(0, pick(rng, ["", "Mesure n° 3", "# exported 2024-01-02, run 7"]))
    path.write_bytes(pick(rng, ["\n", "\r\n", "\r"]).join(text).encode(pick(rng, ENCODINGS)))


def write_tecplot(field, path, rng):
    length, speed = pick(rng, LENGTHS), pick(rng, SPEEDS)
    text = f'VARIABLES = "X [{length}]", "Y [{length}]", "U [{speed}]", "V [{speed}]"\n'
    packing = pick(rng, ["POINT", "BLOCK"])
    for step in rng.permutation(field.sizes["time"]):
        seconds = (field.time[step] - field.time[0]).values / np.timedelta64(1, "s")
        table = field.isel(time=step).to_dataframe().reset_index()[["x", "y", "u", "v"]].to_numpy()
        table = table / [LENGTHS[length], LENGTHS[length], SPEEDS[speed], SPEEDS[speed]]
        text += f"ZONE I={field.sizes['y']}, J={field.sizes['x']}, DATAPACKING={packing}, SOLUTIONTIME={seconds}\n"
        text += "".join(" ".join(map(str, row)) + "\n" for row in (table if packing == "POINT" else table.T))
    path.write_bytes(text.encode(pick(rng, ENCODINGS)))


def write_netcdf(field, path, rng):
    length, speed = pick(rng, LENGTHS), pick(rng, SPEEDS)
    data = (field / SPEEDS[speed]).isel({dim: rng.permutation(size) for dim, size in field.sizes.items()})
    data = data.assign_coords({dim: (dim, data[dim].values / LENGTHS[length], {"units": length}) for dim in "xy"})
    data = data.transpose(*rng.permutation(list(data.dims)).tolist())
    for name in "uv":
        data[name].attrs["units"] = speed
        data[name].encoding["_FillValue"] = pick(rng, [np.nan, -123456.0, 1e20])
    data.time.encoding = {
        "units": pick(rng, ["days since 1950-01-01", "seconds since 2024-03-01 06:00"]),
        "calendar": pick(rng, ["standard", "proleptic_gregorian"]),
        "dtype": "f8",
    }
    data.to_netcdf(path, format=pick(rng, ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT"]))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.sampled_from([write_table, write_table, write_tecplot, write_netcdf]), st.integers(0, 2**32))
def test_a_field_reads_back(tmp_path_factory, write, seed):
    rng = np.random.default_rng(seed)
    field = random_field(rng)
    path = tmp_path_factory.mktemp("field") / "field"
    write(field, path, rng)

    found = om.read_velocity(path)
    np.testing.assert_allclose(found.t, (field.time - field.time[0]) / np.timedelta64(1, "s"), rtol=1e-12)
    for name in "xyuv":
        np.testing.assert_allclose(found[name], field[name], rtol=1e-9, atol=1e-11)


def damaged_text(whole, rng):
    """Damage that leaves a trace. One digit changed for another leaves none, so no reader could tell."""
    lines = whole.splitlines(keepends=True)
    place = rng.integers(len(whole))
    line = rng.integers(len(lines))
    junk = pick(rng, [b"\0\0\0\0", b'"', b"?!", b"\xff\xfe\xfd", b"=(*", b"#REF!"])
    return pick(
        rng,
        [
            whole[:place] + junk + whole[place:],
            whole[:place].rstrip(b"0123456789.,+-EeD"),
            whole[:place] + bytes(len(whole) - place),
            b"".join(lines[:line] + lines[line + 1 :]),
            b"".join(lines[: line + 1] + lines[line:]),
            rng.bytes(200),
        ],
    )


def read_or_refuse(path):
    """The data, or None after an error of our own that says where the fault is."""
    try:
        with warnings.catch_warnings(action="ignore", category=om.MixingWarning):
            return om.read_velocity(path)
    except ValueError as error:
        frame = error.__traceback__
        while frame.tb_next:
            frame = frame.tb_next
        assert frame.tb_frame.f_globals["__name__"].startswith("openmix"), error
        assert any(word in str(error) for word in (path.name, "source", "units")), error
        return None


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.sampled_from(list(EXPORTS)), st.integers(0, 2**32))
def test_damaged_text(tmp_path_factory, name, seed):
    text, length = EXPORTS[name]
    path = tmp_path_factory.mktemp("damaged") / "field.txt"
    path.write_bytes(damaged_text(text.encode(), np.random.default_rng(seed)))
    found = read_or_refuse(path)
    if found is None:
        return

    # Whatever is read is a part of the field. If the units are lost, it says that it has none.
    length = length if found.x.units else 1
    nodes = {"x": found.x.values / length, "y": found.y.values / length}
    field = xr.Dataset({"u": (("x", "y"), U), "v": (("x", "y"), V)}, {"x": X, "y": Y})
    expected = field.sel(nodes, method="nearest", tolerance=1e-6)
    for part in "uv":
        np.testing.assert_allclose(found[part], np.where(found[part].isnull(), np.nan, expected[part]), rtol=1e-6)


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA"])
def test_a_damaged_netcdf_header(kind, tmp_path, rng):
    data = series([1, 2], [0.0, 1.0], units="days since 2000-01-01")
    data.to_netcdf(tmp_path / "whole.nc", format=kind, engine="netcdf4")
    whole = (tmp_path / "whole.nc").read_bytes()
    expected = om.read_velocity(tmp_path / "whole.nc")

    for place in rng.choice(len(whole) - data.nbytes - 4, 50, replace=False):
        path = tmp_path / f"damaged{place}.nc"
        path.write_bytes(whole[:place] + b"\xff\xfe\xfd\xfc" + whole[place + 4 :])
        found = read_or_refuse(path)
        assert found is None or found.drop_vars("date", errors="ignore").equals(expected.drop_vars("date"))
