import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy import ndimage, special, stats

from napari_fuzzy_denoise import noise
from napari_fuzzy_denoise.noise.registry import MODELS

every_model = pytest.mark.parametrize("name", noise.__all__)
scattering = pytest.mark.parametrize("name", [name for name in MODELS if "amount" in MODELS[name].parameters])
GREY = np.full((300, 300), 100, np.uint8)
ZEROS = np.zeros((300, 300))
WIDE = {"lowest": -1e9, "highest": 1e9, "location": 0, "rng": 0}


def test_every_model_is_listed_and_documents_its_keywords():
    assert sorted(MODELS) == noise.__all__
    for info in MODELS.values():
        assert all(info.help[name] for name in info.parameters)


@scattering
@pytest.mark.parametrize("amount", [0, 0.02, 0.3, 0.8, 1])
def test_hit_rate(name, amount):
    noisy, mask = getattr(noise, name)(GREY, amount=amount, rng=0, return_mask=True)
    assert mask.mean() == pytest.approx(amount, abs=0.04 * np.sqrt(amount * (1 - amount)))
    assert (noisy[~mask] == 100).all()
    assert (noisy != 100).sum() >= 0.9 * mask.sum()


@every_model
def test_a_seed_repeats_and_planes_differ(name):
    first, again, other = (getattr(noise, name)(np.stack([GREY] * 2), rng=seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert not np.array_equal(*first)


@every_model
@settings(derandomize=True, deadline=None, max_examples=25, database=None)
@given(
    arrays.arrays(
        st.sampled_from(["u1", "i1", ">u2", "i4", "i8", "u8", "f2", "f4", ">f8"]).map(np.dtype),
        arrays.array_shapes(min_dims=2, max_dims=4, min_side=0, max_side=5),
    )
)
def test_any_array_keeps_its_type_holes_and_spared_samples(name, image):
    image.flags.writeable = False
    some = {"amount": 0.6} if "amount" in MODELS[name].parameters else {}
    noisy, mask = getattr(noise, name)(image, **some, nodata=0, rng=0, return_mask=True)
    assert (noisy.dtype, noisy.shape, mask.dtype) == (image.dtype, image.shape, bool)
    assert noisy[~mask].tobytes() == image[~mask].tobytes()
    assert not mask[~np.isfinite(image) | (image == 0)].any()
    assert np.isfinite(noisy[mask]).all()
    assert (noisy[mask] != 0).all()


@scattering
def test_channels_alpha_and_masked_arrays(name):
    image = np.ma.masked_array(np.full((60, 60, 4), 100, np.uint8))
    image[:5] = np.ma.masked
    options = {"amount": 0.3, "channel_axis": -1, "has_alpha": True, "rng": 0, "return_mask": True}
    noisy, apart = getattr(noise, name)(image, **options)
    _, together = getattr(noise, name)(image, whole_pixel=True, **options)
    assert np.array_equal(noisy.mask, image.mask)
    assert not apart[:5].any()
    assert not apart[..., 3].any()
    assert (apart[5:, :, 0] & apart[5:, :, 1]).mean() == pytest.approx(0.09, abs=0.03)
    assert np.array_equal(together[..., 0], together[..., 2])


def test_salt_and_pepper_values():
    noisy = noise.salt_and_pepper(GREY, 1, width=10, rng=0)
    values, counts = np.unique(noisy, return_counts=True)
    assert values.tolist() == [*range(10), *range(246, 256)]
    assert stats.chisquare(counts).pvalue > 0.001


def test_the_range_is_each_channels_own():
    image = np.array([[100, 4095] * 50, [2**62 + 1, 2**62 + 8] * 50])[:, None]
    noisy = noise.salt_and_pepper(image, 1, channel_axis=0, rng=0)
    assert [set(band.flat) for band in noisy] == [set(band.flat) for band in image]


def test_random_values_are_uniform():
    assert (
        stats.chisquare(np.bincount(noise.random_valued(GREY, 1, rng=0).ravel(), minlength=256)).pvalue
        > 0.001
    )
    floats = noise.random_valued(ZEROS, 1, lowest=-2, highest=3, rng=0)
    assert stats.kstest(floats.ravel(), stats.uniform(-2, 5).cdf).pvalue > 0.001


@pytest.mark.parametrize(("alpha", "law"), [(2, stats.norm(0, np.sqrt(6))), (1, stats.cauchy(0, 3))])
def test_alpha_stable_special_cases(alpha, law):
    draws = noise.alpha_stable(ZEROS, 1, alpha=alpha, dispersion=3, **WIDE)
    assert stats.kstest(draws.ravel(), law.cdf).pvalue > 0.001


@pytest.mark.parametrize("alpha", [0.7, 1.2, 1.5])
def test_alpha_stable_tails_and_characteristic_function(alpha):
    draws = noise.alpha_stable(ZEROS, 1, alpha=alpha, dispersion=2, **WIDE)
    weight = 2 * 2 / np.pi * special.gamma(alpha) * np.sin(np.pi * alpha / 2)
    far = (weight / 0.01) ** (1 / alpha)
    assert np.mean(np.abs(draws) > far) == pytest.approx(0.01, rel=0.15)
    assert np.cos(0.5 * draws).mean() == pytest.approx(np.exp(-2 * 0.5**alpha), abs=0.01)


@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("gaussian", stats.norm(0, 4)),
        ("laplacian", stats.laplace(0, 4 / np.sqrt(2))),
        ("uniform", stats.uniform(-4 * np.sqrt(3), 8 * np.sqrt(3))),
    ],
)
def test_additive_noise(name, law):
    draws = getattr(noise, name)(ZEROS, 4, rng=0)
    assert draws.var() == pytest.approx(16, rel=0.03)
    assert stats.kstest(draws.ravel(), law.cdf).pvalue > 0.001


