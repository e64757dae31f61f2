import importlib
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import openmix as om
from openmix.studies import sweep as sweeps
from tests.studies.test_any_sweep import SQUARE, write_stream
from tests.truth import relative_mix_norm

VALUES = (np.arange(24) / 40).tolist()
SCRIPT = (
    f"import sys, openmix as om; om.sweep(om.double_gyre(), dict(epsilon={VALUES}), box_size=1/16, output=sys.argv[1])"
)


def small(vary=None, **options):
    return om.sweep(om.double_gyre(), vary or {"epsilon": VALUES}, **{"box_size": 1 / 16, **options})


@pytest.fixture(scope="module")
def whole():
    return small()


def await_points(folder, count):
    deadline = time.time() + 120
    while len(list(folder.glob("points/*.nc"))) < count:
        assert time.time() < deadline
        time.sleep(0.005)


def test_a_product_grid(tmp_path):
    result = small({"beta": [0.25, 0.5], "method": ["sampling", "area"]}, output=tmp_path)
    chain, point = (
        om.ulam(om.double_gyre(beta=0.25), 1 / 16, method="area"),
        result.sel({"beta": 0.25, "method": "area"}),
    )
    assert point.mix_norm == relative_mix_norm(chain) and point.eigenvalue == chain.saddles()[0].eigenvalue
    np.testing.assert_array_equal(point.outlet.dropna("column"), chain.outlet(chain.invariant(om.stripes(2))))
    table = pd.read_csv(tmp_path / "sweep.csv")
    assert (
        list(table)[:6] == ["beta", "method", "variance", "mix_norm", "length_scale", "eigenvalue"] and len(table) == 4
    )
    assert xr.load_dataset(tmp_path / "sweep.nc").equals(result)


def test_a_run_is_killed_and_two_others_finish_in_its_folder(whole, tmp_path):
    def start():
        return subprocess.Popen([sys.executable, "-c", SCRIPT, tmp_path])

    with start() as process:
        await_points(tmp_path, 3)
        process.kill()
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("points/*.nc")}
    assert len(kept) < len(VALUES)

    with start() as other:
        await_points(tmp_path, len(kept) + 1)
        assert small(output=tmp_path).identical(whole)
    assert other.returncode == 0 and xr.load_dataset(tmp_path / "sweep.nc").equals(whole)
    assert all(path.stat().st_mtime_ns == written for path, written in kept.items())


def test_nothing_stale_or_damaged_is_used(tmp_path):
    vary, changes = {"alpha": [1]}, [{}, {"samples": 16}, {"step": 0.02}, {"source": om.stripes(4)}, {"method": "area"}]
    first = [small(vary, output=tmp_path, **change) for change in changes]
    assert len({result.mix_norm.item() for result in first}) == len(changes)
    for path in tmp_path.glob("points/*.nc"):
        path.write_bytes(path.read_bytes()[:500])
    assert small(vary, output=tmp_path).identical(first[0])


def test_a_failed_point_is_recorded_and_the_rest_finish(tmp_path):
    with pytest.raises(RuntimeError, match=r"1 of 3 points failed.*alpha=-1"):
        small({"alpha": [0.5, -1, 1]}, output=tmp_path)
    table = pd.read_csv(tmp_path / "sweep.csv")
    assert table.variance.notna().tolist() == [True, False, True] and "at least 0" in table.error[1]


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed", reason="Dask is an optional extra")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as local:
        yield local


def test_dask_gets_the_users_code_and_data_as_they_are_now(cluster, tmp_path, monkeypatch):
    """The workers cannot import the user's module, and the data file is gone before they get the point."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def mean_time(flow):
        return om.sweep(flow, {"samples": [4]}, box_size=1 / 4, scheduler=cluster.scheduler_address).mean_time.item()

    for speed in (0.25, 0.5):
        (tmp_path / "own_flow.py").write_text(f"def velocity(x, y, t): return {speed}, 0")
        importlib.invalidate_caches()
        try:
            flow = om.from_function(importlib.import_module("own_flow").velocity, SQUARE)
            assert mean_time(flow) == pytest.approx(1 / speed)
        finally:
            sys.modules.pop("own_flow", None)

    data = om.from_velocity(write_stream(tmp_path / "stream.csv", 0.25), lag=1)
    (tmp_path / "stream.csv").unlink()
    assert mean_time(data) == pytest.approx(4)


def test_dask_with_a_worker_killed(cluster, whole, tmp_path):
    import psutil

    victim, seen = psutil.Process(cluster.workers[0].pid), []

    def kill():
        await_points(tmp_path, 2)
        victim.kill()
        seen.append(len(list(tmp_path.glob("points/*.nc"))))

    (killer := threading.Thread(target=kill)).start()
    result = small(output=tmp_path, scheduler=cluster.scheduler_address)
    killer.join()
    assert seen[0] < len(VALUES) and result.identical(whole)


def test_text_stays_text_in_a_spreadsheet(tmp_path, monkeypatch):
    monkeypatch.setattr(sweeps, "compute", lambda point: "=1+1; @A1\n-2, and -3")
    with pytest.raises(RuntimeError):
        small({"alpha": [-1]}, output=tmp_path)

    table = pd.read_csv(tmp_path / "sweep.csv")
    assert table.error[0] == "'=1+1;' @A1\n'-2, and -3" and table.alpha[0] == -1


def test_a_stored_outlet_gives_its_points_measures():
    mixer = om.channel("a*sin(pi*x)*sin(pi*y)*cos(2*pi*t)", background="0.5 + y", parameters={"a": 0.3})
    result = om.sweep(mixer, {"a": [0.1, 0.3]}, box_size=1 / 8)
    assert om.variance(result.outlet.sel(a=0.3)) == pytest.approx(result.variance.sel(a=0.3).item())


def test_an_algebraic_tail_has_no_eigenvalue():
    mixer = om.channel("0", background="u*y*(1 - y)", parameters={"u": 3})
    with pytest.warns(om.MixingWarning, match="algebraic"):
        result = om.sweep(mixer, {"u": [3]}, box_size=1 / 8)
    assert result.eigenvalue.isnull().all() and "algebraic" in result.warning.item()
