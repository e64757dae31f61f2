import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import openmix as om


@given(st.integers(0, 7), st.integers(1, 15), st.floats(0.1, 5), st.floats(-3, 3))
def test_one_fourier_mode(kx, ky, amplitude, mean):
    x, y = np.meshgrid(np.arange(16) / 16, np.arange(32) / 32, indexing="ij")
    field = mean + amplitude * np.cos(2 * np.pi * (kx * x + ky * y) + 0.3)
    assert om.variance(field) == pytest.approx(amplitude**2 / 2 * 512 / 511)
    assert om.mix_norm(field) == pytest.approx(amplitude / 2**0.5 / (1 + 4 * np.pi**2 * (kx**2 + ky**2)) ** 0.25)
    assert om.mix_norm(field, relative_to=2 * field) == pytest.approx(0.5)


def test_a_weight_counts_like_repetition():
    field = xr.DataArray(np.tile([1.0, -1.0], (5000, 1)), dims=("x", "y"), coords={"weight": ("y", [3, 1])})
    assert om.variance(field) == pytest.approx(np.var([1, 1, 1, -1]), rel=1e-3)


def surface(values, weights):
    return xr.DataArray(values, dims="y", coords={"weight": ("y", weights)}, attrs={"surface": True})


@given(st.lists(st.integers(0, 1000), min_size=2, max_size=8).filter(lambda flux: np.count_nonzero(flux) > 1))
def test_a_surface_has_the_moments_of_the_fluid_that_crosses_it(flux):
    values = 2 + np.cos(np.arange(len(flux)))
    field = surface(values, 1e-9 * np.array(flux))
    fluid = np.repeat(values, flux)

    assert om.mean(field) == pytest.approx(fluid.mean())
    assert om.variance(field) == pytest.approx(fluid.var())
    assert om.coefficient_of_variation(field) == pytest.approx(fluid.std() / fluid.mean())


def test_boxes_with_next_to_no_flux_change_nothing():
    two_jets = surface([0.0, 1.0], [1, 3])
    with_seepage = surface([0.0, 1.0] + [0.3] * 100, [1, 3] + [1e-14] * 100)
    for measure in (om.mean, om.variance, om.coefficient_of_variation):
        assert measure(with_seepage) == pytest.approx(measure(two_jets))


def test_the_outlets_mean_is_that_of_the_flux_fed():
    """Of plane Poiseuille flow, the quarter next to a wall carries 5/32."""
    chain = om.ulam(om.channel("0", background="3*y*(1 - y)"), 1 / 16, method="area")
    assert om.mean(chain.outlet(chain.invariant(lambda x, y: y > 0.75))) == pytest.approx(5 / 32, rel=1e-3)
    assert om.mean([7]) == 7


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda chain: om.variance([1, np.nan]), "NaN"),
        (lambda chain: om.variance([1]), "fewer than two"),
        (lambda chain: om.mean([]), "no box"),
        (lambda chain: om.mean(surface([1, 2], [1, -1])), "weight that is negative"),
        (lambda chain: om.mean(surface([1, 2, 3], [1, 1, np.nan])), "not finite"),
        (lambda chain: om.variance(chain.evolve(1)), "several steps"),
        (lambda chain: om.mix_norm([1, 2], relative_to=[3, 3]), "uniform"),
        (lambda chain: om.coefficient_of_variation([-1, 1]), "0 and 1"),
    ],
)
def test_what_has_no_answer_says_so(coarse, call, message):
    with pytest.raises(ValueError, match=message):
        call(coarse)
