import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import papermill
import pytest
import xarray as xr

import openmix as om
from openmix.studies import sweep as sweeps
from openmix.studies import sweep_point as points
from tests.samples import export
from tests.truth import relative_mix_norm

VALUES = (np.arange(24) / 40).tolist()
SCRIPT = (
    f"import sys, openmix as om; om.sweep(om.double_gyre(), dict(epsilon={VALUES}), box_size=1/32, output=sys.argv[1])"
)


def small(vary=None, **options):
    return om.sweep(om.double_gyre(), vary or {"epsilon": VALUES}, **{"box_size": 1 / 32, **options})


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
        om.ulam(om.double_gyre(beta=0.25), 1 / 32, method="area"),
        result.sel({"beta": 0.25, "method": "area"}),
    )
    assert point.mix_norm == relative_mix_norm(chain) and point.eigenvalue == chain.saddles()[0].eigenvalue
    np.testing.assert_array_equal(point.outlet.dropna("column"), chain.outlet(chain.invariant(om.stripes(2))))
    table = pd.read_csv(tmp_path / "sweep.csv")
    assert (
        list(table)[:6] == ["beta", "method", "variance", "mix_norm", "length_scale", "eigenvalue"] and len(table) == 4
    )
    assert xr.load_dataset(tmp_path / "sweep.nc").equals(result)


def test_killed_and_resumed(whole, tmp_path):
    with subprocess.Popen([sys.executable, "-c", SCRIPT, tmp_path]) as process:
        await_points(tmp_path, 3)
        process.kill()
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("points/*.nc")}
    assert len(kept) < len(VALUES) and small(output=tmp_path).identical(whole)
    assert all(path.stat().st_mtime_ns == written for path, written in kept.items())


def test_two_runs_share_a_folder(whole, tmp_path):
    assert [run.wait() for run in [subprocess.Popen([sys.executable, "-c", SCRIPT, tmp_path]) for _ in range(2)]] == [
        0,
        0,
    ]
    assert xr.load_dataset(tmp_path / "sweep.nc").equals(whole)


def test_nothing_stale_or_damaged_is_used(tmp_path, monkeypatch):
    vary, changes = {"alpha": [1]}, [{}, {"samples": 16}, {"step": 0.02}, {"source": om.stripes(4)}, {"method": "area"}]
    first = [small(vary, output=tmp_path, **change) for change in changes]
    assert len({result.mix_norm.item() for result in first}) == len(changes)
    for path in tmp_path.glob("points/*.nc"):
        path.write_bytes(path.read_bytes()[:500])
    assert small(vary, output=tmp_path).identical(first[0])
    newer = {**points.versions(), "code": "newer"}
    for module in (points, sweeps):
        monkeypatch.setattr(module, "versions", lambda: newer)
    small(vary, output=tmp_path)
    assert len(list(tmp_path.glob("points/*.nc"))) == len(changes) + 1


def test_a_failed_point_is_recorded_and_the_rest_finish(tmp_path):
    with pytest.raises(RuntimeError, match=r"1 of 3 points failed.*alpha=-1"):
        small({"alpha": [0.5, -1, 1]}, output=tmp_path)
    table = pd.read_csv(tmp_path / "sweep.csv")
    assert table.variance.notna().tolist() == [True, False, True] and "at least 0" in table.error[1]


def test_dask_with_a_worker_killed(whole, tmp_path):
    distributed = pytest.importorskip("distributed", reason="Dask is an optional extra")
    import psutil

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as cluster:
        victim, seen = psutil.Process(cluster.workers[0].pid), []

        def kill():
            await_points(tmp_path, 2)
            victim.kill()
            seen.append(len(list(tmp_path.glob("points/*.nc"))))

        (killer := threading.Thread(target=kill)).start()
        result = small(output=tmp_path, scheduler=cluster.scheduler_address)
        killer.join()
    assert seen[0] < len(VALUES) and result.identical(whole)


@pytest.fixture
def mill(root, tmp_path):
    def run(name, **parameters):
        given = {"box_size": "1/16", "output": str(tmp_path), **parameters}
        papermill.execute_notebook(
            root / "notebooks" / f"{name}.ipynb", tmp_path / "out.ipynb", given, progress_bar=False
        )
        return pd.read_csv(tmp_path / {"run": "measures.csv", "sweep": "sweep.csv"}[name])

    return run


def test_run_notebook(mill, tmp_path):
    table = mill("run", mixer="double_gyre", epsilon=0.3, method="area", diffusivity="1e-3")
    expected = om.ulam(om.double_gyre(epsilon=0.3), 1 / 16, method="area", diffusivity=1e-3)
    assert table.mix_norm[0] == pytest.approx(relative_mix_norm(expected))
    assert (om.load(tmp_path / "chain.nc").matrix != expected.matrix).nnz == 0


def test_run_notebook_on_a_file(mill, coarse, tmp_path):
    export(om.double_gyre(), tmp_path / "piv.csv", 32, 16)
    table = mill("run", data=str(tmp_path / "piv.csv"), period=2, box_size=0.01 / 16)
    assert table.mix_norm[0] == pytest.approx(relative_mix_norm(coarse), rel=0.1)


def test_sweep_notebook_on_a_formula(mill):
    stream = "-a*sin(pi*x)*sin(pi*y)*cos(2*pi*t)"
    table = mill("sweep", stream=stream, vary="{a: [1/4, 0.5]}", fixed={"background": 1})
    expected = om.ulam(om.channel(stream, background=1, parameters={"a": 0.5}), 1 / 16)
    assert table.a.tolist() == [0.25, 0.5] and table.mix_norm[1] == pytest.approx(relative_mix_norm(expected))


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("run", {"epsilom": 0.3}, "Did you mean 'epsilon'"),
        ("run", {"u1": 3}, "double_gyre has no parameter 'u1'"),
        ("sweep", {"vary": {"alhpa": [1]}}, "Did you mean 'alpha'"),
    ],
)
def test_misspelt_parameters(mill, name, parameters, message):
    with pytest.raises(papermill.PapermillExecutionError, match=message):
        mill(name, **parameters)
