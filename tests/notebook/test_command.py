"""`openmix report`, from an empty folder."""

import json

import numpy as np
import pytest
import pyvista

from openmix.notebook import command, feeds

from ..mesh.test_chains import flat, plug_variation


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, value in {"MPLBACKEND": "Agg", "JUPYTER_PREFER_ENV_PATH": "1", "OPENMIX_PROGRESS": "off"}.items():
        monkeypatch.setenv(name, value)


def test_a_report_has_its_verdict_pictures_and_files(tmp_path):
    name = "duct {0} & $a_$ 'b'.vtu"
    flat(lambda x, y: (1, 0), (20, 10)).save(name)
    assert command.main(["report", name, "--feed", "y >= 0.5", "--diffusivity", "0.2"]) == 0

    results = json.loads((tmp_path / "report/results.json").read_text("utf-8"))
    assert abs(results["coefficient_of_variation"] - plug_variation(0.2)) < 3 * results["error"] + 0.002
    assert results["t10"] < results["t50"] < results["t90"] and results["pressure_drop"] is None
    assert 0 < results["mixing_length"] < 2
    assert set(pyvista.read("report/fields.vtu").cell_data) == {"dye", "age"}

    page = (tmp_path / "report/index.html").read_text("utf-8")
    assert page.index("Verdict") < page.index("Geometry") < page.index("<details>")
    assert page.count("data:image/png") == 5
    assert "duct {0} &amp; $a_$ &#x27;b&#x27;" in page and name not in page
    assert "saddle" not in page


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["nowhere"], "no file or folder"), ([".", "--feed", "dose"], "INLET=CONCENTRATION"), (["."], "OpenFOAM")],
)
def test_bad_input_gives_one_line(arguments, cause, capsys):
    assert command.main(["report", *arguments]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


@pytest.mark.parametrize(
    ("texts", "feed"), [(["a=1", "<b>=0.5"], {"a": 1, "<b>": 0.5}), (["x>=0"], "x>=0"), (["0<x<=1"], "0<x<=1")]
)
def test_feeds_are_told_apart(texts, feed):
    assert command._feed(texts) == feed


def test_spots_and_inequalities_are_sources_and_never_code():
    x = np.array([0.0, 1.0])
    for given in ({"spot": [0, 0, 0, 0.5]}, {"feed": "x^2 + y^2 < 0.25"}):
        source, _ = feeds.given_feed(given)
        assert source(x, 0 * x, 0 * x).tolist() == [True, False]
    with pytest.raises(ValueError, match=r"not allowed|unknown"):
        feeds.given_feed({"feed": "open('f') > 0"})
