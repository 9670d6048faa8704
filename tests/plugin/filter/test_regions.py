import numpy as np
import pytest
from napari.layers import Image, Labels, Shapes
from widget_driver import spiky

import napari_fuzzy_denoise as fd
from napari_fuzzy_denoise.plugin.regions import region_mask


@pytest.mark.parametrize("protect", [False, True])
@pytest.mark.parametrize("shape", [(48, 64), (48, 64, 3), (2, 48, 64)])
def test_labels_restrict_or_protect_in_preview_and_result(driver, shape, protect):
    image, rgb = spiky(shape, amount=0.05), shape[-1] == 3
    driver.viewer.add_image(image, rgb=rgb)
    labels = driver.viewer.add_labels(np.zeros((48, 64), np.uint8))
    widget = driver.open()
    panel = driver.panel(widget, "region")
    panel.layer.value, panel.protect.value = labels, protect
    preview = driver.preview(widget)
    labels.brush_size = 30
    labels.paint((20, 30), 5)
    driver.settle()
    free = (labels.data != 0) != protect
    filtered = fd.fuzzy_rank(image, channel_axis=-1 if rgb else None)
    expected = np.where(free[..., None] if rgb else free, filtered, image)
    assert (expected != image).any()
    assert (expected != filtered).any()
    np.testing.assert_array_equal(preview.data, expected[: len(preview.data)])
    np.testing.assert_array_equal(driver.apply(widget)[0].data, expected)
    driver.viewer.layers.remove(labels)
    np.testing.assert_array_equal(driver.apply(widget)[0].data, filtered)


def test_the_preview_follows_a_shape_as_it_is_drawn(driver):
    image = spiky(amount=0.05)
    driver.viewer.add_image(image)
    widget = driver.open()
    widget.region.layer.value = shapes = driver.viewer.add_shapes()
    preview = driver.preview(widget)
    np.testing.assert_array_equal(preview.data, image)
    shapes.add_rectangles([[-5, -5], [200, 200]])
    driver.settle()
    np.testing.assert_array_equal(preview.data, fd.fuzzy_rank(image))
    assert driver.viewer.layers.selection.active is shapes


def test_labels_on_another_grid_and_in_other_units():
    image = Image(np.zeros((8, 10)), translate=(1, 0), units="um")
    labels = Labels(np.array([[0, 1], [2, 0]]), scale=(2000, 3000), translate=(2500, 4000), units="nm")
    expected = np.zeros((8, 10), bool)
    expected[1:3, 6:9] = expected[3:5, 3:6] = True
    np.testing.assert_array_equal(region_mask(labels, image), expected)


def test_shapes_are_drawn_in_the_images_pixels_across_blocks():
    image = Image(np.broadcast_to(np.uint8(0), (1100, 1100)), scale=(2, 2))
    outlines = [[[1999, 19], [2101, 41]], [[2000, 2000], [100, 100]], [[100, 100], [100, 120]]]
    kinds = ["rectangle", "ellipse", "line"]
    mask = np.asarray(region_mask(Shapes(outlines, shape_type=kinds, edge_width=5), image))
    assert mask[1000:1051, 10:21].all()
    assert mask[900:, :100].sum() == 51 * 11
    distance = np.hypot(*(np.indices((200, 200)) - 100))
    clear = abs(distance - 50) > 0.05
    np.testing.assert_array_equal(mask[900:, 900:][clear], (distance < 50)[clear])
    assert mask[49:52, 49:62].all()
    assert mask[:100].sum() == 3 * 13


@pytest.mark.parametrize("kind", [Shapes, Labels])
def test_a_region_holds_for_its_own_plane_or_for_all(kind):
    image, own = Image(np.zeros((3, 9, 9))), np.zeros((3, 9, 9), np.uint8)
    own[1, 2:5, 2:5] = 1
    square = [[1, 1.5, 1.5], [1, 1.5, 4.5], [1, 4.5, 4.5], [1, 4.5, 1.5]]
    region = Labels(own) if kind is Labels else Shapes([np.array(square)], shape_type="polygon")
    np.testing.assert_array_equal(region_mask(region, image), own)
    np.testing.assert_array_equal(region_mask(region, image, every_plane=True), own[1:2])


def test_a_region_with_too_many_axes_is_refused():
    with pytest.raises(ValueError, match="more axes"):
        region_mask(Labels(np.zeros((2, 4, 4), int)), Image(np.zeros((4, 4))))
