import numpy as np
import pytest

import openmix as om
from tests.truth import relative_mix_norm


def test_best_parameters_matches_a_scan():
    best = om.best_parameters(om.double_gyre(), {"epsilon": (0, 0.5)}, evaluations=20, coarse=1 / 16, box_size=1 / 32)
    scan = om.sweep(om.double_gyre(), {"epsilon": np.linspace(0, 0.5, 21)}, box_size=1 / 32)
    assert best.value < scan.mix_norm.min() + 0.01
    assert best.value == relative_mix_norm(om.ulam(best.mixer, 1 / 32))


def test_energy_is_held():
    assert om.double_gyre(epsilon=0).energy() == pytest.approx((0.5 * np.pi) ** 2 / 4)
    mixer = om.double_gyre()
    best = om.best_parameters(
        mixer, {"epsilon": (0.6, 1)}, fixed_energy="alpha", evaluations=5, coarse=1 / 8, box_size=1 / 8
    )
    assert best.mixer.parameters["alpha"] < 0.5 and best.mixer.energy() == pytest.approx(mixer.energy())


def test_a_slower_plug_diffuses_more():
    flow = om.channel("0", background="speed", length=1, parameters={"speed": 1})
    options = {"evaluations": 7, "coarse": 1 / 4, "box_size": 1 / 8, "diffusivity": 0.05}
    best = om.best_parameters(flow, {"speed": (0.5, 2)}, "coefficient_of_variation", **options)
    assert best.mixer.parameters["speed"] == best.trials.speed.min() and 0 < best.value < 1
