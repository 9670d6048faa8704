"""Make the README's picture: Auto denoise on the microscopy sample, with the right half left as it was.

    python scripts/screenshot.py [OUTPUT.png]

It needs a display. On a headless Linux, put ``xvfb-run -a -s "-screen 0 1366x768x24"`` in front.
"""

import sys
from pathlib import Path

import numpy as np
from qtpy.QtTest import QTest

from napari_fuzzy_denoise.plugin.launch import open_viewer

CENTRE = (256, 256)


def settle(widget):
    QTest.qWait(300)
    while not widget.idle:
        QTest.qWait(100)


def main(path):
    viewer = open_viewer()
    viewer.theme = "dark"
    viewer.window.resize(1366, 768)
    (widget,) = viewer.window.dock_widgets.values()
    source = widget.form.layer.value
    source.contrast_limits, source.gamma = (80, 1500), 0.7
    left = np.zeros(source.data.shape, np.uint8)
    left[:, : CENTRE[1]] = 1
    widget.region.layer.value = viewer.add_labels(left, name="left half", visible=False)
    settle(widget)
    viewer.scene.camera.center, viewer.scene.camera.zoom = CENTRE, 2.8
    widget.apply()
    settle(widget)

    removed = source.data.astype(int) - widget.outcome.results[0]
    seen = removed[140:370, 140:]
    widget.folds["inspector"].set_open()
    viewer.cursor.position = tuple(140 + index for index in np.unravel_index(seen.argmax(), seen.shape))
    for _ in range(2):
        settle(widget)
    viewer.screenshot(str(path), canvas_only=False, flash=False)
    viewer.close()


if __name__ == "__main__":
    main(
        sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parents[1] / "docs" / "images" / "screenshot.png"
    )