def test_integers_are_rounded_and_clipped():
    assert noise.gaussian(GREY, 3, rng=0).mean() == pytest.approx(100, abs=0.05)
    assert noise.gaussian(GREY + 155, 5, rng=0).min() > 200


@pytest.mark.parametrize("level", [50, 100, 110, 3000, 1e15])
def test_camera_variance_grows_with_the_signal(level):
    noisy = noise.camera(ZEROS + level, 2.5, read_noise=3, offset=100, rng=0) - level
    variance = 2.5 * max(level - 100, 0) + 9
    assert noisy.var() == pytest.approx(variance, rel=0.03)
    assert abs(noisy.mean()) < 0.02 * np.sqrt(variance)


def test_camera_counts_whole_photons():
    assert set(np.unique(noise.camera(ZEROS + 4, 4, read_noise=0, rng=0) % 4)) == {0}


@pytest.mark.parametrize(("tracks", "median_size", "least_length"), [(0, 3, 1), (1, 7, 4)])
def test_spots_are_bright_clusters_or_tracks(tracks, median_size, least_length):
    noisy, mask = noise.detector_spots(np.zeros((700, 700)), 0.002, tracks=tracks, rng=0, return_mask=True)
    labels, _ = ndimage.label(mask, np.ones((3, 3)))
    sizes = np.bincount(labels.ravel())[1:]
    lengths = [max(labels[box].shape) for box in ndimage.find_objects(labels)]
    assert (noisy[mask] > 0).all()
    assert np.median(sizes) == median_size
    assert np.percentile(sizes, 95) <= 10
    assert np.percentile(lengths, 5) == least_length


def test_hot_pixels_stay_and_spots_move():
    _, mask = noise.detector_spots(np.stack([GREY] * 4), 0.01, hot_pixels=0.005, rng=0, return_mask=True)
    assert mask.all(axis=0).mean() == pytest.approx(0.005, rel=0.15)
    assert mask.mean() == pytest.approx(0.015, rel=0.15)


@scattering
@pytest.mark.parametrize("amount", [-0.1, 1.01, 5, np.nan, "0.1", None])
def test_a_bad_amount_is_named(name, amount):
    with pytest.raises(ValueError, match=r"amount=.*at least 0 and at most 1"):
        getattr(noise, name)(GREY, amount=amount)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lowest": 9, "highest": 3}, "lowest=9.0 must be below"),
        ({"rng": -1}, "rng=-1"),
        ({"nodata": "none"}, "nodata='none'"),
        ({"has_alpha": True}, "channel_axis"),
        ({"whole_pixel": True}, "channels last"),
    ],
)
def test_other_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        noise.random_valued(np.zeros((40, 40, 3)), **options)


def test_only_real_numbers_are_taken():
    with pytest.raises(TypeError, match="bool"):
        noise.gaussian(GREY > 0)
