"""The controls that choose an image and say what its axes and values mean, for widgets that are no filter."""

import numpy as np
from magicgui.widgets import LineEdit
from napari.components import ViewerModel
from psygnal import Signal

from ...engine.parameters import Parameter
from ..state.messages import tooltip
from ..state.sources.meaning import Meaning, nodata_text, parse_nodata, read_meaning
from ..state.sources.source import Source
from .controls import LayerMenu, Menu, NumberControl, offer_axes


class ImageChoice:
    """The widget lays out `layer`, `channel_axis` and `nodata`, and then calls `adopt_layer`."""

    changed = Signal()

    def __init__(self, viewer: ViewerModel, help: str) -> None:
        self.layer = LayerMenu(viewer, name="image", label="Image", help=help)
        self.channel_axis = Menu(name="channel_axis", label="Channels", help="The axis of channels or bands.")
        missing = tooltip("A value that marks missing samples. Like NaN, they are left out.")
        self.nodata = LineEdit(name="nodata", label="No-data", tooltip=missing)
        self._meaning = Meaning(None, False, None)
        self.layer.changed.connect(self.adopt_layer)

    @property
    def source(self) -> Source:
        if self.layer.value is None:
            raise ValueError("There is no image: open one first.")
        given = {"channel_axis": self.channel_axis.value, "nodata": parse_nodata(self.nodata.value)}
        return Source.of(self.layer.value, has_alpha=self._meaning.has_alpha, **given)

    @property
    def span(self) -> float:
        """A guide to the image's intensities that needs no pixel read."""
        return 255.0 if self.layer.value is None else float(np.ptp(self.layer.value.contrast_limits))

    def fit(self, control: object, parameter: Parameter) -> None:
        """Give the slider of an intensity the image's span."""
        if isinstance(control, NumberControl) and parameter.spec.intensity:
            control.set_span(0, self.span)

    def adopt_layer(self) -> None:
        layer = self.layer.value
        self._meaning = Meaning(None, False, None) if layer is None else read_meaning(layer)
        channel_axis, _, nodata = self._meaning
        has_spare_axis = layer is not None and not layer.rgb and layer.ndim > 2
        offer_axes(self.channel_axis, layer, range(layer.ndim if has_spare_axis else 0), channel_axis)
        self.channel_axis.enabled = has_spare_axis
        self.nodata.value = nodata_text(nodata)
        self.changed.emit()
