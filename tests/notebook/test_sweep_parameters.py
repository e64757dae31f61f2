"""What `sweep.ipynb` does with its parameters, without a kernel."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

import openmix as om
from tests.studies.test_any_sweep import write_stream

PLUG = {"stream": "0", "background": 0.5}
FLOWS = """
import openmix as om

def plug(length, speed):
    return om.channel("0", length=length, background=speed)

def dye(x, y):
    return y < 0.25
"""


def swept(**given):
    return om.batch.sweep(om.batch.parsed({"box_size": "1/8", "samples": 4, **given}))


@pytest.mark.parametrize("method", [None, "passage"])
def test_a_length(method):
    result = swept(**PLUG, vary="{length: [1, 3]}", method=method)
    np.testing.assert_allclose(result.mean_time, [2, 6], rtol=1e-6)


def test_a_length_beside_the_speed():
    result = swept(stream="0", vary={"length": [1, 3], "background": ["1/4", 1]})
    np.testing.assert_allclose(result.mean_time, [[4, 1], [12, 3]], rtol=1e-6)

    om.report.curves(result)
    assert plt.gcf().axes[-1].lines[1].get_ydata() == pytest.approx([1, 3])
    assert [text.get_text() for text in plt.gcf().axes[0].get_legend().texts] == ["0.25", "1.0"]
    plt.close()


def test_a_formulas_parameter_may_be_called_length():
    result = swept(stream="0", background="2 *\nlength", vary={"length": [0.25, 0.5]}, length=1)
    np.testing.assert_allclose(result.mean_time, [2, 1], rtol=1e-6)


def test_files_and_lags(tmp_path):
    files = [str(write_stream(tmp_path / f"{speed}.csv", speed)) for speed in (0.5, 1.0)]
    result = swept(vary={"data": files, "lag": ["1/8", "1/4"]}, fixed={"incompressible": "true"})
    np.testing.assert_allclose(result.mean_time, [[2, 2], [1, 1]], rtol=0.02)
    assert '"incompressible": true' in result.point_settings[0, 0].item()


def test_text_stays_text_in_the_plot():
    vary = {"$file_$": ["run_$a_$b.csv", r"$\frac$.csv"], "$kind_$": ["$a_$", "b"]}
    om.report.curves(swept(function=lambda **values: om.channel("0", length=1), vary=vary))
    figure = plt.gcf()
    figure.canvas.draw()  # none of these texts is valid mathematics

    assert [label.get_text() for label in figure.axes[0].get_xticklabels()] == vary["$file_$"]
    assert [text.get_text() for text in figure.axes[0].get_legend().texts] == vary["$kind_$"]
    plt.close()


def test_a_tag_resumes_only_with_the_same_fixed_arguments(tmp_path):
    def stream(shear, speed):
        return om.from_function(lambda x, y, t: (speed + shear * y, 0), ((0, 1), (0, 1)))

    for speed, stored in [(0.25, 1), (0.25, 1), (0.5, 2)]:
        result = swept(function=stream, vary={"shear": [0]}, fixed={"speed": speed}, tag=1, output=tmp_path)
        assert result.mean_time.item() == pytest.approx(1 / speed)
        assert len(list(tmp_path.glob("points/*.nc"))) == stored


def test_stripes():
    result = swept(**PLUG, vary={"length": [1]}, stripes=4)
    np.testing.assert_allclose(result.outlet[0, 0], [-1, -1, 1, 1] * 2)


def test_a_function_and_a_source_in_a_file(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    file = tmp_path / "flows.py"
    file.write_text(FLOWS)

    result = swept(
        function=f"{file}:plug", source=f"{file}:dye", vary={"length": [1, 2]}, fixed={"speed": 0.5}, stripes=2
    )
    np.testing.assert_allclose(result.mean_time, [2, 4], rtol=1e-6)
    np.testing.assert_allclose(result.coefficient_of_variation, np.sqrt(3), rtol=1e-6)
    with pytest.raises(ValueError, match="Did you mean 'plug'"):
        swept(function=f"{file}:plugg", vary={"length": [1]})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"function": "lambda length: print(length)"}, "Name a Python file"),
        ({"function": om.channel, "stream": "0"}, "stream has no meaning for a function"),
        ({**PLUG, "stripes": 4, "feed": {"left": 1}}, "each give the source"),
        ({**PLUG, "vary": {"lenght": [1]}}, "spelling"),
        ({**PLUG, "vary": {"background": range(10**9)}}, "at most 1,000,000"),
        ({**PLUG, "vary": {"alpha": [1]}, "lag": 1}, "lag has no meaning for a mixer"),
    ],
)
def test_bad_parameters(given, message):
    with pytest.raises(ValueError, match=message):
        swept(**{"vary": {"length": [1]}, **given})
