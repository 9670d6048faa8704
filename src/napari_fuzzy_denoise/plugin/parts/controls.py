"""Small magicgui parts: plain labels, layer menus, folds, and a control for any keyword."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container, Label, PushButton, Widget
from magicgui.widgets.bases import ValuedContainerWidget
from napari.components import ViewerModel
from napari.layers import Layer
from psygnal import Signal
from qtpy.QtCore import QEvent, QObject, QSignalBlocker, Qt
from qtpy.QtWidgets import QCheckBox, QComboBox, QDoubleSpinBox, QLabel, QSizePolicy, QSlider, QWidget

from ...engine.parameters import Parameter
from ..state.layers import is_original, is_picture, source_of, unwrap
from ..state.messages import control_label, reporting_errors, tooltip
from ..state.seeing.selection import is_users_selection
from ..state.sources.axes import axis_name

_SLIDER_STEPS = 1000


def text_label(text: str = "") -> Label:
    """A label that wraps, and shows names literally instead of as rich text."""
    label = Label(value=text)
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setWordWrap(True)
    label.native.setMinimumWidth(1)  # a long name must not widen the dock
    label.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Preferred)
    return label


def notice_label() -> Label:
    """A `text_label` for what must not be overlooked. It takes no room until it has something to `say`."""
    label = text_label()
    emphasize(label, True)
    say(label, "")
    return label


def emphasize(label: Label, is_warning: bool) -> None:
    style = "QLabel { border-left: 3px solid #E69F00; background: rgba(230, 159, 0, 45); padding: 3px; }"
    label.native.setStyleSheet(style if is_warning else "")


def say(label: Label, text: str) -> None:
    """Show `text`, or take no room if there is none."""
    label.value = text
    label.native.setVisible(bool(text))


def button(text: str, help: str, action: Callable[[], object]) -> PushButton:
    """A button whose errors become notifications."""
    widget = PushButton(text=text, tooltip=tooltip(help))
    widget.clicked.connect(reporting_errors()(lambda: action()))
    return widget


def row(*widgets: Widget) -> Container[Any]:
    return _tight(Container(widgets=widgets, layout="horizontal", labels=False))


def column(*widgets: Widget, labels: bool = False) -> Container[Any]:
    container: Container[Any] = Container(labels=labels)
    container.extend(widgets)
    if labels:
        container.native.installEventFilter(_LabelAligner(container.native))
    return _tight(container)


def _tight(container: Container[Any]) -> Container[Any]:
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(4)
    return container


class _LabelAligner(QObject):
    """Lines up a column's labels when it is shown: magicgui measures them before napari sets their font."""

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Show:
            direct = Qt.FindChildOption.FindDirectChildrenOnly
            rows = [row for row in watched.findChildren(QWidget, options=direct) if not row.isHidden()]
            labels = [label for row in rows for label in row.findChildren(QLabel, options=direct)]
            for label in labels:
                label.setMinimumWidth(max(other.sizeHint().width() for other in labels))
        return False


class _WheelGuard(QObject):
    """Lets the wheel scroll the dock instead of changing whichever control passes under the pointer."""

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Wheel and not watched.hasFocus():
            event.ignore()
            return True
        return False


def _guard_wheel(widget: Any) -> None:
    widget.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
    widget.installEventFilter(_WheelGuard(widget))


class Menu(ComboBox):
    """A combo box that long entries do not widen."""

    def __init__(self, *, choices: Sequence[tuple[str, Any]] = (), help: str = "", **options: Any) -> None:
        super().__init__(tooltip=tooltip(help), **options)
        self.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.native.setMinimumContentsLength(6)
        _guard_wheel(self.native)
        if choices:
            self.offer(choices, choices[0][1])

    def offer(self, choices: Sequence[tuple[str, Any]], value: Any) -> None:
        """Replace the entries and choose `value`, without a signal."""
        with self.changed.blocked():
            self.choices = []  # magicgui would otherwise match old and new entries by their text
            self.choices = list(choices)
            if choices:
                self.value = value

    def _on_value_change(self, value: Any = None) -> None:
        """magicgui keeps quiet about a change to None, which here is an entry like any other."""
        self.changed.emit(value)

    def reset_choices(self, *_: Any) -> None:
        """Keep the entries: magicgui would go back to the first ones whenever napari's layers change."""


