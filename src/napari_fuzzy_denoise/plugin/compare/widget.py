"""The Compare filters widget."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels

from ..._version import __version__
from ...kernels.jit import Array, Floats
from ..parts.controls import Fold, LayerMenu, button, column, row, say, text_label
from ..parts.dialogs import ask_csv_path
from ..parts.dock import Dock
from ..parts.image_choice import ImageChoice
from ..parts.tasks import TaskBar
from ..state.compare.scenes import scene_reader
from ..state.compare.trials import Comparison, Contender, Scene, compare
from ..state.layers import METADATA_KEY, OwnedLayers, appearance, role
from ..state.sources.current_plane import CurrentPlane
from ..state.sources.references import find_clean, find_true_mask
from .lineup import Lineup
from .table import ResultTable

_PURPOSE = "Runs several filters on the current plane and measures each, to show which suits your image."


class CompareWidget(Dock):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.comparison: Comparison | None = None
        self._excerpt: CurrentPlane | None = None
        self._made = OwnedLayers(self.viewer)
        self.image = ImageChoice(self.viewer, "The noisy layer.")
        self.reference = LayerMenu(
            self.viewer,
            none="none",
            label="Reference",
            help="The same image without noise: adds PSNR, SSIM and MSE.",
        )
        self.true_mask = LayerMenu(
            self.viewer,
            lambda layer: isinstance(layer, Image | Labels) and role(layer) != "preview",
            none="none",
            label="True mask",
            help="A layer that is not 0 where the noise is: adds precision and recall.",
        )
        self.lineup, self.table, self.tasks = Lineup(self.image), ResultTable(), TaskBar()
        self.own(self.tasks.worker)
        self.compare_button = button("Compare", "Run the ticked filters on the current plane.", self.compare)
        self.add_button = button("Add as layer", "Add the selected row's result.", self.add_selected)
        self.save_button = button(
            "Save CSV…", "Save the table.", partial(ask_csv_path, self, "comparison", self.save)
        )
        self.report, self._results = text_label(), column(self.table, row(self.add_button, self.save_button))
        more = column(self.image.channel_axis, self.image.nodata, labels=True)
        self.folds = {
            "filters": Fold(
                "Filters", lambda: self.lineup, "Tick the filters to compare, and change their settings."
            ),
            "plot": Fold("Plot", self._make_plot, "Plot the error against noise, or against one parameter."),
            "more": Fold("More settings", lambda: more, "Channels and no-data."),
        }
        layers = column(self.image.layer, self.reference, self.true_mask, labels=True)
        self.extend([text_label(_PURPOSE), layers, self.compare_button, self.tasks])
        self.append_scrolling(self.report, self._results, *self.folds.values())
        self._results.native.hide()
        self.folds["filters"].set_open()
        self.image.changed.connect(self._find_truth)
        self.listen(self.viewer.layers.events.inserted, self._on_inserted)
        self.image.adopt_layer()

    def scene(self, *, of_reference: bool = False) -> tuple[CurrentPlane, Callable[[], Scene]]:
        """The current plane, and what reads it. If only the reference will be used, it may be the image."""
        excerpt, reference = CurrentPlane.shown(self.viewer, self.image.source), self.reference.value
        if reference is excerpt.source.layer and not of_reference:
            raise ValueError("The image is its own reference: choose the noisy layer as the image.")
        return excerpt, scene_reader(excerpt, reference, None if of_reference else self.true_mask.value)

    def compare(self) -> None:
        contenders, (excerpt, read) = self.lineup.chosen(), self.scene()
        self.tasks.start(lambda progress: compare(read(), contenders, progress), partial(self._show, excerpt))

    def add_selected(self) -> None:
        selected = self.table.selected
        if self.comparison is None or self._excerpt is None or selected is None or selected.contender is None:
            raise ValueError("Select a filter's row in the table first.")
        scene, contender = self.comparison.scene, selected.contender
        self.tasks.start(
            partial(scene.filtered, contender), partial(self._add, self._excerpt, scene, contender)
        )

    def save(self, path: Path) -> None:
        if self.comparison is None or self._excerpt is None:
            raise ValueError("There is no table yet: press Compare first.")
        self.comparison.save(path, self._excerpt.source.layer.name, self._excerpt.part, self.table.rows)
        say(self.report, f"Saved {path.name}.")

    def _make_plot(self) -> Any:
        from .plot import PlotPanel  # pyqtgraph is slow to import

        return PlotPanel(self.viewer, self.image, self.lineup, self.tasks, self.scene)

    def _find_truth(self) -> None:
        """Choose the clean layer and the mask that belong to the image, if this plugin made its noise."""
        image, layers = self.image.layer.value, self.viewer.layers
        for menu, find in ((self.reference, find_clean), (self.true_mask, find_true_mask)):
            menu.reset_choices()
            found = None if image is None else find(layers, image)
            # What belongs to another image would mislead. Any other choice stays.
            is_of_another = menu.value is not None and any(find([menu.value], other) for other in layers)
            if found is not None or is_of_another:
                menu.value = found

    def _on_inserted(self, event: Any) -> None:
        """Follow the user from adding noise to comparing."""
        self.reset_choices()
        image = self.image.layer.value
        if role(event.value) == "noisy":
            self.image.layer.value = event.value
        elif image is not None and find_true_mask([event.value], image) is not None:
            self.true_mask.value = event.value

    def _show(self, excerpt: CurrentPlane, comparison: Comparison) -> None:
        self.comparison, self._excerpt = comparison, excerpt
        self._results.native.show()
        self.table.show_comparison(comparison)
        lines = [f"Compared on {excerpt.description}."]
        if comparison.scene.reference is None:
            lines.append("PSNR, SSIM and MSE need a clean reference layer.")
        lines += [f"{label} was skipped. {reason}" for label, reason in comparison.skipped.items()]
        say(self.report, "\n".join(lines))

    def _add(
        self, excerpt: CurrentPlane, scene: Scene, contender: Contender, made: tuple[Array, Floats]
    ) -> None:
        (info, settings), source, result = contender, excerpt.source, made[0]
        if scene.alpha is not None and len(scene.alpha):
            result = np.concatenate([result, scene.alpha])
        record = {
            "role": "result",
            "function": "baselines." * info.is_baseline + info.name,
            "version": __version__,
            "arguments": {**info.checked(settings), **source.keywords},
            **source.record,
        }
        layer = source.layer
        state = {
            **excerpt.placement,
            **appearance(layer),
            "metadata": {**layer.metadata, METADATA_KEY: record},
        }
        name = f"{layer.name} {info.label} (compared)"
        self._made.put((layer.unique_id, info.name), excerpt.as_image(result), name=name, **state)
