"""Opening napari with a filter widget docked."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path

import napari
from napari.errors import MultipleReaderError

from ..filters.registry import filters
from . import samples
from .messages import plain_sentence, show_error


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
            _open(viewer, os.fspath(path))
        except Exception as error:
            show_error(f"{Path(path).name} could not be opened: {plain_sentence(error)}")
    if not paths:
        for data, state, _ in samples.microscopy():
            viewer.add_image(data, **state)
    viewer.window.add_plugin_dock_widget("napari-fuzzy-denoise", filters()["denoise"].label)
    return viewer


def _open(viewer: napari.Viewer, path: str) -> None:
    """With the reader that the user prefers or the only one there is, else with napari's own."""
    try:
        viewer.open(path, plugin=None)
    except MultipleReaderError:
        viewer.open(path, plugin="napari")


def view(paths: Sequence[str | os.PathLike[str]] = ()) -> None:
    """As `open_viewer`, and run until the window is closed."""
    viewer = open_viewer(paths)
    napari.run()
    del viewer
