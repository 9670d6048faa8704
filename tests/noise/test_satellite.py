import numpy as np
import pytest

from napari_fuzzy_denoise import baselines, noise

EVEN = np.full((300, 400), 100.0)


def test_stripes_are_constant_along_their_lines_and_repeat():
    noisy = noise.stripes(EVEN, 3, gain_sigma=0.04, rng=0)
    assert (noisy == noisy[0]).all()
    assert noisy.std() == pytest.approx(5, rel=0.1)
    banded = noise.stripes(EVEN, 3, period=7, direction="horizontal", rng=0)
    assert np.array_equal(banded[7:], banded[:-7])
    assert (noise.stripes(EVEN, dead_lines=0.1, rng=0) == 0).all(axis=0).mean() == pytest.approx(
        0.1, abs=0.04
    )


@pytest.mark.parametrize("correlation", [0, 0.74])
def test_speckle_has_its_looks_and_correlation(correlation):
    noisy = noise.speckle(EVEN, 4, correlation=correlation, rng=0)
    assert (noisy.mean(), noisy.std()) == pytest.approx((100, 50), rel=0.03)
    assert np.corrcoef(noisy[1:].ravel(), noisy[:-1].ravel())[0, 1] == pytest.approx(correlation, abs=0.03)
    amplitude = noise.speckle(EVEN**0.5, 4, correlation=correlation, scale="amplitude", rng=0)
    np.testing.assert_allclose(amplitude**2, noisy)


def test_lee_follows_its_formula():
    noisy = noise.speckle(EVEN[:20, :20], 4, rng=0)
    noisy[10, 10] = 900
    window = noisy[7:14, 7:14]
    kept = (window.var() - window.mean() ** 2 / 4) / (1.25 * window.var())
    assert baselines.lee(noisy, looks=4)[10, 10] == pytest.approx(
        window.mean() + kept * (900 - window.mean())
    )
