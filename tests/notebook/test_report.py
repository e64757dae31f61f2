import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import openmix as om
from openmix import batch, report
from tests.samples import export


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def reported(chain, folder):
    """The stored measures and the table of classes, by the steps of run.ipynb."""
    dye = report.pattern(chain, om.stripes(2))
    report.measures(chain, dye, folder)
    classes = report.structure(chain)
    om.plot.field(chain.residence_time())
    return pd.read_csv(folder / "measures.csv").iloc[0], classes


def test_the_overview_says_what_was_read(tmp_path):
    export(om.double_gyre(alpha=0), tmp_path / "piv.csv", across=8, times=2)
    given = batch.parsed({"data": str(tmp_path / "piv.csv"), "period": 2, "incompressible": "true", "box_size": 1e-3})
    flow = batch.flow(given)

    text = report.overview(flow, om.ulam(flow, **batch.settings(given)))

    for fact in ("piv.csv", "Vx [m/s]", "made incompressible", "conservative"):
        assert fact in " ".join(text.split())
    assert max(map(len, text.splitlines())) <= 79


def test_a_flow_with_no_escape_rate(tmp_path):
    given = batch.parsed({"stream": "0*y", "background": "3*y*(1 - y)", "period": 0.5, "box_size": "1/16"})
    chain = om.ulam(batch.flow(given), **batch.settings(given))

    with pytest.warns(om.MixingWarning, match="no escape rate") as warnings:
        measures, classes = reported(chain, tmp_path)

    assert len(warnings) == 1
    assert np.isnan(measures.escape_rate) and classes.empty
    assert measures.mean_time == pytest.approx(4, rel=0.02)  # a volume of 2 over a flux of 1/2
    assert measures.mean_residence == pytest.approx(8, rel=0.02)


def test_a_flow_with_a_trap(tmp_path):
    """In a stream along x, a drain at the centre keeps what comes near it."""
    line = np.linspace(-1, 1, 33)
    x, y = np.meshgrid(line, line, indexing="ij")
    drain = np.exp(-((x**2 + y**2) ** 2) / 0.4**4)
    velocity = {"u": (("x", "y"), 1 - drain - 4 * x * drain), "v": (("x", "y"), -4 * y * drain)}

    with pytest.warns(om.MixingWarning):
        flow = om.from_velocity(xr.Dataset(velocity, {"x": line, "y": line}), lag=0.25)
        measures, _ = reported(om.ulam(flow, 2 / 21), tmp_path)

    assert 0.2 < measures.trapped < 0.8
    assert np.isfinite(measures[["variance", "mix_norm", "mean_time"]]).all()
    legends = [ax.get_legend() for number in plt.get_fignums() for ax in plt.figure(number).axes]
    assert "trapped" in [text.get_text() for legend in legends if legend for text in legend.texts]


def test_a_formula_takes_its_fluid():
    given = {
        "velocity": [0, 0, 0],
        "background": "1 - y^2 - z^2",
        "walls": [[-1, 1], [-1, 1]],
        "fluid": "y^2 + z^2 < 1",
    }
    pipe = batch.flow(batch.parsed(given))
    assert pipe.velocity([[1, 0, 0], [1, 0.9, 0.9]])[:, 0].tolist() == [1, 0]


def test_an_inflow_of_one_colour(coarse, tmp_path):
    with pytest.warns(om.MixingWarning, match="one stripe"):
        table = report.measures(coarse, coarse.invariant(om.stripes(1)), tmp_path)

    assert np.isnan(table.value["mix_norm"]) and np.isfinite(table.value["mean_time"])
