"""Every analysis on every kind of operator. The table on the API page says which apply, and is what is tested."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import openmix as om

from .mesh.test_chains import flat


def upper(x, y, *z):
    return y > 0.5


def eddy(x, y):
    return np.sin(np.pi * x) * np.cos(np.pi * y), -np.cos(np.pi * x) * np.sin(np.pi * y)


def stream(x, y, t=0):
    u, v = eddy(x, y)
    return 1 + u / 2, v / 2


KINDS = {
    "channel": lambda: om.ulam(om.double_gyre(), 1 / 8, method="conservative", diffusivity=0.01),
    "window": lambda: om.ulam(om.from_function(stream, ((0, 2), (0, 1)), 0.25), 1 / 8, diffusivity=0.01),
    "closed": lambda: om.ulam(om.double_gyre(closed=True), 1 / 8, method="conservative", diffusivity=0.01),
    "open mesh": lambda: om.ulam(om.from_mesh(flat(stream, (24, 12))), samples=16, diffusivity=0.02),
    "closed mesh": lambda: om.ulam(om.from_mesh(flat(eddy, (32, 16))), samples=16, diffusivity=0.02),
    "passage": lambda: om.passage(om.channel("0"), 1 / 16, 16, diffusivity=0.01),
}
ANALYSES = {
    "outlet": lambda each: om.mix_norm(each.outlet(upper)),
    "residence_distribution": lambda each: om.residence_distribution(each).t50,
    "best_inlet": lambda each: om.best_inlet(each).value + om.best_inlet(each, share=0.3, spot=True).value,
    "mixing_spectrum": lambda each: om.mixing_spectrum(each).singular_value,
    "age": lambda each: om.mean(each.age()),
    "dead_volume": om.dead_volume,
    "connectivity": lambda each: each.connectivity(),
    "react": lambda each: om.react(each, {"A": upper}, {"A -> B": 1}).conversion,
    "evolve": lambda each: each.evolve(start=upper, steps=2),
    "modes": lambda each: abs(each.modes(2).eigenvalue),
    "saddles": lambda each: [0, *(saddle.eigenvalue for saddle in each.saddles())],
    "coherent_sets": lambda each: each.coherent_sets().singular_value,
    "transition_paths": lambda each: each.transition_paths(lambda x, y: x < 0.4, lambda x, y: x > 1.6).rate,
    "blend_time": lambda each: om.blend_time(each, upper).blend_time,
    "almost_invariant_sets": lambda each: each.almost_invariant_sets().retention,
    "compartments": lambda each: each.compartments(3).volume,
}


@pytest.fixture(scope="module")
def table(root):
    page = (root / "book" / "api.md").read_text("utf-8")
    lines = page[page.index("| Analysis |") :].split("\n\n")[0].splitlines()
    header, _, *rows = ([cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines)
    return pd.DataFrame(rows, columns=header).set_index("Analysis")


@pytest.mark.parametrize("kind", KINDS)
def test_each_analysis_answers_or_says_what_would(kind, table):
    assert list(table.index) == list(ANALYSES)
    faults = {}
    with warnings.catch_warnings(action="ignore", category=om.MixingWarning):
        operator = KINDS[kind]()
        for name, analysis in ANALYSES.items():
            try:
                result = analysis(operator)
            except (TypeError, ValueError) as error:
                if table.loc[name, kind] or ". " not in str(error):
                    faults[name] = error
                continue
            values = np.asarray(result.values if isinstance(result, xr.DataArray) else result, float)
            if not table.loc[name, kind] or not (np.isfinite(values) & (values > -1e-9)).all():
                faults[name] = values
    plt.close("all")
    assert not faults


def test_calls_that_do_not_apply_raise_type_errors():
    mesh = om.from_mesh(flat(stream, (24, 12)))
    for call in (om.ftle, om.manifold_dimension, lambda flow: om.transient(flow, 1, 2)):
        with pytest.raises(TypeError, match=r"om\.\w+"):
            call(mesh)
    with pytest.raises(TypeError, match=r"om\.ulam\(flow\)\.saddles"):
        KINDS["passage"]().saddles()


def test_work_that_cannot_finish_is_refused(coarse):
    with pytest.raises(ValueError, match="at most"):
        om.residence_distribution(coarse, steps=10**9)
    with pytest.raises(ValueError, match=r"hours.*at most"):
        om.react(coarse, {"A0": 1}, {f"A{n} -> A{n + 1}": 1 for n in range(1000)})
    with pytest.raises((ValueError, MemoryError), match="stations"):
        om.passage(om.channel("0"), stations=10**9)
