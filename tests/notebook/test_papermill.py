from contextlib import closing

import nbformat
import pandas as pd
import papermill
import pytest

import openmix as om
from openmix.book.shared_kernel import SharedKernel
from tests.samples import export
from tests.truth import relative_mix_norm


@pytest.fixture(scope="module")
def kernel():
    with closing(SharedKernel()) as shared:
        yield shared


@pytest.fixture
def mill(root, kernel, tmp_path):
    """The notebooks share a kernel and its imports. Each starts with an empty namespace and history."""

    def run(name, **parameters):
        notebook = nbformat.read(root / "notebooks" / f"{name}.ipynb", 4)
        notebook.cells.insert(0, nbformat.v4.new_code_cell("%reset -f\n%reset -f in"))
        nbformat.write(notebook, tmp_path / "in.ipynb")

        given = {"box_size": "1/16", "output": str(tmp_path), **parameters}
        papermill.execute_notebook(tmp_path / "in.ipynb", tmp_path / "out.ipynb", given, progress_bar=False, km=kernel)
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
    table = mill("sweep", stream=stream, vary="{a: [1/4, 0.5]}", fixed={"background": 1}, tag="v1")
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
