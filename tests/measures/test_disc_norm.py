"""The mix-norm against its first definition, by averages over discs."""

import numpy as np
import pytest
from scipy.special import j1

import openmix as om


def ball_norm(field, radii=64):
    """The root mean square of the averages over discs of every centre and size."""
    values = field - field.mean()
    distance = np.hypot(*np.meshgrid(*map(np.fft.fftfreq, values.shape), indexing="ij"))

    squares = []
    for radius in (np.arange(radii) + 0.5) / radii / 2:
        disc = distance <= radius
        averages = np.fft.ifft2(np.fft.fft2(disc) * np.fft.fft2(values)).real / disc.sum()
        squares.append(np.mean(averages**2))
    return np.sqrt(np.mean(squares))


def wave(number):
    return np.tile(np.sin(2 * np.pi * number * np.arange(128) / 128), (128, 1))


def test_disc_averages_match_the_bessel_formula():
    z = np.pi * 3 * (np.arange(1000) + 0.5) / 1000
    assert ball_norm(wave(3)) == pytest.approx(np.sqrt(np.mean((2 * j1(z) / z) ** 2) / 2), rel=0.01)


def test_the_fourier_sum_is_an_equivalent_norm():
    ratios = [ball_norm(wave(number)) / om.mix_norm(wave(number)) for number in (1, 2, 4, 8, 16)]
    assert max(ratios) < 1.1 * min(ratios)
