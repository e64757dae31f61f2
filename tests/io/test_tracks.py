"""Tracks in many layouts. All hold the same drift: four particles that move one box along x in each step."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import openmix as om

BOUNDS = ((0, 4), (0, 2))
STARTS = [(-0.7, 0.4), (-0.2, 0.6), (-0.6, 1.3), (-0.3, 1.8)]


def drift(times=(range(6),) * 4, speed=1):
    rows = [
        (track, t, x + speed * t, y)
        for track, ((x, y), own) in enumerate(zip(STARTS, times, strict=True))
        for t in map(float, own)
    ]
    return pd.DataFrame(rows, columns=["id", "t", "x", "y"])


def counted(source, lag=1, box_size=1, bounds=BOUNDS, **more):
    return om.from_trajectories(source, lag=lag, box_size=box_size, bounds=bounds, **more)


def assert_drift(chain, steps=20):
    assert chain.attrs["steps"] == steps
    np.testing.assert_allclose(chain.residence_time(), [[4, 4], [3, 3], [2, 2], [1, 1]])


def square():
    data = drift().rename(columns={"id": "trajectory", "t": "time", "x": "lon", "y": "lat"})
    data = data.set_index(["trajectory", "time"]).to_xarray()
    data.time.attrs["units"] = "hours since 2001-02-28"
    return data


def flat(table):
    return xr.Dataset({name: ("obs", table[name].to_numpy()) for name in table})


@pytest.mark.parametrize(
    "times",
    [
        [np.arange(0, 5.1, 0.125), range(6), np.arange(0, 5.1, 0.25), range(6)],
        [np.arange(0, 5.1, 0.1)] * 3 + [[0, 0.9, 1.95, 3.05, 4.1, 5]],
        [np.delete(np.arange(0, 5.1, 0.5), [2, 6])] * 4,
        [[0, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 2.5, 3.5, 4.5, 5]] * 4,
    ],
    ids=["mixed rates", "one slow and uneven", "missing fixes", "a rate that drops"],
)
def test_every_observed_step_counts(times):
    assert_drift(counted(drift(times)))


def test_tracks_that_are_too_sparse_are_reported():
    with pytest.warns(om.MixingWarning, match="5 steps are left out.*gaps of 1 tracks"):
        chain = counted(drift([range(6), [0, 2.5, 5], range(6), range(6)]))
    assert_drift(chain, 15)
    assert chain.attrs["reading"]["steps_left_out"] == "5 in gaps; 1 tracks hold no whole step"


def test_a_crossing_between_two_ticks_counts():
    """Tracks that are kept from their last fix before the window to their first behind it."""
    table = drift([np.arange(0, 5.01, 0.05)] * 4).query("-0.07 < x < 4.07 or id == 0")
    chain = counted(table)
    assert_drift(chain)
    assert chain.connectivity().right["left"] == pytest.approx(1)


@pytest.mark.parametrize("survivors", [[], [0]])
@pytest.mark.parametrize("mirrored", [False, True])
def test_tracks_deleted_at_the_edge_get_advice_that_works(survivors, mirrored):
    table = drift([range(30)] * 4, speed=0.25)
    table = table[(table.x < 4) | table.id.isin(survivors)]
    if mirrored:
        table = table.assign(x=4 - table.x)
    with pytest.warns(om.MixingWarning, match="stop just before") as caught:
        counted(table)

    advised = ast.literal_eval(re.search(r"bounds=(.*)\.$", str(caught[0].message))[1])
    times = counted(table, bounds=advised).residence_time()
    assert times.max() == pytest.approx(np.ptp(advised[0]) / 0.25, rel=0.1)


@pytest.mark.parametrize(("west", "east", "wrap"), [(178, -178, 180), (178, 182, 180), (-2, 2, 360), (358, 2, 360)])
def test_longitude_is_a_circle(west, east, wrap):
    table = drift().rename(columns={"x": "lon", "y": "lat"})
    table["lon"] = (table.lon + west - wrap) % 360 + wrap - 360
    assert_drift(counted(table, bounds=((west, east), (0, 2))))
    assert counted(table, bounds=None, box_size=1.5).residence_time().sizes["x"] == 3


@pytest.mark.parametrize(
    ("x", "y", "scale", "units"),
    [("lon [m]", "lat [m]", 1, None), ("Longitude (km)", "Latitude (km)", 1e3, None), ("lon", "lat", 1e-3, "mm")],
)
def test_a_stated_unit_outranks_a_name(x, y, scale, units):
    table = drift().assign(x=lambda table: 100 * table.x, y=lambda table: 100 * table.y)
    table = table.rename(columns={"x": x, "y": y})
    size = 100 * scale
    assert_drift(counted(table, 1, size, size * np.array(BOUNDS), units=units and {"x": units}))


def test_metres_are_not_taken_for_degrees():
    with pytest.raises(ValueError, match="no latitude"):
        counted(drift().assign(y=500).rename(columns={"x": "lon", "y": "lat"}))


@pytest.mark.parametrize(
    ("mark", "attrs"),
    [(9.969209968386869e36, {}), (-999, {}), (999.999, {}), (77, {"valid_max": 50}), (-5, {"missing_value": -5})],
)
def test_what_is_marked_as_no_data_is_no_position(mark, attrs, tmp_path):
    data = square()
    data.lon[0, 3:] = mark
    data.lon.attrs |= attrs
    data.to_netcdf(tmp_path / "tracks.nc", encoding={"lon": {"_FillValue": None}})
    for source in (data, tmp_path / "tracks.nc"):
        chain = counted(source, "1 h")
        assert_drift(chain, 17)
        assert chain.attrs["reading"]["fixes_left_out"] == "3 without a position"


def test_flagged_fixes_are_left_out():
    data = square()
    codes = {"flag_values": [1, 4], "flag_meanings": "good_data bad_data"}
    data["POSITION_QC"] = xr.ones_like(data.lon, int).assign_attrs(codes)
    data.POSITION_QC[0, 3:] = 4
    assert_drift(counted(data, "1 h"), 17)
    assert_drift(counted(drift().assign(valid=lambda table: (table.id > 0) | (table.t < 3))), 17)


@pytest.mark.parametrize("unlinked", [-1, "-1", np.nan, ""])
def test_unlinked_particles_are_no_track(unlinked):
    strays = drift().assign(id=unlinked, x=lambda table: 4 - table.x)
    assert_drift(counted(pd.concat([drift(), strays])))


def test_a_possible_track_with_the_id_of_the_unlinked_is_named():
    with pytest.warns(om.MixingWarning, match="6 fixes with the id -1"):
        assert_drift(counted(drift().assign(id=lambda table: table.id - 1)), 15)
    assert_drift(counted(drift().assign(id=lambda table: table.id - 2)))


def layouts():
    table = drift()
    by_time = table.sort_values("t")
    frames = table.rename(columns={"id": "particle", "t": "frame"})
    launch = {"standard_name": "longitude"}
    return {
        "frame as index and column": frames.set_index("frame", drop=False),
        "two index levels": frames.set_index(["particle", "frame"]),
        "spot and track ids": frames.rename(columns={"particle": "TRACK_ID"}).assign(ID=range(24)),
        "ragged by time": flat(by_time.drop(columns="t")).assign(particle_count=("t", [4] * 6), t=range(6)),
        "ragged by track": flat(table.drop(columns="id")).assign(
            rowsize=("traj", [6] * 4), deploy_lon=("traj", [0.0] * 4, launch), ID=("traj", [9, 7, 8, 6])
        ),
        "indexed": flat(by_time.drop(columns="id")).assign(owner=("obs", by_time.id, {"instance_dimension": "traj"})),
        "an id for each fix": flat(by_time.assign(id=by_time.id.map("buoy {}".format).astype(object))),
        "a table for each track": [part.drop(columns="id") for _, part in table.groupby("id")],
        "a table for each time": [part for _, part in table.groupby("t")],
        "a Dataset for each track": [part.set_index("t")[["x", "y"]].to_xarray() for _, part in table.groupby("id")],
        "time first": table.set_index(["t", "id"]).to_xarray(),
    }


@pytest.mark.parametrize("layout", layouts())
def test_layouts(layout, tmp_path):
    source = layouts()[layout]
    assert_drift(counted(source))
    if isinstance(source, xr.Dataset):
        source.to_netcdf(tmp_path / "tracks.nc")
        assert_drift(counted(tmp_path / "tracks.nc"))


def test_a_restart_in_a_model_calendar(tmp_path):
    """Each file has its own epoch, one fix is in both, and 29 February does not exist."""
    data = square()
    for number, (part, day) in enumerate([(slice(0, 3), "02-27"), (slice(2, 6), "03-01")]):
        piece = data.isel(time=part)
        attrs = {"units": f"days since 2004-{day}", "calendar": "noleap"}
        piece.assign_coords(time=("time", np.arange(piece.time.size), attrs)).to_netcdf(tmp_path / f"{number}.nc")
    chain = counted(tmp_path / "*.nc", "1 day")
    assert_drift(chain)
    assert chain.attrs["reading"]["fixes_left_out"] == "4 repeated"


def test_wrong_counts_are_refused():
    with pytest.raises(ValueError, match="24 fixes, but 'rowsize' counts 23"):
        counted(flat(drift().drop(columns="id")).assign(rowsize=("traj", [6, 6, 6, 5])))


def test_parquet_and_the_account_of_the_reading(tmp_path):
    pytest.importorskip("pyarrow")
    drift().rename(columns={"id": "particle_id", "x": "x [m]", "y": "y [m]"}).assign(z=0).to_parquet(tmp_path / "a.pq")
    chain = counted(tmp_path / "a.pq")
    assert_drift(chain)
    reading = chain.attrs["reading"]
    assert (reading["source"], reading["id_from"], reading["x_from"]) == ("a.pq", "'particle_id'", "'x [m]'")
    assert "'z'" in reading["left_out"]

    chain.save(tmp_path / "chain.nc")
    assert om.load(tmp_path / "chain.nc").attrs["reading"] == reading


@given(
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d %b %Y %H:%M"]),
    st.sampled_from([("m", 1), ("mm", 1e3), ("\N{MICRO SIGN}m", 1e6)]),
    st.permutations(range(4)),
    st.integers(0, 1000),
)
def test_tracks_as_people_save_them(tmp_path_factory, marks, encoding, spelling, unit, order, seed):
    table = drift()
    saved = pd.DataFrame(
        {
            "Track ID": table.id,
            "Time": (pd.Timestamp("2024-03-13 21:00") + pd.to_timedelta(table.t, "h")).dt.strftime(spelling),
            f"X [{unit[0]}]": table.x * unit[1],
            f"Y [{unit[0]}]": table.y * unit[1],
        }
    )
    path = tmp_path_factory.mktemp("tracks") / "tracks.csv"
    saved = saved.iloc[:, order].sample(frac=1, random_state=seed)
    saved.to_csv(path, sep=marks[0], decimal=marks[1], encoding=encoding, index=False)
    assert_drift(counted(path, "1 h"))


def test_an_id_is_one_track_however_its_accent_is_stored(tmp_path):
    saved = drift().assign(id=lambda table: "Zoë " + table.id.astype(str)).to_csv(index=False).encode()
    saved = saved.replace("ë".encode(), "ë".encode("cp1252"), 1)
    saved = saved.replace("ë".encode(), "e\N{COMBINING DIAERESIS}".encode(), 1)
    (tmp_path / "tracks.csv").write_bytes(saved)
    assert_drift(counted(tmp_path / "tracks.csv"))


def test_ids_that_differ_by_a_slip_are_reported():
    table = drift().assign(id=lambda table: "buoy " + table.id.astype(str))
    table.loc[0, "id"] = "Buoy 0"
    with pytest.warns(om.MixingWarning, match="'Buoy 0' and 'buoy 0' count as two tracks"):
        counted(table)
