import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import openmix as om
from openmix.transfer.counting import Sampler, count


@settings(max_examples=25, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000), sources=st.integers(0, 30), batch=st.integers(1, 100), slow=st.floats(0, 1))
def test_count_is_the_formula_for_particles_that_are_not_points(seed, sources, batch, slow):
    """Here a particle is a pair of numbers, and a table says where it goes."""
    rng = np.random.default_rng(seed)
    samples, columns = 7, 5
    targets = rng.integers(-1, columns, (30, samples))
    weights = rng.random((30, samples)) * (rng.random((30, samples)) < 0.7)
    weights[0] = 0
    is_slow = rng.random(30) < slow
    chosen = rng.permutation(30)[:sources]

    sampler = Sampler(
        seed=lambda some: ({"source": some.repeat(samples), "k": np.tile(range(samples), len(some))}, weights[some]),
        move=lambda particles: {"cell": targets[particles["source"], particles["k"]]},
        locate=lambda particles: (particles["cell"], {"lost": int((particles["cell"] < 0).sum())}),
        columns=columns,
        samples=samples,
        batch=batch,
        is_slow=lambda some: is_slow[some],
    )
    matrix, seeded, fates = count(sampler, chosen)

    landed = np.stack([(weights * (targets == j)).sum(axis=1) for j in range(columns)], axis=1)
    expected = landed / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    assert matrix.toarray() == pytest.approx(expected[chosen], abs=1e-14)
    assert seeded == pytest.approx(weights[chosen].sum(axis=1), abs=1e-14)
    assert fates.get("lost", 0) == (targets[chosen] < 0).sum()


def test_the_papers_matrix_is_two_calls_from_ulam_and_runs_code_in_few_files():
    package = Path(om.__file__).parent
    files = set()
    callers = []

    def note(frame, event, _):
        if event == "call":
            files.add(frame.f_code.co_filename)
            if frame.f_code is count.__code__:
                callers.append([frame.f_back.f_code.co_name, frame.f_back.f_back.f_code.co_name])

    om.ulam(om.double_gyre(), box_size=1 / 16)
    profilers = sys.getprofile(), threading.getprofile()
    sys.setprofile(note)
    threading.setprofile(note)
    try:
        om.ulam(om.double_gyre(), box_size=1 / 16)
    finally:
        sys.setprofile(profilers[0])
        threading.setprofile(profilers[1])

    assert callers == [["by_sampling", "ulam"]]
    ours = sorted(str(Path(name).relative_to(package)) for name in files if Path(name).is_relative_to(package))
    assert len(ours) <= 15, ours
