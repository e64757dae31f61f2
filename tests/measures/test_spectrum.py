import pytest

import openmix as om


def measured(chain, source, measure="mix_norm"):
    return getattr(om, measure)(chain.outlet(chain.invariant(source)))


@pytest.mark.parametrize("measure", ["variance", "mix_norm"])
def test_the_singular_value_is_attained_and_bounds_the_rest(coarse, measure, rng):
    spectrum, power = om.mixing_spectrum(coarse, measure=measure), 2 if measure == "variance" else 1
    for value, profile in zip(spectrum.singular_value.values, spectrum.profile.values, strict=True):
        assert (profile.mean(), profile.std()) == pytest.approx((0, 1), abs=1e-9)
        assert measured(coarse, profile, measure) == pytest.approx(value**power)
    for profile in spectrum.profile.values[0] + 0.1 * rng.normal(size=(20, 16)):
        assert (
            measured(coarse, (profile - profile.mean()) / profile.std(), measure) < spectrum.singular_value[0] ** power
        )