class LayerMenu(Menu):
    """The viewer's layers that `accepts` takes. The choice stays while layers come, go and are renamed.

    With `none`, that text is the first entry, and its value is None. napari keeps a docked widget's menus
    up to date by calling `reset_choices`. `follows` says which layers `follow_selection` turns to.
    """

    def __init__(
        self,
        viewer: ViewerModel,
        accepts: Callable[[Layer], bool] = is_picture,
        *,
        none: str | None = None,
        follows: Callable[[Layer], bool] = is_original,
        **options: Any,
    ) -> None:
        self._ready = False
        super().__init__(**options)
        self._viewer, self._accepts, self._none, self._ready = unwrap(viewer), accepts, none, True
        self._follows = follows
        self._entries: list[tuple[str, Layer | None]] = []
        self.reset_choices()

    def reset_choices(self, *_: Any) -> None:
        if not self._ready:
            return
        layers = [layer for layer in self._viewer.layers if self._accepts(layer)]
        entries = [(layer.name, layer) for layer in layers]
        if self._none:
            entries.insert(0, (f"({self._none})", None))
        if entries == self._entries:
            return
        before = self.value
        wishes = [before] if self._none else [before, *self._likeliest(layers)]
        chosen = next((layer for layer in wishes if layer in layers), None)
        self._entries = entries
        self.offer(entries, chosen)
        if chosen is not before:
            self.changed.emit(chosen)

    def _likeliest(self, layers: list[Layer]) -> list[Layer | None]:
        """The selected layer or what it was made from; then from the top, results and hidden layers last."""
        active = self._viewer.layers.selection.active
        selected = None if active is None else source_of(active, layers) or active
        return [selected, *sorted(layers, key=lambda one: (is_original(one), one.visible))[::-1]]

    def follow_selection(self) -> None:
        """Turn to the image that the user has just opened or selected."""
        active = self._viewer.layers.selection.active
        if active is not None and is_users_selection() and self._accepts(active) and self._follows(active):
            self.reset_choices()
            self.value = active


class Fold(Container[Any]):
    """A heading that opens to show a panel, which is built when it is first needed."""

    toggled = Signal(bool)

    def __init__(self, title: str, build: Callable[[], Widget], help: str = "") -> None:
        self._title, self._build, self._open = title, build, False
        self._panel: Widget | None = None
        self.heading = button(f"▸ {title}", help, lambda: self.set_open(not self._open))
        self.heading.native.setStyleSheet("QPushButton { text-align: left; background: transparent; }")
        super().__init__(widgets=[self.heading], labels=False)
        _tight(self)

    @property
    def is_open(self) -> bool:
        return self._open

    @property
    def panel(self) -> Any:
        if self._panel is None:
            self._panel = self._build()
            self.append(self._panel)
            self._panel.native.setVisible(self._open)
        return self._panel

    def set_open(self, is_open: bool = True) -> None:
        self.panel.native.setVisible(is_open)
        self._open = is_open
        self.heading.text = f"{'▾' if is_open else '▸'} {self._title}"
        self.toggled.emit(is_open)


