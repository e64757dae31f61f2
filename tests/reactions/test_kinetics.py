"""Closed parcels, against SciPy's stiff solver."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from openmix.reactions.kinetics import Kinetics
from openmix.reactions.network import parse

# Each keeps the mass A + B + 2 C + 3 D.
BALANCED = ["A -> B", "B -> A", "A + B -> C", "C -> 2 A", "2 B -> C", "B + C -> D", "D -> A + C", "A + D -> B + D"]
MASSES = {"A": 1, "B": 1, "C": 2, "D": 3}


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.dictionaries(st.sampled_from(BALANCED), st.integers(-2, 8), min_size=1, max_size=5), st.integers(0, 99))
def test_random_stiff_networks(exponents, seed):
    network = parse({text: 10.0**exponent for text, exponent in exponents.items()})
    random = np.random.default_rng(seed)
    start = random.random(len(network.species)) * (random.random(len(network.species)) > 0.3)

    def change(t, c):
        return (network.constants * (c**network.orders).prod(axis=1)) @ network.changes

    truth = solve_ivp(change, (0, 2), start, "LSODA", rtol=1e-8, atol=1e-13).y[:, -1]
    found = Kinetics(network, np.ones(len(start))).after(start[:, None], np.array([2.0]))[:, 0]

    masses = np.array([MASSES[name] for name in network.species])
    assert found == pytest.approx(truth, abs=1e-3)
    assert masses @ found == pytest.approx(masses @ start, abs=1e-12)


def test_sensitivities_are_the_derivatives():
    kinetics = Kinetics(parse({"A + B -> R": 5, "B + R -> S": 1}), np.ones(4))
    start, time = np.array([[0.7], [0.9], [0.1], [0.1]]), np.ones(1)
    sensitivities = np.empty((2, 2, 1))
    end = kinetics.after(start, time, sensitivities)

    nudged = kinetics.after(start + 1e-4 * kinetics.basis.T, np.ones(2))
    assert sensitivities[..., 0] == pytest.approx((nudged - end)[kinetics.keys] / 1e-4, abs=0.02)
