"""Studies of a torus on which a wave drifts and decays by exp(-4 pi^2 D) in a step."""

import numpy as np
import pytest

import openmix as om


def torus(shift=0.3):
    return om.from_map(lambda x, y: (x + shift, y + 0.2), ((0, 1), (0, 1)), wrap="xy")


def wave(x, y):
    return 1 + np.sin(2 * np.pi * y)


RATE = 4 * np.pi**2 * 0.01
BLEND_TIME = np.log(0.5**0.5 / 0.05) / RATE


def test_a_sweep_measures_the_decay():
    result = om.sweep(torus, {"shift": [0.3]}, source=wave, diffusivity=0.01, box_size=1 / 32, periods=3)
    assert result.mix_norm.item() == pytest.approx(np.exp(-3 * RATE), rel=0.03)
    assert result.blend_time.item() == pytest.approx(BLEND_TIME, rel=0.03)


def test_transient_follows_it():
    run = om.transient(torus(), wave, 3, diffusivity=0.01, box_size=1 / 32)
    assert run.mix_norm.values == pytest.approx(np.exp(-RATE * np.arange(1, 4)), rel=0.03)
    assert om.transient(torus(), 0, 3, start=wave, diffusivity=0.01, box_size=1 / 32).identical(run)


def test_convergence_covers_it():
    row = om.convergence(torus(), [1 / 8, 1 / 16, 1 / 32], source=wave, diffusivity=0.01).loc["blend_time"]
    assert abs(row.value - BLEND_TIME) < max(row.uncertainty, 0.01 * BLEND_TIME)


def test_a_search_takes_a_function():
    def chain(spread):
        return om.ulam(torus(), 1 / 16, diffusivity=0.01 - (spread - 0.3) ** 2 / 100)

    best = om.best_parameters(chain, {"spread": (0, 1)}, evaluations=20, source=wave, periods=2)
    assert best.parameters["spread"] == pytest.approx(0.3, abs=0.15)


def test_modes_are_the_waves_and_products_multiply_them():
    chain = om.ulam(torus(), 1 / 16, diffusivity=0.01)
    modes = chain.modes(5)
    assert abs(modes.eigenvalue.values) == pytest.approx([1, *[np.exp(-RATE)] * 4], rel=0.02)
    left = modes.left[1].values.ravel()
    assert left @ chain.matrix == pytest.approx(modes.eigenvalue[1].item() * left, abs=1e-8)
    assert abs((chain @ chain).modes(2).eigenvalue[1]) == pytest.approx(abs(modes.eigenvalue[1].item()) ** 2)
