"""Sweeps of a function, of any source and of passages, against closed forms and the calls that they stand for."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import openmix as om
from tests import meshes

SQUARE = ((0, 1), (0, 1))
SMALL = {"box_size": 1 / 8, "samples": 4}


def plug(length, speed=0.5):
    return om.channel("0", length=length, background=speed)


def lower_quarter(x, y):
    return y < 0.25


def lower_half(x, y):
    return y < 0.5


def write_stream(path, speed):
    x, y = np.meshgrid(np.linspace(0, 1, 9), np.linspace(0, 1, 9))
    pd.DataFrame({"x": x.ravel(), "y": y.ravel(), "u": speed, "v": 0.0}).to_csv(path, index=False)
    return path


@pytest.mark.parametrize("method", ["conservative", "area", "passage"])
def test_plug_flow_has_its_closed_forms(method):
    vary = {"length": [1, 2], "speed": [0.25, 0.5]}
    result = om.sweep(plug, vary, source=lower_quarter, box_size=1 / 8, method=method)

    np.testing.assert_allclose(result.mean_time, result.length / result.speed, rtol=1e-6)
    np.testing.assert_allclose(result.coefficient_of_variation, np.sqrt(3), rtol=0.04 if method == "area" else 1e-6)
    np.testing.assert_allclose(result.mix_norm, 1, rtol=1e-6)
    assert result.eigenvalue.isnull().all() == (method == "passage")


def test_a_point_is_what_the_calls_give():
    result = om.sweep(lambda sway: om.double_gyre(epsilon=sway), {"sway": [0.3]}, source=lower_half, **SMALL)
    chain = om.ulam(om.double_gyre(epsilon=0.3), **SMALL)

    outlet = chain.outlet(chain.invariant(lower_half))
    assert result.coefficient_of_variation.item() == pytest.approx(om.coefficient_of_variation(outlet))
    assert result.mean_time.item() == pytest.approx(om.residence_distribution(chain).mean_time.item())


def test_a_passage_is_what_the_calls_give():
    def sheared(length):
        return om.channel("0", length=length, background="0.5 + y")

    result = om.sweep(sheared, {"length": [2]}, method="passage", diffusivity=0.01, **SMALL)
    passage = om.passage(sheared(2), diffusivity=0.01, **SMALL)

    outlet = passage.along(om.stripes(2)).isel(distance=-1)
    assert result.coefficient_of_variation.item() == pytest.approx(outlet.coefficient_of_variation.item())
    assert result.mean_time.item() == pytest.approx(om.residence_distribution(passage)["mean"].item())


def test_the_other_studies_take_paths():
    table = om.convergence(om.double_gyre(alpha=0), [1 / 4, 1 / 8, 1 / 16], paths="interpolated")
    assert table.value["mean_time"] == pytest.approx(4)
    with pytest.raises(ValueError, match="paths"):
        om.best_parameters(om.double_gyre(), {"alpha": (0, 1)}, paths="straight")


def test_files_and_lags(tmp_path):
    files = [write_stream(tmp_path / f"{speed}.csv", speed) for speed in (0.5, 2.0)]
    vary = {"file": files, "lag": [0.125, 0.25]}
    result = om.sweep(lambda file, lag: om.from_velocity(file, lag=lag), vary, output=tmp_path / "out", **SMALL)

    np.testing.assert_allclose(result.mean_time, [[2, 2], [0.5, 0.5]], rtol=0.02)
    assert result.file.values.tolist() == [str(file) for file in files]
    assert xr.load_dataset(tmp_path / "out" / "sweep.nc").equals(result)


def test_a_mesh_that_is_saved_again_is_computed_again(tmp_path):
    pytest.importorskip("pyvista", reason="PyVista is an optional extra")
    path = tmp_path / "duct.vtu"

    def mean_time():
        return om.sweep(om.from_mesh, {"source": [path]}, output=tmp_path, **SMALL).mean_time.item()

    meshes.with_velocity(meshes.box(3, 4)).save(path)
    first = mean_time()
    assert mean_time() == first and len(list(tmp_path.glob("points/*.nc"))) == 1

    meshes.with_velocity(meshes.box(3, 4), lambda points: 2 * meshes.straight(points)).save(path)
    assert mean_time() == pytest.approx(first / 2)


def test_a_function_may_return_a_chain_or_a_passage(tmp_path):
    element = om.passage(plug(1), **SMALL)
    repeats = om.sweep(lambda count: element.repeated(count), {"count": [1, 3]}, output=tmp_path)
    np.testing.assert_allclose(repeats.mean_time, [2, 6], rtol=1e-6)

    chains = om.sweep(lambda length: om.ulam(plug(length), **SMALL), {"length": [1, 3]}, output=tmp_path)
    np.testing.assert_allclose(chains.mean_time, [2, 6], rtol=1e-6)


def test_a_source_by_inlet():
    def stream(share):
        inlets = {"dye": ((-0.1, 0.1), (0, share)), "water": ((-0.1, 0.1), (share, 1))}
        return om.from_function(lambda x, y, t: (0.25, 0), SQUARE, inlets=inlets)

    result = om.sweep(stream, {"share": [0.25, 0.5]}, source={"dye": 1}, **SMALL)
    np.testing.assert_allclose(result.coefficient_of_variation, [np.sqrt(3), 1], rtol=1e-3)


def test_a_map_without_an_inlet_has_only_its_eigenvalue():
    def tent(slope):
        return om.from_map(lambda x: slope * np.minimum(x, 1 - x), [(0, 1)])

    with pytest.warns(om.MixingWarning, match="no inlet"):
        result = om.sweep(tent, {"slope": [3, 4]}, box_size=1 / 12, samples=12, method="sampling", layout="midpoint")
    np.testing.assert_allclose(result.eigenvalue, [2 / 3, 2 / 4])
    assert result.mix_norm.isnull().all()


def test_paths_are_a_setting():
    result = om.sweep(om.double_gyre(), {"paths": ["direct", "interpolated"]}, box_size=1 / 16)
    assert '"paths": "direct"' in result.point_settings[0].item()
    assert result.mix_norm[1] == pytest.approx(result.mix_norm[0].item(), rel=0.1)


def test_a_flow_that_cannot_be_made_fails_alone(tmp_path):
    files = [tmp_path / "missing.csv", write_stream(tmp_path / "here.csv", 1.0)]
    with pytest.raises(RuntimeError, match=r"1 of 2 points failed.*missing\.csv") as failure:
        om.sweep(lambda file: om.from_velocity(file), {"file": files}, output=tmp_path, **SMALL)
    assert failure.value.result.mean_time.notnull().values.tolist() == [False, True]


@pytest.mark.parametrize(
    ("function", "vary", "options", "error", "message"),
    [
        (plug, {"lenght": [1]}, {}, ValueError, "Did you mean 'length'"),
        (plug, {"speed": [1]}, {}, TypeError, "cannot be called"),
        (plug, {"length": [1, 1.0]}, {}, ValueError, "twice"),
        (plug, {"length": "12"}, {}, ValueError, "list of values"),
        (plug, {"length": [1]}, {"source": "y > 0"}, TypeError, "om.stripes"),
        (plug, {"length": [1]}, {"source": 1}, RuntimeError, "uniform"),
        (plug, {"length": [1]}, {"method": "passage", "step": 0.1}, RuntimeError, "no meaning for a passage"),
        (lambda a: None, {"a": [1]}, {}, RuntimeError, "Return a flow"),
        (plug, {"length": [1]}, {"periods": 3}, RuntimeError, "periods has no meaning"),
        (plug, {"length": range(10**9)}, {}, ValueError, "1,000,000,000 points.*at most 1,000,000"),
        (plug, {"length": range(10**30)}, {}, ValueError, "at most 1,000,000"),
        (plug, {"length": range(10**6), "speed": range(10**6)}, {}, ValueError, "at most 1,000,000"),
        (plug, {"length": np.broadcast_to(1.0, 10**9)}, {}, ValueError, "at most 1,000,000"),
        (plug, {"length": [1]}, {"tag": 1}, TypeError, "Pass some text"),
        (plug, {"length": [1]}, {"tag": ""}, TypeError, "Pass some text"),
        ("flow.csv", {"lag": [1]}, {}, TypeError, "a function from the varied names"),
    ],
)
def test_bad_input(function, vary, options, error, message):
    with pytest.raises(error, match=message):
        om.sweep(function, vary, **SMALL, **options)


@pytest.mark.parametrize(
    "vary",
    [{"a/b": [1]}, {"a ": [1]}, {"": [1]}, {"-a": [1]}, {"a" * 300: [1]}]
    + [{"a": [value]} for value in (2**70, -(2**70), Fraction(1, 3), "\udcff.csv")],
    ids=lambda vary: ascii(vary)[:30],
)
def test_what_cannot_be_stored_is_refused_before_any_work(vary, tmp_path):
    calls = []
    with pytest.raises(ValueError, match="cannot be stored"):
        om.sweep(lambda **values: calls.append(values), vary, output=tmp_path / "out")
    assert not calls and not (tmp_path / "out").exists()


def test_unusual_names_and_values_that_do_work(tmp_path):
    def any_plug(**values):
        return plug(1)

    unstored = om.sweep(any_plug, {"a/b": [2**70]}, **SMALL)
    assert unstored.mean_time.sel({"a/b": 2**70}).item() == pytest.approx(2)

    vary = {"\N{GREEK SMALL LETTER EPSILON} (m)": [2.0**70], "b": [2**62], "c": [str(2**70)]}
    stored = om.sweep(any_plug, vary, output=tmp_path, **SMALL)
    assert xr.load_dataset(tmp_path / "sweep.nc").equals(stored)
