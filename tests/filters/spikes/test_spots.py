"""Sparse spots go; whatever is real, or ordinary noise, stays."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data
from spike_scenes import camera, error, found, picture, punctum, with_impulses, with_spots

import napari_fuzzy_denoise as fd
from napari_fuzzy_denoise.engine import groups
from napari_fuzzy_denoise.engine.job import Job
from napari_fuzzy_denoise.filters.remove_spikes import RemoveSpikes

STEPS = np.arange(24)
SHAPES = {
    "pixel": np.s_[40, 40],
    "corner": np.s_[0, :2],
    "block": np.s_[40:43, 40:43],
    "blob": np.s_[40:45, 40:45],
    "track": (30 + STEPS, 30 + STEPS // 2),
    "track that leaves the plane": (STEPS, 30 + STEPS // 3),
}


@pytest.mark.parametrize("height", [600, -600, 60000])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_spot_goes_whole_and_little_else_changes(shape, height):
    clean = camera()
    noisy = clean.copy()
    noisy[SHAPES[shape]] += height
    result, membership = fd.remove_spikes(noisy, return_membership=True)
    assert np.abs(result - clean).max() < 60
    assert membership[SHAPES[shape]].min() > 0.9
    assert not membership[~ndimage.binary_dilation(noisy != clean, np.ones((5, 5)))].any()


@pytest.mark.parametrize("region", [np.s_[40:47, 40:47], np.s_[20:70, 20:], np.s_[:, 40], np.s_[40:42]])
@pytest.mark.parametrize("value", [0, 4095])
def test_regions_and_long_lines_stay(region, value):
    image = camera()
    image[region] = value
    assert np.array_equal(fd.remove_spikes(image), image)


@pytest.mark.parametrize("sigma", [1, 1.5, 2.5])
def test_puncta_stay_while_spots_go(sigma):
    rng = np.random.default_rng(0)
    centres = np.mgrid[12:128:20, 12:128:20].reshape(2, -1).T
    heights = np.geomspace(50, 20000, len(centres))
    light = sum(
        h * punctum((128, 128), *(c + rng.random(2)), sigma) for c, h in zip(centres, heights, strict=True)
    )
    clean = rng.poisson(100 + light).astype(np.float32)
    noisy = clean.copy()
    noisy[2::20, 2::20] += 500
    result = fd.remove_spikes(noisy)
    assert np.array_equal(result[light > 20], clean[light > 20])
    assert np.abs(result - clean).max() < 60


@pytest.mark.parametrize("height", [150, 500, 3000])
def test_a_lone_sharp_punctum_stays_among_many_hot_pixels(height):
    light = height * punctum((96, 96), 48.3, 48.6, 1.1)
    noisy = camera() + light
    noisy[5::10, 5:30:10] += 400
    result = fd.remove_spikes(noisy)
    assert np.array_equal(result[light > 1], noisy[light > 1])
    assert result[:, :32].max() < 1060


def test_plain_spots_do_not_lower_the_threshold_into_a_crowd_of_faint_real_detail():
    noisy, detail = camera((256, 256)), np.s_[8::16, 8::16]
    noisy[detail] = 1060
    noisy[16:250:32, 16:250:32] = 4000
    result = fd.remove_spikes(noisy)
    assert result.max() < 1100
    assert np.mean(result[detail] == noisy[detail]) > 0.95


def test_undersampled_puncta_stay_if_they_share_one_blur():
    rng = np.random.default_rng(0)
    centres = np.mgrid[10:96:19, 10:96:19].reshape(2, -1).T
    clean = camera() + sum(2000 * punctum((96, 96), *(centre + rng.random(2)), 0.7) for centre in centres)
    noisy = clean.copy()
    noisy[20, 20] += 2000
    assert np.argwhere(fd.remove_spikes(noisy) != noisy).tolist() == [[20, 20]]


def test_a_hot_pixel_on_a_punctum_goes_alone():
    clean = camera() + 1000 * punctum((96, 96), 40, 40, 2)
    noisy = clean.copy()
    noisy[40, 41] += 3000
    result = fd.remove_spikes(noisy)
    assert np.argwhere(result != noisy).tolist() == [[40, 41]]
    assert result[40, 41] == pytest.approx(clean[40, 41], abs=200)


def photons(rng, mean):
    return rng.poisson(mean, (160, 160))


NOISES = {
    "gaussian": lambda rng: rng.normal(0, 1, (160, 160)),
    "clipped gaussian": lambda rng: rng.normal(10, 25, (160, 160)).clip(0, 255).astype(np.uint8),
    "uniform": lambda rng: rng.random((160, 160)),
    "binary": lambda rng: 255 * rng.integers(0, 2, (160, 160), np.uint8),
    **{
        f"counts {mean}": lambda rng, m=mean: photons(rng, m).astype(np.uint16)
        for mean in (0.005, 0.3, 2, 10)
    },
    "scaled counts": lambda rng: 37.3 * photons(rng, 0.1) + 5,
    "counts off the lattice": lambda rng: photons(rng, 0.3) * rng.normal(1, 0.05, (160, 160)),
    **{
        f"amplified {mean}": lambda rng, m=mean: (
            rng.gamma(photons(rng, m), 50) + rng.normal(100, 5, (160, 160))
        )
        for mean in (0.02, 0.1, 2)
    },
}


@pytest.mark.parametrize("noise", NOISES)
def test_ordinary_noise_is_left_alone(noise):
    image = NOISES[noise](np.random.default_rng(0))
    assert np.mean(fd.remove_spikes(image) != image) <= 0.0005


def test_a_hot_pixel_among_photons_goes():
    image = photons(np.random.default_rng(0), 0.3).astype(np.uint16)
    image[50, 50] = 200
    assert np.argwhere(fd.remove_spikes(image) != image).tolist() == [[50, 50]]


def test_sensitivity_and_polarity_steer():
    image = camera()
    image[8::16, 8::16] += np.linspace(20, 200, 36).reshape(6, 6) * [1, -1, 1, -1, 1, -1]
    counts = [np.sum(fd.remove_spikes(image, sensitivity=s) != image) for s in (0.2, 1, 4)]
    assert 0 < counts[0] < counts[1] < counts[2]
    for polarity, sign in (("bright", 1), ("dark", -1)):
        removed = sign * (image - fd.remove_spikes(image, polarity=polarity))
        assert removed.min() == 0
        assert np.sum(removed > 0) > 10


def test_words_and_amount():
    image = camera((100, 100))
    assert (found(image).kind, found(image).amount, found(image).words) == ("none", 0, "no spikes")
    image[10::20, 10:90:20] += 300
    image[10::20, 11:90:20] += 500
    assert (found(image).kind, found(image).amount) == ("spots", pytest.approx(0.004, rel=0.15))
    assert found(image).words == "bright spots (0.4 % of pixels)"


def test_a_spot_that_the_sample_missed_goes():
    image = camera((1100, 1100))
    image[40::90, 40::90] += 500
    assert len(Job(RemoveSpikes(), image).sample(()).boxes) < 30
    assert fd.remove_spikes(image).max() < 1060


def test_detail_that_repeats_across_bands_stays():
    shared = camera()
    shared[20, 20:22] += 250
    bands = np.array([gain * shared + camera(seed=seed) / 5 for seed, gain in enumerate((1, 0.7, 1.4), 1)])
    bands[1, 60, 60:62] += 150
    assert np.argwhere(fd.remove_spikes(bands, channel_axis=0) != bands).tolist() == [
        [1, 60, 60],
        [1, 60, 61],
    ]
    assert fd.remove_spikes(bands)[0, 20, 20] < 1250


@pytest.mark.parametrize("count", [2, 3, 7])
def test_frames_reveal_hits_in_sharp_texture(count):
    clean = camera((count, 96, 96)) + 12 * camera(seed=5)
    noisy = with_spots(clean, 12 * count, 350)
    assert error(fd.remove_spikes(noisy, stack_axis=0), clean) < 0.55 * error(fd.remove_spikes(noisy), clean)


def test_moving_and_blinking_objects_stay_while_hits_and_hot_pixels_go():
    clean = camera((7, 96, 96))
    for t, frame in enumerate(clean):
        frame += 800 * punctum(frame.shape, 20, 10 + 9 * t, 1.3) + 800 * punctum(frame.shape, 40, 10 + t, 1)
        frame[60 + t, 10 + 3 * t] += 500  # as sharp as a hit, but on a path
    clean[3] += 800 * punctum((96, 96), 80, 70, 1.2)
    noisy = clean.copy()
    noisy[:, 50, 80] += 400
    noisy[2, 85, 20:23] += 300
    result = fd.remove_spikes(noisy, stack_axis=0)
    assert np.abs(result - clean).max() < 50
    assert np.array_equal(result[clean > 1100], clean[clean > 1100])


def test_frames_reveal_faint_hot_pixels():
    noisy = camera((5, 96, 96))
    noisy[:, 20::30, 20::30] += 65
    alone, together = (fd.remove_spikes(noisy, stack_axis=axis)[2, 20::30, 20::30] for axis in (None, 0))
    assert together.mean() < 1015 < 1035 < alone.mean()


def damaged(kind, seed, length=24):
    bands = picture(200, seed) + camera((3, 200, 200), seed) / 10 - 100
    if kind != "random-valued":
        bands = with_spots(bands, 300, 60, seed)
        bands[0, 90 + STEPS[:length], 85 + STEPS[:length]] += 150
    if kind != "spots":
        bands = with_impulses(bands.clip(1, 400), kind, 0.05, seed, top=401)[0]
    return bands


KINDS = ["spots", "salt and pepper", "random-valued"]


@pytest.mark.parametrize("joining", ["channel_axis", "stack_axis"])
@pytest.mark.parametrize("kind", KINDS)
def test_tiles_do_not_show(kind, joining, monkeypatch):
    image = damaged(kind, 0)
    image[:, 120:125, 60:70] = np.nan
    whole = fd.remove_spikes(image, return_membership=True, threads=1, **{joining: 0})
    monkeypatch.setattr(groups, "TILE_SAMPLES", 70 * 70)
    tiled = fd.remove_spikes(image, return_membership=True, threads=2, **{joining: 0})
    assert whole[1].any()
    assert np.array_equal(whole, tiled, equal_nan=True)


@settings(max_examples=12)
@given(
    st.sampled_from(KINDS), st.integers(0, 99), st.sampled_from([-1, 2**-12, -1000, 0.3]), st.floats(-3, 3)
)
def test_scaling_offsetting_and_inverting_commute_with_the_filter(kind, seed, scale, shift):
    image = damaged(kind, seed, length=0)[0, :128, :128].astype(float)
    offset = 100 * shift * scale
    expected, actual = fd.remove_spikes(image), (fd.remove_spikes(image * scale + offset) - offset) / scale
    assert np.mean(np.abs(actual - expected) > 0.5) < (0.001 if scale > 0 else 0.005)


@pytest.mark.parametrize(
    "hit",
    [
        [[0, 96, 34], [42, 85, 42]],
        [[0, 75, 0], [0, 96, 39], [79, 45, 52]],
        [[0, 0, 84], [62, 104, 44], [0, 89, 67], [76, 91, 0], [70, 49, 0]],
    ],
)
def test_a_compact_hit_goes_from_a_scene_with_sharp_detail(hit):
    clean = 16 * data.immunohistochemistry()[:256, :256, 1].astype(np.float32)
    noisy = clean.copy()
    noisy[100 : 100 + len(hit), 120:123] += 90 * np.array(hit)
    assert np.abs(fd.remove_spikes(noisy) - clean).max() < 500


def test_a_bright_edge_of_the_plane_is_no_track():
    image = camera((200, 64))
    image[:, :2] += np.linspace(3000, 0, 200)[:, None] ** 2 / 3000
    image[10::20, 30] += 2000
    result = fd.remove_spikes(image)
    assert np.array_equal(result[:, :20], image[:, :20])
    assert result[:, 20:].max() < 1100


@pytest.mark.parametrize("height", [1e7, 1e30])
def test_a_huge_spike_leaves_no_rounding_error(height):
    image = camera()
    image[30, 30] = height
    assert abs(fd.remove_spikes(image)[30, 30] - 1000) < 8
