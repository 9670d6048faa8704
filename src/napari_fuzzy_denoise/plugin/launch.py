"""Opening napari with a filter widget docked."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path

import napari
import numpy as np
from napari.errors import MultipleReaderError
from napari.layers import Image, Layer

from ..engine.image.missing import find_valid, stored_nodata
from ..filters.registry import filters
from . import samples
from .state.messages import plain_sentence, show_error
from .state.sources.current_plane import CurrentPlane
from .state.sources.meaning import read_meaning
from .state.sources.source import Source

_CONTRAST_SAMPLES = 100_000


def open_viewer(paths: Sequence[str | os.PathLike[str]] = ()) -> napari.Viewer:
    """A viewer on the files, or on a noisy sample, with the first filter widget docked."""
    for path in paths:
        if not Path(path).exists():
            raise FileNotFoundError(f"There is no file or folder {os.fspath(path)!r}.")
    if sys.platform == "linux" and not any(
        map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))
    ):
        raise OSError("There is no display to open napari on.")  # Qt would abort the process
    viewer = napari.Viewer()
    for path in paths:
        try:
            for layer in _open_in_viewer(viewer, os.fspath(path)):
                if isinstance(layer, Image):
                    _fit_contrast(viewer, layer)
        except Exception as error:
            show_error(f"{Path(path).name} could not be opened: {plain_sentence(error)}")
    if not paths:
        for data, state, _ in samples.microscopy():
            viewer.add_image(data, **state)
    viewer.window.add_plugin_dock_widget("napari-fuzzy-denoise", filters()["denoise"].label)
    return viewer


def _open_in_viewer(viewer: napari.Viewer, path: str) -> list[Layer]:
    """With the reader that the user prefers or the only one there is, else with napari's own."""
    try:
        return viewer.open(path, plugin=None)
    except MultipleReaderError:
        return viewer.open(path, plugin="napari")


def _fit_contrast(viewer: napari.Viewer, layer: Image) -> None:
    """napari spans all values: hot pixels would leave the picture black, and a no-data border white."""
    if layer.dtype.kind not in "uif" or layer.dtype == np.uint8:
        return
    source = Source.of(layer, **read_meaning(layer)._asdict())
    plane = CurrentPlane.shown(viewer, source).read()
    valid = find_valid(plane, stored_nodata(source.nodata, plane.dtype))
    values = plane.ravel() if valid is None else plane[valid]
    if values.size:
        low, high = np.percentile(values[:: values.size // _CONTRAST_SAMPLES | 1].astype(float), [0.1, 99.5])
        if low < high:
            if source.nodata is not None:  # or the slider would be all no-data
                layer.contrast_limits_range = float(values.min()), float(values.max())
            layer.contrast_limits = low, high


def view(paths: Sequence[str | os.PathLike[str]] = ()) -> None:
    """As `open_viewer`, and run until the window is closed."""
    viewer = open_viewer(paths)
    napari.run()
    del viewer
