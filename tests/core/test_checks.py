from fractions import Fraction

import numpy as np
import pytest
import xarray as xr

from openmix.core import checks, extras


@pytest.mark.parametrize("half", [0.5, np.float32(0.5), np.array(0.5), xr.DataArray(0.5), Fraction(1, 2)])
def test_any_real_number_becomes_a_float(half):
    result = checks.number("size", half, above=0, at_least=0.5)
    assert type(result) is float and result == 0.5


@pytest.mark.parametrize("value", [True, np.True_, "1", 1j, np.complex64(1), None, [1], [1, [2]], np.ones(1)])
def test_what_is_not_one_real_number_is_refused(value):
    with pytest.raises(TypeError, match="size must be one real number"):
        checks.number("size", value)


@pytest.mark.parametrize("value", [np.nan, np.inf, 10**400, 0, -1], ids=range(5))
def test_a_number_out_of_range_is_refused(value):
    with pytest.raises(ValueError, match=r"size is .*Pass a"):
        checks.number("size", value, above=0)


def test_counts():
    assert [checks.count("steps", value) for value in (3, np.int8(3), 3.0)] == [3, 3, 3]
    for value in (0, 2.5, True, "3", np.nan, np.inf, None):
        with pytest.raises(ValueError, match="whole number of at least 1"):
            checks.count("steps", value)


def test_bounds():
    assert checks.bounds("walls", np.array([[0, 1], [2, 3]])) == ((0.0, 1.0), (2.0, 3.0))
    for value in ((0, 1), [(1, 0)], [(0, np.inf)], [(0, 1), (2,)], "wide", None, [(0, 1)] * 4):
        with pytest.raises(ValueError, match="low < high"):
            checks.bounds("walls", value)
    with pytest.raises(ValueError, match="each of 2 axes"):
        checks.bounds("walls", [(0, 1)], dim=2)


def test_flags_and_choices():
    assert checks.flag("closed", np.True_) is True
    with pytest.raises(TypeError, match="True or False"):
        checks.flag("closed", "false")
    with pytest.raises(ValueError, match=r"Did you mean 'area'\? Choose from: sampling, area\."):
        checks.choice("method", "Aera", ["sampling", "area"])


def test_a_loop_gives_one_warning_which_points_at_the_caller():
    with pytest.warns(checks.MixingWarning, match="gave 2 warnings. The first: A") as caught, checks.summarised("runs"):
        checks.warn("A")
        checks.warn("B")
    assert [warning.filename for warning in caught] == [__file__]


def test_a_missing_extra_gives_the_install_command():
    expected = r"Reading a mesh needs .*a_library_that_is_absent.* pip install \"\.\[mesh\]\""
    with pytest.raises(ImportError, match=expected), extras.needed("mesh", "Reading a mesh"):
        __import__("a_library_that_is_absent")
