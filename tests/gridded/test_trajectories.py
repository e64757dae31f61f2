import numpy as np
import pandas as pd
import pytest
import xarray as xr

import openmix as om
from tests.samples import drifters
from tests.truth import relative_mix_norm

BOX = {"box_size": 1 / 4, "bounds": ((-0.5, 2.5), (0, 1))}


@pytest.fixture(scope="module")
def tracks():
    return drifters(om.double_gyre(), 1500, 4)


def test_the_double_gyre_from_tracks():
    """On boxes of side 1/32, with about 200 steps from each."""
    chain = om.from_trajectories(drifters(om.double_gyre(), 250_000, 4), lag=1, **BOX | {"box_size": 1 / 32})
    assert relative_mix_norm(chain) == pytest.approx(relative_mix_norm(om.ulam(om.double_gyre(), 1 / 32)), rel=0.03)


def test_every_form_gives_the_same_chain(tracks, tmp_path):
    kept = tracks[tracks.t < 3 + tracks.id % 3]  # ragged
    pairs = kept.merge(kept.assign(t=kept.t - 1), on=["id", "t"])
    expected = om.from_trajectories(pairs[["x_x", "y_x"]], pairs[["x_y", "y_y"]], **BOX).matrix
    dated = kept.assign(t=pd.Timestamp("2002-01-01") + pd.to_timedelta(kept.t, "h"), id="d" + kept.id.astype(str))
    dated.sample(frac=1, random_state=0).to_csv(tmp_path / "tracks.csv", sep=";", decimal=",", index=False)
    square = (
        kept.assign(obs=kept.t)
        .rename(columns={"id": "trajectory", "t": "time"})
        .set_index(["trajectory", "obs"])
        .to_xarray()
    )
    square.time.attrs["units"] = "hours since 2002-01-01"
    square.to_netcdf(tmp_path / "parcels.nc")
    drift = square.drop_vars("time").rename(obs="time").assign_coords(time=pd.date_range("2002", periods=5, freq="h"))
    ordered = kept.sort_values(["id", "t"])
    ragged = xr.Dataset({name: ("obs", ordered[name].values) for name in "xyt"})
    ragged["rowsize"] = "trajectory", ordered.groupby("id").size().values, {"sample_dimension": "obs"}
    for source, lag in [
        (kept, 1),
        (tmp_path / "tracks.csv", "1 h"),
        (tmp_path / "parcels.nc", 3600),
        (drift.transpose(), "1h"),
        (ragged, 1),
    ]:
        assert (om.from_trajectories(source, lag=lag, **BOX).matrix != expected).nnz == 0


def test_positions_are_interpolated_but_not_across_gaps():
    t = np.array([0, 0.4, 0.8, 1.2, 1.6, 2, 2.4, 5.6, 6, 6.4, 6.8, 7.2])
    table = pd.DataFrame({"id": 1, "t": t, "x": np.where(t < 3, 0.5 + t, t - 5.5), "y": 0.5})
    with pytest.warns(om.MixingWarning, match="4 steps are left out.*lasts 3.2, in track 1 from t = 2.4"):
        chain = om.from_trajectories(table, lag=1, box_size=1, bounds=((0, 2), (0, 1)))
    assert chain.attrs["steps"] == 3 and chain.matrix.toarray().tolist() == [[0, 1], [0, 0]]


def test_boxes_with_no_data_are_not_exits():
    start, end = [[0.5], [0.5], [0.5], [2.5]], [[0.5], [1.5], [2.5], [9]]
    with pytest.warns(om.MixingWarning, match="1 of 3 boxes have no data.*1 steps"):
        chain = om.from_trajectories(start, end, box_size=1, bounds=[(0, 3)])
    np.testing.assert_array_equal(chain.residence_time(), [3, np.nan, 1])


def test_bootstrap_matches_the_binomial_error(rng):
    end = np.where(rng.random((2000, 1)) < 0.7, 0.5, 2)
    chain = om.from_trajectories(np.full((2000, 1), 0.5), end, box_size=1, bounds=[(0, 1)])
    result = om.bootstrap(chain, lambda c: c.saddles()[0].eigenvalue, 300)
    assert result.error == pytest.approx(np.sqrt(0.21 / 2000), rel=0.15) and result.low < 0.7 < result.high


def test_bootstrap_of_a_field(tracks):
    result = om.bootstrap(om.from_trajectories(tracks, lag=1, **BOX), lambda c: c.residence_time(), 10)
    assert result.error.dims == ("x", "y") and (result.error[:8] > 0).all() and (result.error[-2:] == 0).all()


def test_bad_input(tracks, coarse):
    for call, message in [
        (lambda: om.from_trajectories(tracks, **BOX), "lag"),
        (lambda: om.from_trajectories(tracks, lag=0.3, **BOX), "usually 1 apart"),
        (lambda: om.from_trajectories(tracks.drop(columns="id"), lag=1, **BOX), "names={'id'"),
        (lambda: om.from_trajectories(tracks.assign(id=0), lag=1, **BOX), "two places at one time"),
        (lambda: om.from_trajectories([[0, 0]], [[1]], box_size=1), "shape"),
        (lambda: om.bootstrap(coarse, len), "from_trajectories"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
