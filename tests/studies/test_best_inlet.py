import itertools

import numpy as np
import pytest
import xarray as xr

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
        assert best.value == pytest.approx(min(best.even, *(cost for count, cost in costs if count <= most)))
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


@pytest.mark.parametrize(
    "make",
    [
        lambda: om.channel("0.4*sin(pi*x)*sin(pi*y)^2*cos(2*pi*t)", background="0.2 + y", length=1),
        lambda: om.channel(velocity=("0", "sin(pi*y)*cos(pi*z)", "-cos(pi*y)*sin(pi*z)"), length=1),
        lambda: om.from_function(lambda x, y, t: (0.2 + y, 0 * y), ((0, 1), (0, 1)), 2),
    ],
    ids=["channel", "duct", "window that most fluid crosses in one period"],
)
def test_a_conservative_chain_gets_its_share_of_the_flux(make):
    chain = om.ulam(make(), 1 / 6)
    best = om.best_inlet(chain, 3, share=0.3)
    outlet = chain.outlet(chain.invariant(best))
    assert om.mean(outlet) == pytest.approx(-0.4, abs=1e-5)
    assert om.mix_norm(outlet) == pytest.approx(best.value, rel=1e-6)

    spectrum = om.mixing_spectrum(chain)
    assert spectrum.singular_value[0] <= 1 + 1e-6
    worst = xr.broadcast(spectrum.profile[0], chain.invariant(0))[0]
    assert om.variance(chain.outlet(chain.invariant(worst))) == pytest.approx(spectrum.singular_value[0].item() ** 2)
