"""A result depends on its arguments, and on nothing that a copy, a file or arithmetic would lose."""

import numpy as np
import pytest
import xarray as xr

import openmix as om


@pytest.fixture(scope="module")
def window():
    """A third of the inflow passes within one period."""
    return om.ulam(om.from_function(lambda x, y, t: (1.5, 0), ((0, 1), (0, 1))), 1 / 8)


def copies(field, folder):
    field.to_netcdf(folder / "field.nc")
    return [field * 1, field.drop_encoding(), field.rename("other"), field.T, xr.load_dataarray(folder / "field.nc")]


def test_the_length_scale_of_a_counted_chain(gyre, tmp_path):
    dye = gyre.invariant(lambda x, y: y > 0.5)
    expected = om.length_scale(gyre.outlet(om.stripes(2)))
    for copy in copies(dye, tmp_path):
        assert om.length_scale(gyre.outlet(copy)) == expected
    for copy in copies(gyre.outlet(dye), tmp_path):
        assert om.length_scale(copy) == expected
    assert om.length_scale(gyre.outlet(dye).drop_vars("uniform")) != expected


def test_a_windows_feed(window, tmp_path):
    dye = window.invariant(lambda x, y: y - x)
    for copy in copies(dye, tmp_path):
        xr.testing.assert_equal(window.outlet(copy), window.outlet(lambda x, y: y - x))
        xr.testing.assert_equal(window.inlet(copy), window.inlet(dye))


def test_a_reacting_outlet(window, tmp_path):
    species = om.react(window, {"A": 1}, {"A -> B": 1.5})["A"]
    for copy in copies(species, tmp_path):
        assert om.mean(window.outlet(copy)) == pytest.approx(np.exp(-1), abs=0.01)


def test_a_chains_attrs_are_only_a_record():
    chain = om.ulam(om.double_gyre(), 1 / 8)
    before = chain.residence_time(), om.residence_distribution(chain), chain.outlet(lambda x, y: y)
    chain.attrs.update(method="conservative", period=7, flow="map", periodic=False)
    after = chain.residence_time(), om.residence_distribution(chain), chain.outlet(lambda x, y: y)
    for one, other in zip(before, after, strict=True):
        xr.testing.assert_identical(one, other)


def test_the_time_of_the_fluid_that_leaves_is_an_argument():
    chain = om.Chain([[0.5, 0.25], [0, 1]])
    assert np.isinf(chain.residence_time()).all()
    with pytest.warns(om.MixingWarning, match="never leaves"):
        assert chain.residence_time(conditional=True).values.tolist() == [2, np.inf]


def test_the_matrix_cannot_be_changed_under_its_factors():
    chain = om.Chain([[0.5, 0.25], [0, 0.5]])
    with pytest.raises(AttributeError, match="with_matrix"):
        chain.matrix = chain.matrix / 2
    with pytest.raises(ValueError, match="read-only"):
        chain.matrix[0, 0] = 0.1
    assert chain.with_matrix(np.zeros((2, 2))).residence_time().values.tolist() == [1, 1]
    with pytest.raises(ValueError, match="shape"):
        chain.with_matrix([[0.5]])
