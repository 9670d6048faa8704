"""Moving the viewer to a place in a layer."""

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from ...kernels.jit import Doubles
from .layers import data_to_world

_CLOSE_UP = 10  # screen pixels to an image pixel, at least, when visiting a place


def go_to(viewer: ViewerModel, layer: Layer, place: Doubles) -> None:
    """Show the plane of a pixel, centre and zoom in on it, and put the cursor there."""
    point = np.array(viewer.dims.point, float)
    point[-layer.ndim :] = data_to_world(viewer, layer, place)
    hidden, displayed = list(viewer.dims.not_displayed), list(viewer.dims.displayed)
    viewer.dims.set_point(hidden, point[hidden])
    diagonal = np.zeros_like(point)
    diagonal[-layer.ndim :] = data_to_world(viewer, layer, place + 1) - point[-layer.ndim :]
    camera = viewer.scene.camera
    camera.center = tuple(point[displayed])
    camera.zoom = max(camera.zoom, _CLOSE_UP * np.sqrt(len(displayed)) / np.linalg.norm(diagonal[displayed]))
    viewer.cursor.position = tuple(point)
