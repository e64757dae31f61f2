"""Each snapshot stands at its true time, whatever the name, epoch or calendar."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import openmix as om
from openmix.io import clock, dates

from .fields import advice, factors, frame, in_metres, series

DAY = 86400


@pytest.mark.parametrize(
    "labels",
    [
        ["0.05", "0.1", "0.15", "0.2"],
        ["9.75", "10", "10.25", "10.5"],
        ["-1", "-0.5", "0", "0.5"],
        ["5e-05", "0.0001", "0.00015", "0.0002"],
        ["0p25", "0p5", "0p75", "1"],
        ["0,25", "0,5", "0,75", "1"],
        ["0_25", "0_5", "0_75", "1_0"],
        ["500ms", "1s", "1500ms", "2s"],
        ["0.8", "0.9", "0.10", "0.11"],  # ParaView's part and step
        ["a-8", "a-9", "a-10", "a-11"],
        ["t-1", "t-0.5", "t0", "t0.5"],
        ["30.12.2023", "31.12.2023", "01.01.2024", "02.01.2024"],
        ["12-30-2023", "12-31-2023", "01-01-2024", "01-02-2024"],
        ["30Jan2024", "31Jan2024", "1Feb2024", "2Feb2024"],
        ["20240130", "20240131", "20240201", "20240202"],
    ],
    ids=lambda labels: labels[0],
)
def test_files_follow_the_number_or_date_in_their_names(labels, tmp_path):
    folder = tmp_path / "2024-03-13"
    folder.mkdir()
    for factor, label in enumerate(labels, 1):
        frame(factor).to_csv(folder / f"run2_{label}.csv", index=False)
    assert factors(om.read_velocity(folder / "*.csv", dt=1)) == [1, 2, 3, 4]


def test_a_missing_file_is_reported_and_a_list_of_intervals_places_the_rest(tmp_path):
    for number in (1, 2, 3, 6):
        frame(number).to_csv(tmp_path / f"B{number:04}.csv", index=False)
    with pytest.warns(om.MixingWarning, match="gap.*B0003.*B0006.*dt as a list"):
        om.read_velocity(tmp_path / "*.csv", dt=0.5)
    assert om.read_velocity(tmp_path / "*.csv", dt=[0.5, 0.5, 1.5]).t.values.tolist() == [0, 0.5, 1, 2.5]


@pytest.mark.parametrize(("calendar", "february"), [("360_day", 30), ("all_leap", 29), ("365_day", 28), ("julian", 29)])
@pytest.mark.parametrize("opened", [str, xr.load_dataset], ids=["path", "dataset"])
def test_each_file_has_its_own_epoch_and_unit(calendar, february, opened, tmp_path):
    series([3, 4], [0, 24], units="hours since 1900-03-01", calendar=calendar).to_netcdf(tmp_path / "a.nc")
    series([1, 2], [0, 1], units="days since 1900-02-01", calendar=calendar).to_netcdf(tmp_path / "b.nc")
    data = om.read_velocity([opened(tmp_path / "a.nc"), opened(tmp_path / "b.nc")])
    assert factors(data) == [1, 2, 3, 4]
    assert (data.t.values / DAY).tolist() == [0, 1, february, february + 1]


def test_a_table_of_a_models_dates():
    data = xr.decode_cf(series([1, 2], [58, 59], units="days since 2000-01-01", calendar="360_day"))
    assert om.read_velocity(data.to_dataframe(), units={"x": "m", "u": "m/s"}).t.values.tolist() == [0, DAY]


def test_epochs_that_numpy_cannot_hold():
    early = series([1, 2], [0, 1], units="days since 0001-01-01")
    assert om.read_velocity(early).t.values.tolist() == [0, DAY]

    # NCEP counts from the year 1 of the mixed Julian and Gregorian calendar.
    ncep = series([1, 2], [17067072, 17067078], units="hours since 1-1-1 00:00:0.0")
    assert om.read_velocity(ncep).date.values[0] == np.datetime64("1948-01-01")


def test_calendars_do_not_mix_and_months_have_no_one_length():
    parts = [series([1], [0], units="days since 2000-01-01", calendar=name) for name in ("noleap", "standard")]
    with pytest.raises(ValueError, match="noleap"):
        om.read_velocity(parts)

    monthly = series([1, 2], [0, 1], units="months since 2000-01-01")
    with pytest.raises(ValueError, match="differ in length") as error:
        om.read_velocity(monthly)
    assert om.read_velocity(monthly, **advice(error.value)).t[1] == 365.25 / 12 * DAY


def test_a_repeated_snapshot_must_be_the_same():
    first = series([1, 2, 3], [0, 1, 2], units="s")
    assert factors(om.read_velocity([first, series([2, 3, 4], [1, 2, 3], units="s")])) == [1, 2, 3, 4]
    assert factors(om.read_velocity(series([1, 2, 2, 3], [0, 1, 1, 2], units="s"))) == [1, 2, 3]
    with pytest.raises(ValueError, match="same time"):
        om.read_velocity([first, series([9, 4], [2, 3], units="s")])


def test_a_forecast_stands_at_its_start_plus_its_lead():
    start = xr.Variable((), np.datetime64("2010-01-01", "ns"), {"standard_name": "forecast_reference_time"})
    leads = np.array([0, 6, 18], "m8[h]").astype("m8[ns]")
    data = series([1, 2, 3], leads, standard_name="forecast_period").rename(time="step").assign_coords(time=start)
    for source in (data, data.assign_coords(valid_time=data.time + data.step), [data.isel(step=k) for k in (2, 0, 1)]):
        found = om.read_velocity(source)
        assert (found.t.values / 3600).tolist() == [0, 6, 18]
        assert factors(found) == [1, 2, 3]


def test_a_time_is_known_by_its_unit_and_outranks_a_count():
    named_oddly = series([1, 2], [0, 1], units="days since 2000-01-01").rename(time="MT")
    counted = series([1, 2], [0, 1]).assign(ocean_time=("time", [0, DAY], {"units": "s"}))
    for source in (named_oddly, counted):
        assert om.read_velocity(source).t.values.tolist() == [0, DAY]


def test_snapshots_that_are_only_counted_need_dt():
    table = pd.concat([frame(number).assign(frame=number) for number in (1, 2, 4)])
    bare = series([1, 2, 4], [0, 1, 2]).drop_vars("time")
    for source, times in [(table, [0, 0.5, 1.5]), (bare, [0, 0.5, 1])]:
        with pytest.raises(ValueError, match="Pass dt"):
            om.read_velocity(source)
        assert om.read_velocity(source, dt=0.5).t.values.tolist() == times


def test_times_in_days_keep_their_fractions_exactly():
    hourly = series([1, 2, 3], 45000 + np.arange(3) / 24, units="days since 1900-01-01")
    assert om.read_velocity(hourly).t.values.tolist() == [0, 3600, 7200]


MOMENTS = pd.to_datetime(["2024-03-12 00:00", "2024-03-13 12:00", "2024-04-01 17:30"])


@pytest.mark.parametrize(
    "form",
    [
        "%d.%m.%Y %H:%M",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M %p",
        "%m/%d/%y %H:%M",
        "%d-%m-%y %H:%M",
        "%Y/%m/%d %H:%M",
        "%d %b %Y %H:%M",
        "%d-%b-%y %H:%M:%S.%f",
        "%A, %B %d, %Y at %I:%M %p",
        "%a %b %d %H:%M:%S %Y",
        "%d%b%Y:%H:%M:%S",
        "%H:%M %d.%m.%Y",
        "%Y-%m-%d_%H:%M:%S",
        "%Y-%m-%d %H:%M:%S UTC",
        "%Y%m%dT%H%M%SZ",
        "%Y%m%d%H%M",
        "%Y年%m月%d日 %H:%M",
    ],
)
def test_dates_as_people_type_them(form, tmp_path):
    typed = [moment.strftime(form.encode("unicode_escape").decode()) for moment in MOMENTS]  # Windows wants ASCII
    table = pd.concat([frame(k).assign(time=text.encode().decode("unicode_escape")) for k, text in enumerate(typed, 1)])
    table.to_csv(tmp_path / "field.csv", index=False)
    data = om.read_velocity(tmp_path / "field.csv", units={"x": "m", "u": "m/s"})
    np.testing.assert_array_equal(data.date, MOMENTS)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("13. März 2024", "2024-03-13"),
        ("1 août 2024", "2024-08-01"),
        ("March 3rd, 2024 5 pm", "2024-03-03 17:00"),
        ("13/03/2024 12:00 +02:00", "2024-03-13 10:00"),
        ("03/13/2024 12:00 AM", "2024-03-13"),
        ("01.02.2024", "2024-02-01"),
        ("05/05/2024", "2024-05-05"),
    ],
)
def test_single_dates(typed, meant):
    assert dates.parsed(pd.Series([typed]))[0] == pd.Timestamp(meant)


def with_dates(*typed):
    table = pd.concat([frame(number).assign(date=text) for number, text in enumerate(typed, 1)])
    return table.rename(columns={"x": "x [m]", "y": "y [m]", "u": "u [m/s]", "v": "v [m/s]"})


def test_an_ambiguous_column_is_named_and_one_argument_settles_it():
    table = with_dates("01/02/2024", "02/02/2024")
    with pytest.raises(ValueError, match=r"'01/02/2024' in row 0.*ambiguous: day first or month first") as error:
        om.read_velocity(table)
    assert om.read_velocity(table, **advice(error.value)).t[1] == DAY
    assert om.read_velocity(table, units={"t": "month first"}).t[1] == 31 * DAY

    table = with_dates("24/03/13", "24/03/14")
    with pytest.raises(ValueError, match="day first or year first"):
        om.read_velocity(table)
    assert om.read_velocity(table, units={"t": "year first"}).t[1] == DAY


@pytest.mark.parametrize("typed", [("13/03/2024", "03/14/2024"), ("2024-02-28", "2024-02-30"), ("1 May 2024", "soon")])
def test_a_column_with_no_one_reading_is_refused(typed):
    with pytest.raises(ValueError, match="has the time"):
        om.read_velocity(with_dates(*typed))


def test_a_date_and_a_time_of_day_in_two_columns(tmp_path):
    table = with_dates("13.03.2024", "14.03.2024").assign(time=np.repeat(["23:00", "01:30"], 20))
    assert om.read_velocity(table).t[1] == 2.5 * 3600

    lines = [f"{row[4]} {row[5]} {row[0]} {row[1]} {row[2]} {row[3]}" for row in table.to_numpy()]
    (tmp_path / "field.txt").write_text("\n".join(["time x[m] y[m] u[m/s] v[m/s]", *lines]), encoding="utf-8")
    assert om.read_velocity(tmp_path / "field.txt").t[1] == 2.5 * 3600


def test_a_spreadsheets_serial_dates():
    table = with_dates(45363, 45364.5)
    with pytest.raises(ValueError, match="spreadsheet") as error:
        om.read_velocity(table)
    assert om.read_velocity(table, **advice(error.value)).date[1] == np.datetime64("2024-03-13T12:00")


def test_a_steady_field_has_no_time():
    assert "t" not in om.read_velocity(in_metres().assign_coords(time=np.datetime64("2024-03-13", "ns"))).dims


@pytest.mark.parametrize(
    ("typed", "seconds"),
    [("1,5 h", 5400), ("0,250 s", 0.25), ("2,5days", 2.5 * DAY), ("1e-3 s", 0.001), ("1h 30min", 5400), ("PT2H", 7200)],
)
def test_spans(typed, seconds):
    assert clock.span("lag", typed) == pytest.approx(seconds)


@pytest.mark.parametrize("typed", ["1,500 s", "1 500 s", "1 1/2 h", "1.000,5 s", "15", "1 month", "soon"])
def test_spans_that_could_mean_two_things(typed):
    with pytest.raises(ValueError, match="lag is"):
        clock.span("lag", typed)
