"""The noise model's own arithmetic."""

import numpy as np
import pytest
from scipy import ndimage

from napari_fuzzy_denoise.noise_model.grain.curve import NoiseCurve
from napari_fuzzy_denoise.noise_model.grain.spectrum import WHITE
from napari_fuzzy_denoise.noise_model.mosaic import from_sites, to_sites
from napari_fuzzy_denoise.noise_model.padding import padded


@pytest.mark.parametrize(("gain", "speckle"), [(0.0, 0), (3.0, 0), (-3.0, 0), (3.0, 0.01)])
def test_stabilising_evens_out_the_noise_and_can_be_undone(gain, speckle):
    curve = NoiseCurve(floor=25.0, gain=gain, base=100.0, speckle=speckle)
    for intensity in 100 + np.sign(gain or 1) * np.array([0, 50, 5000]):
        noise = np.random.default_rng(0).normal(0, np.sqrt(curve.variance(intensity)), 20_000)
        values = (intensity + noise).astype(np.float32)
        stable = curve.stabilise(values)
        assert stable.std() == pytest.approx(1, abs=0.15)
        np.testing.assert_allclose(
            curve.intensity_between(stable, stable[::-1]), values - values[::-1], atol=0.03
        )


def test_the_spectrum_of_halved_noise():
    taps = np.array([1, 3, 3, 1]) / 8
    noise = ndimage.convolve(np.random.default_rng(0).normal(size=(600, 600)), np.outer(taps, taps))[::2, ::2]
    spectrum, variance = WHITE.halved(taps)
    assert variance == pytest.approx(noise.var(), rel=0.03)
    assert spectrum.neighbours[0] == pytest.approx(
        np.mean(noise[:, 1:] * noise[:, :-1]) / noise.var(), abs=0.02
    )


def test_colour_sites_are_split_and_joined():
    plane = np.arange(48).reshape(1, 6, 8)
    sites = to_sites(plane)
    np.testing.assert_array_equal(sites, [plane[0, y::2, x::2] for y in (0, 1) for x in (0, 1)])
    np.testing.assert_array_equal(from_sites(sites), plane)


def test_padding_is_what_lies_in_runs_of_eight():
    equal = np.random.default_rng(0).random((60, 70)) < 0.75
    expected = np.logical_or(*(ndimage.binary_opening(equal, np.ones(shape)) for shape in ((1, 8), (8, 1))))
    np.testing.assert_array_equal(padded(np.where(equal, 5, 9).astype(np.float32), (5.0,)), expected)
