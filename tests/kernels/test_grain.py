"""The grain kernels against plain NumPy and SciPy."""

import numba
import numpy as np
import pytest
from scipy import fft, ndimage

from napari_fuzzy_denoise.filters.grain.model import DCT, HAAR, GrainModel, spectrum
from napari_fuzzy_denoise.kernels.grain import patch as ops
from napari_fuzzy_denoise.kernels.grain.groups import find_groups, shrink_groups
from napari_fuzzy_denoise.kernels.grain.planes import local_mean, mix_channels

TOP, LEFT, GRID = 9, 8, (5, 7)


def stripes(seed=0):
    """Unit noise on a pattern that leaves some patches many partners and others few."""
    y, x = np.indices((44, 50))
    pattern = 6 * np.sin(x / 2 + y / 5) * (x > 20) + 40 * np.exp(-((y - 20) ** 2 + (x - 18) ** 2) / 4)
    return (pattern + np.random.default_rng(seed).normal(size=y.shape)).astype(np.float32)


def groups_of(plane, unlike):
    members, sizes = np.zeros((*GRID, 16), np.uint8), np.zeros(GRID, np.uint8)
    find_groups(plane, TOP, LEFT, np.float32(unlike), members, sizes)
    return members, sizes


def window(row, column, place):
    y, x = TOP + 4 * row - 8 + int(place) // 16, LEFT + 4 * column - 8 + int(place) % 16
    return np.s_[y : y + 8, x : x + 8]


def test_patch_operations():
    @numba.njit
    def compute(plane, out):
        patch, other = ops.load_patch(plane, 1, 2), ops.load_patch(plane, 3, 0)
        ops.store_patch(out, 0, 0, ops.dct(patch))
        ops.store_patch(out, 8, 0, ops.inverse_dct(ops.dct(patch)))
        ops.store_patch(out, 16, 0, ops.haar(patch))
        ops.store_patch(out, 24, 0, ops.inverse_haar(ops.haar(patch)))
        ops.store_patch(out, 32, 0, ops.larger(1.0 - patch * other, (patch + 2.0) / other))
        return ops.total(patch), ops.smallest(patch)

    plane, out = (
        np.random.default_rng(0).normal(size=(12, 11)).astype(np.float32),
        np.empty((40, 8), np.float32),
    )
    patch, other = plane[1:9, 2:10], plane[3:11, :8]
    assert compute(plane, out) == pytest.approx((patch.sum(), patch.min()), abs=1e-5)
    arithmetic = np.maximum(1 - patch * other, (patch + 2) / other)
    expected = [fft.dctn(patch, norm="ortho").T, patch, (HAAR @ patch @ HAAR.T).T, patch, arithmetic]
    np.testing.assert_allclose(out, np.vstack(expected), atol=1e-5, rtol=1e-5)


@pytest.mark.parametrize("unlike", [3, 10])
def test_groups_hold_the_closest_patches(unlike):
    plane = stripes()
    members, sizes = groups_of(plane, unlike)
    assert {1, 16} <= set(sizes.ravel())
    for at in np.ndindex(GRID):
        own = plane[window(*at, 8 * 16 + 8)]
        distances = np.array([np.mean((plane[window(*at, place)] - own) ** 2) for place in range(256)])
        size = 2 ** int(np.log2(min(np.sum(distances < unlike), 16)))
        assert sizes[at] == len(set(members[at][:size])) == size
        np.testing.assert_allclose(distances[members[at][:size]], np.sort(distances)[:size], atol=1e-3)


def test_a_patch_leads_its_group_among_equals():
    members, sizes = groups_of(np.zeros((44, 50), np.float32), 1)
    assert (sizes == 16).all()
    assert (members[..., 0] == 8 * 16 + 8).all()


def haar_matrix(size):
    if size == 1:
        return np.ones((1, 1))
    return np.vstack(
        [np.kron(haar_matrix(size // 2), [1, 1]), np.kron(np.eye(size // 2), [1, -1])]
    ) / np.sqrt(2)


@pytest.mark.parametrize("piloted", [False, True])
def test_shrinking(piloted):
    noisy, pilot = stripes(), ndimage.gaussian_filter(stripes(1), 0.8)
    members, sizes = groups_of(noisy, 10)
    basis = DCT if piloted else HAAR
    noise = spectrum(basis, (0.4, 0.1)) * (1 if piloted else 7)
    sums, weights = np.zeros_like(noisy), np.zeros_like(noisy)
    shrink_groups(noisy, pilot, piloted, noise.astype(np.float32), TOP, LEFT, members, sizes, sums, weights)

    expected = np.zeros((2, *noisy.shape))
    for at in np.ndindex(GRID):
        windows = [window(*at, place) for place in members[at][: sizes[at]]]
        bases = haar_matrix(len(windows)), basis, basis
        own, guide = (
            np.einsum("gm,ux,vy,myx->guv", *bases, [one[w] for w in windows]) for one in (noisy, pilot)
        )
        odds = guide**2 / noise if piloted else (own**2 / noise) ** 4
        degree = odds / (1 + odds)
        degree[0, 0, 0] = 1
        trust = np.outer(np.kaiser(8, 2), np.kaiser(8, 2)) / np.sum(degree**2)
        for w, patch in zip(windows, np.einsum("gm,ux,vy,guv->myx", *bases, own * degree), strict=True):
            expected[0][w] += trust * patch
            expected[1][w] += trust
    np.testing.assert_allclose([sums, weights], expected, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("radius", [2, 6])
def test_local_mean(radius):
    plane, out = stripes(), np.zeros((44, 50), np.float32)
    local_mean(plane, radius, out)
    inside = ndimage.uniform_filter(plane, 2 * radius + 1)[radius:-radius, radius:-radius]
    np.testing.assert_allclose(out, np.pad(inside, radius), atol=1e-5)


def test_mix_channels():
    rng = np.random.default_rng(0)
    matrix, planes = rng.random((3, 3), np.float32), rng.random((3, 5, 19), np.float32)
    out = np.zeros_like(planes)
    mix_channels(matrix, planes, out)
    np.testing.assert_allclose(out, np.tensordot(matrix, planes, 1), rtol=1e-5)


@pytest.mark.parametrize("gain", [0.0, 3.0, -3.0])
def test_stabilising_evens_out_the_noise_and_can_be_undone(gain):
    model = GrainModel(floor=25.0, gain=gain, base=100.0)
    for intensity in 100 + np.sign(gain or 1) * np.array([0, 50, 5000]):
        noise = np.random.default_rng(0).normal(0, np.sqrt(model.variance(intensity)), 20_000)
        values = (intensity + noise).astype(np.float32)
        stable = model.stabilise(values)
        assert stable.std() == pytest.approx(1, abs=0.15)
        np.testing.assert_allclose(
            model.intensity_between(stable, stable[::-1]), values - values[::-1], atol=0.01
        )
