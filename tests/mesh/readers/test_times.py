"""The choice among stored times."""

import numpy as np
import pytest

import openmix as om
from openmix.mesh.readers.times import choose_time

PROFILE = np.linspace(0, 1, 30).reshape(10, 3)


def choose(times, factors, asked=None, **options):
    return choose_time(times, asked, "duct", lambda index: factors[index] * PROFILE, **options)


def test_a_run_that_has_settled_is_read_at_its_latest_time():
    assert choose([3, 0, 10, 1, 9, 8], [0.8, 0, 1, 0.5, 1, 0.999]).index == 2
    assert choose([0, 100], [0, 1]).index == 1


def test_times_that_differ_give_a_warning_that_says_how_much():
    with pytest.warns(om.MixingWarning, match="unsteady.*by up to 50%"):
        assert choose([1, 2, 3, 4], [1, 0.5, 0.8, 1]).index == 3


def test_a_mean_field_a_steady_solver_or_a_given_time_needs_no_warning():
    assert choose([1, 2], [0.5, 1], has_mean=True).use_mean
    assert not choose([1, 2], [0.5, 1], has_mean=True, steady_solver=True).use_mean
    chosen = choose([1, 2], [0.5, 1], asked=1, has_mean=True)
    assert (chosen.index, chosen.use_mean) == (0, False)


def test_a_time_that_is_not_stored_is_refused_with_those_that_are():
    with pytest.raises(ValueError, match=r"only the times 0, 1, 2, 3, 4, 5, \.\.\., 94.*nearest is 7"):
        choose(range(100), [1] * 100, asked=7.2)
