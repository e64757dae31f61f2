import itertools

import numpy as np
import pytest

import openmix as om
from openmix.studies import best_inlet as inlets


def measured(chain, source, measure="mix_norm"):
    return getattr(om, measure)(chain.outlet(chain.invariant(source)))


@pytest.mark.parametrize(("measure", "share"), [("mix_norm", 0.5), ("variance", 0.5), ("mix_norm", 0.3)])
def test_best_inlet_equals_brute_force(measure, share):
    chain = om.ulam(om.double_gyre(), 1 / 10)
    profiles = [np.array(p) for p in itertools.product([-1, 1], repeat=10) if p.count(1) == round(10 * share)]
    costs = [(np.count_nonzero(np.diff(p)), measured(chain, p, measure)) for p in profiles]
    for most in range(1, 7):
        best = om.best_inlet(chain, most, share=share, measure=measure)
        assert best.exact and len(best.interfaces) <= most and best.profile(10).mean() == pytest.approx(2 * share - 1)
        assert best.value == pytest.approx(min(cost for count, cost in costs if count <= most))
        assert best.value == pytest.approx(measured(chain, best, measure))


def test_the_local_search_finds_the_exact_answer(monkeypatch):
    chain = om.ulam(om.double_gyre(), 1 / 32)
    exact = om.best_inlet(chain, 6)
    monkeypatch.setattr(inlets, "_EXHAUSTIVE", 100)
    local = om.best_inlet(chain, 6)
    assert not local.exact and local.value == pytest.approx(exact.value, rel=0.01)


def test_the_gain_holds_on_a_finer_grid(gyre):
    best, finer = om.best_inlet(gyre), om.ulam(om.double_gyre(), 1 / 256, method="area")
    assert measured(gyre, om.stripes(2)) == pytest.approx(0.2197, abs=1e-4)
    assert best.value <= 0.1392 + 1e-4 and best.value <= best.even
    assert measured(finer, best) < 0.7 * measured(finer, om.stripes(2))
