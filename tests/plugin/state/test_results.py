"""The parts of a filter widget that need no Qt."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from napari.components import ViewerModel
from napari.layers import Image
from widget_driver import spiky

from napari_fuzzy_denoise.filters.registry import filters
from napari_fuzzy_denoise.plugin.state import detections
from napari_fuzzy_denoise.plugin.state.layers import plane_placement
from napari_fuzzy_denoise.plugin.state.messages import duration, percent, plain_sentence
from napari_fuzzy_denoise.plugin.state.removed import removed_noise
from napari_fuzzy_denoise.plugin.state.request import Request
from napari_fuzzy_denoise.plugin.state.results import apply
from napari_fuzzy_denoise.plugin.state.sources.source import Source
from napari_fuzzy_denoise.plugin.state.sources.visible_part import find_visible_part


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.sampled_from(["u1", "i1", ">u2", "i4", "u8", "i8"]).flatmap(lambda dtype: arrays(dtype, (2, 3, 3))))
def test_removed_noise_never_wraps(pair):
    exact = pair[0].astype(object) - pair[1].astype(object)
    np.testing.assert_array_equal(removed_noise(*pair, rgb=False), exact.astype(float))


def test_removed_noise_is_zero_at_missing_values():
    holes = np.array([[np.nan, np.inf, -np.inf]], np.float16)
    assert removed_noise(holes, holes, rgb=False).tolist() == [[0, 0, 0]]


def test_figures_in_words():
    assert [percent(share) for share in (0, 3e-4, 0.0346, 0.126, 1e-9)] == [
        *("0 %", "0.03 %", "3.5 %", "13 %", "under 0.0001 %")
    ]
    assert [duration(seconds) for seconds in (1e-5, 0.012, 0.9999)] == ["1 ms", "12 ms", "1.0 s"]
    assert plain_sentence(ValueError("two\n  lines")) == "two lines."
    assert plain_sentence(KeyError()) == "This failed unexpectedly (KeyError)."


def test_a_plane_lies_on_its_stack():
    shear = [[1, 0, 0], [0, 1, 0.3], [0, 0, 1]]
    stack = Image(np.zeros((2, 9, 9)), scale=(5, 2, 3), translate=(1, 4, 6), rotate=25, shear=shear)
    plane = Image(np.zeros((9, 9)), **plane_placement(stack))
    np.testing.assert_allclose(plane.data_to_world((3, 7)), stack.data_to_world((1, 3, 7))[1:])


def test_only_the_strongest_detections_are_kept(monkeypatch):
    viewer, image = ViewerModel(), spiky((6, 2, 40, 50))
    source = Source.of(viewer.add_image(image), channel_axis=1)
    in_view = find_visible_part(viewer, source)
    outcome = apply(Request(filters()["fuzzy_rank"], source, {}), in_view, lambda *_: None)
    everything = detections.find_detections(outcome, 0, 0.5, in_view, lambda *_: None)
    monkeypatch.setattr(detections, "MOST_DETECTIONS", 10)
    few = detections.find_detections(outcome, 0, 0.5, in_view, lambda *_: None)
    assert few.total == len(everything.places) > 100
    np.testing.assert_array_equal(few.places, everything.places[:10])
    assert (image[tuple(everything.places.astype(int).T)] == 250).all()
    np.testing.assert_array_equal(everything.features["channel"], everything.places[:, 1])


def test_layers_of_different_shapes_cannot_be_bands():
    with pytest.raises(ValueError, match="'b' cannot be a band of 'a'"):
        Source.of(Image(np.zeros((4, 4)), name="a"), Image(np.zeros((4, 5)), name="b"))
