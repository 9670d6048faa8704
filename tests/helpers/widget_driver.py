"""Opens filter widgets in a real viewer and waits for them, as the tests under plugin/ need."""

import numpy as np
from napari.utils.notifications import notification_manager
from qtpy.QtWidgets import QApplication

from napari_fuzzy_denoise.plugin import widgets

PATIENCE = 120_000  # ms; the first test of a run may have to compile


def spiky(shape=(96, 128), dtype=np.uint16, seed=0, amount=0.01):
    """A smooth ramp from 40 to 120 with mild grain, and spikes of 250."""
    rng = np.random.default_rng(seed)
    rgb = shape[-1] in (3, 4)
    ramp = np.linspace(40, 120, shape[-2 if rgb else -1])
    image = (ramp[:, None] if rgb else ramp) + rng.normal(0, 0.6, shape)
    image[rng.random(shape) < amount] = 250
    return image.astype(dtype)


class Driver:
    def __init__(self, viewer, qtbot):
        self.viewer, self.qtbot, self.widgets = viewer, qtbot, []

    def open(self, name="fuzzy_rank"):
        """A filter's widget by the function's name, or any widget by its class."""
        widget = (getattr(widgets, name) if isinstance(name, str) else name)(self.viewer)
        self.viewer.window.add_dock_widget(widget, name=f"{name} {len(self.widgets)}")
        self.widgets.append(widget)
        self.settle()
        return widget

    def settle(self):
        """Wait until nothing has been under way for two turns of the event loop."""
        for _ in range(2):
            self.qtbot.wait(1)
            self.qtbot.waitUntil(lambda: all(widget.idle for widget in self.widgets), timeout=PATIENCE)

    def click(self, button, wait=True):
        button.native.click()
        if wait:
            self.settle()

    def apply(self, widget):
        """Press Apply, and return the result layer and the overlay."""
        self.click(widget.apply_button)
        return widget.display.layer("result"), widget.display.layer("membership")

    def preview(self, widget):
        widget.preview.value = True
        self.settle()
        return widget.display.layer("preview")

    def panel(self, widget, name):
        if not widget.folds[name].is_open:
            self.click(widget.folds[name].heading)
        return widget.folds[name].panel

    def show_window(self):
        """At the size of a small laptop's screen."""
        self.viewer.window.resize(1366, 768)
        self.viewer.window.show()
        self.qtbot.waitExposed(self.viewer.window._qt_window)

    def copied(self, widget):
        """Press Copy as Python and run the code. Returns it with its `result` and `membership`."""
        self.click(self.panel(widget, "export").copy_button)
        code, names = QApplication.clipboard().text(), {"viewer": self.viewer}
        exec(code, names)
        return code, names["result"], names["membership"]

    def close(self, widget):
        self.viewer.window.remove_dock_widget(widget.native)

    @property
    def names(self):
        return [layer.name for layer in self.viewer.layers]

    def take_messages(self):
        """The notifications since the last call. Any that a test does not take fail it."""
        messages = [record.message for record in notification_manager.records]
        notification_manager.records.clear()
        return messages
