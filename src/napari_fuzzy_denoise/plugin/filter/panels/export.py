"""The widget's settings as Python code, or as a recipe file."""

from pathlib import Path

from qtpy.QtWidgets import QApplication

from ....batch.recipe import Recipe
from ...parts.controls import button, row, say, text_label
from ...parts.dialogs import ask_open_path, ask_save_path
from ...state.sources.meaning import Meaning, read_file_meaning
from ..dock import FilterDock
from .base import Panel

_FILE_KINDS = "Recipes (*.toml);;All files (*)"


class ExportPanel(Panel):
    def __init__(self, widget: FilterDock) -> None:
        super().__init__(widget)
        self.copy_button = button(
            "Copy as Python", "Code for napari's console that gives exactly what Apply gives now.", self.copy
        )
        self.save_button = button(
            "Save recipe…",
            "Keep these settings in a file, to run on a folder or on the command line.",
            self._ask_save,
        )
        self.load_button = button("Load recipe…", "Take the settings from a recipe file.", self._ask_load)
        self.caption = text_label()
        self.extend([self.copy_button, row(self.save_button, self.load_button), self.caption])

    def copy(self) -> None:
        self.widget.request.job()
        if clipboard := QApplication.clipboard():
            clipboard.setText(self.widget.request.python)
            say(self.caption, "Copied. Paste it into napari's console.")

    def save(self, path: Path) -> None:
        """Leave out what the layer's file says about itself, so that other files speak for themselves."""
        form, arguments, remark = self.widget.form, self.widget.form.settings, ""
        if form.layers:
            source = form.source
            stated = read_file_meaning(source.layer) or Meaning()
            chosen = Meaning(source.slider_axis, source.has_alpha, source.nodata)
            arguments |= {
                name: value for name, value in chosen._asdict().items() if value != getattr(stated, name)
            }
            if source.is_joined or self.widget.region.layer.value is not None:
                remark = " A recipe does not hold the region or the other layers."
        Recipe(self.widget.info.name, arguments).save(path)
        say(self.caption, f"Saved {path.name}.{remark}")

    def load(self, path: Path) -> None:
        recipe = Recipe.load(path)
        if recipe.info is not self.widget.info:
            raise ValueError(f"{path.name} is a recipe for {recipe.info.label}: load it in that widget.")
        self.widget.form.load(dict(recipe.arguments))
        say(self.caption, f"Loaded {path.name}.")

    def _ask_save(self) -> None:
        ask_save_path(self, "Save recipe", f"{self.widget.info.name}.toml", _FILE_KINDS, self.save)

    def _ask_load(self) -> None:
        ask_open_path(self, "Load recipe", _FILE_KINDS, self.load)