class NumberControl(ValuedContainerWidget[Any]):
    """A number with a slider and, if it is optional, an Auto box. Its value is None while Auto is ticked."""

    def __init__(self, parameter: Parameter, **options: Any) -> None:
        self.parameter, self._number = parameter, parameter.default
        self._automatic: float | None = None
        self._format: tuple[int, bool] | None = None
        self.slider, self.field, self.auto = (
            QSlider(Qt.Orientation.Horizontal),
            QDoubleSpinBox(),
            QCheckBox("Auto"),
        )
        super().__init__(layout="horizontal", labels=False, **options)
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(4)
        for part in (self.slider, self.field, self.auto):
            self.native.layout().addWidget(part)
            _guard_wheel(part)
        self.slider.setRange(0, _SLIDER_STEPS)
        self.slider.setMinimumWidth(30)
        self.field.setButtonSymbols(QDoubleSpinBox.ButtonSymbols.NoButtons)
        self.field.setKeyboardTracking(False)
        self.field.setStyleSheet("min-width: 58px; max-width: 58px; padding: 1px 2px;")
        self.auto.setVisible(parameter.optional)
        spec = parameter.spec
        least = spec.least if math.isfinite(spec.least) else 0
        most = spec.most if math.isfinite(spec.most) else least + max(10, 4 * abs(parameter.default or 0))
        self.set_span(*(spec.usual or (least, most)))
        self.slider.valueChanged.connect(self._on_slider)
        self.field.valueChanged.connect(self._on_field)
        self.auto.toggled.connect(self._on_auto)

    def get_value(self) -> Any:
        return self._number

    def set_value(self, value: Any) -> None:
        value, before = self.parameter.checked(value), self._number
        self._number = value
        self._draw()
        if value != before:
            self.changed.emit(value)

    @property
    def effective(self) -> float | None:
        """The value, or else the automatic one if it is known."""
        return self._automatic if self._number is None else self._number

    def show_automatic(self, value: float | None) -> None:
        if value != self._automatic:
            self._automatic = value
            self._draw()

    def set_span(self, least: float, most: float) -> None:
        """Fit the slider, the decimals and the step to this span. Typed values may lie outside it."""
        self._span = (least, most if most > least else least + 1)
        self._draw()

    @property
    def _power(self) -> int:
        """Noise is small beside an image's range, so intensity sliders are finer at their low end."""
        return 2 if self.parameter.spec.intensity else 1

    @property
    def _decimals(self) -> int:
        digits = 3 if self.parameter.spec.intensity else 2
        width = self._span[1] - self._span[0]
        return 0 if self.parameter.kind is int else max(0, digits - math.floor(math.log10(width)))

    def _draw(self) -> None:
        (least, most), spec, shown, decimals = self._span, self.parameter.spec, self.effective, self._decimals
        if shown and self.parameter.kind is float:
            decimals = max(decimals, 1 - math.floor(math.log10(abs(shown))))
        with QSignalBlocker(self.slider), QSignalBlocker(self.field), QSignalBlocker(self.auto):
            self.auto.setChecked(self._number is None)
            self.field.setSingleStep(1 if self.parameter.kind is int else 10.0 ** (1 - self._decimals))
            if self._format != (decimals, shown is None):  # these make Qt lay out and draw the window again
                self._format = (decimals, shown is None)
                self.field.setDecimals(decimals)
                self.field.setRange(max(spec.least, -1e300), min(spec.most, 1e300))
                self.field.setSpecialValueText("–" if shown is None else "")
            self.field.setValue(self.field.minimum() if shown is None else shown)
            share = 0 if shown is None else min(1, max(0, (shown - least) / (most - least)))
            if not self.slider.isSliderDown():
                self.slider.setValue(round(_SLIDER_STEPS * share ** (1 / self._power)))
        if self.parameter.kind is int:
            self.slider.setSingleStep(max(1, round(_SLIDER_STEPS / (most - least))))

    def _on_slider(self, position: int) -> None:
        least, most = self._span
        self.set_nearest(least + (most - least) * (position / _SLIDER_STEPS) ** self._power)

    def set_nearest(self, number: float) -> None:
        """Take the nearest value that is allowed and has no more decimals than are shown."""
        self._on_field(round(number, self._decimals))

    def _on_field(self, number: float) -> None:
        spec = self.parameter.spec
        if number <= spec.least:
            number = spec.least + spec.above * 10.0**-self._decimals
        self.set_value(self.parameter.kind(min(number, spec.most)))

    def _on_auto(self, automatic: bool) -> None:
        if automatic:
            self.set_value(None)
        else:
            self._on_field(sum(self._span) / 2 if self._automatic is None else self._automatic)


def make_control(parameter: Parameter, help: str = "") -> Any:
    """A labelled widget for one keyword, with `value` and `changed`. Fill an axis's with `offer_axes`."""
    options: dict[str, Any] = {"name": parameter.name, "label": control_label(parameter.name)}
    if parameter.spec.axis:
        return Menu(choices=[("none", None)], help=help, **options)
    if parameter.choices:
        choices = [("auto", None)] * parameter.optional + [
            (str(choice), choice) for choice in parameter.choices
        ]
        menu = Menu(help=help, **options)
        menu.offer(choices, parameter.default)
        return menu
    if parameter.kind is bool:
        return CheckBox(value=parameter.default, tooltip=tooltip(help), **options)
    return NumberControl(parameter, tooltip=tooltip(help), **options)


def offer_axes(menu: Menu, layer: Layer | None, axes: Sequence[int], value: int | None) -> None:
    """Fill an axis menu with `axes` of the layer, named as their labels or the layer's file name them."""
    choices: list[tuple[str, int | None]] = [("none", None)]
    if layer is not None:
        shape = layer.level_shapes[0]
        choices += [(f"{axis_name(layer, axis)} ({shape[axis]} long)", axis) for axis in axes]
    menu.offer(choices, value if value in axes else None)
