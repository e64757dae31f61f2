"""The report of run.ipynb on a passage."""

import pandas as pd
import pytest

import openmix as om
from openmix.notebook import passage_report

PLUG = {"stream": "0", "method": "passage", "box_size": 1 / 32, "samples": 64}


@pytest.mark.parametrize(
    ("diffusivity", "verdict"), [(0, "does not decay"), (0.01, "(extrapolated"), (0.1, "It reaches 0.05 after")]
)
def test_the_verdict(diffusivity, verdict, tmp_path, capsys):
    given = {**PLUG, "diffusivity": diffusivity}
    passage = om.batch.passage(om.batch.flow(given), given)
    passage_report.measures(passage, passage_report.feed(passage, given), tmp_path)

    assert verdict in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "along.csv").coefficient_of_variation[0] == pytest.approx(1, abs=0.01)
    assert om.load(tmp_path / "passage.nc").length == 2


@pytest.mark.parametrize("given", [{**PLUG, "step": 0.1}, {"feed": {"left": 1}}, {"mesh": "case.foam", "alpha": 1}])
def test_a_parameter_that_would_be_ignored_is_refused(given):
    with pytest.raises(ValueError, match="has no meaning"):
        om.batch.passage(om.batch.flow(given), given)
