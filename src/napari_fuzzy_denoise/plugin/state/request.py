"""Everything that decides a result: as a job, as a record and as Python code."""

import contextlib
from dataclasses import dataclass
from typing import Any

from ..._version import __version__
from ...engine.job import Job
from ...engine.options import Progress
from ...filters.registry import FilterInfo
from .sources.regions import MarkedRegion
from .sources.source import Source


@dataclass(frozen=True, eq=False)
class Request:
    info: FilterInfo
    source: Source
    settings: dict[str, Any]  # the filter's own keywords, and data_range
    region: MarkedRegion | None = None

    @property
    def keywords(self) -> dict[str, Any]:
        """All but the mask. None means automatic."""
        return {**self.settings, **self.source.keywords}

    def job(self, level: int = 0, progress: Progress | None = None, *, copy: bool = False) -> Job:
        """Check the request, without reading any pixel unless `copy` allows joining layers in memory."""
        image = self.source.image(level, copy=copy)
        if self.source.channel_axis is None:
            self._refuse_if_bands_are_needed(image.shape)
        mask = None if self.region is None else self.region.mask(level)
        return self.info.prepare(image, **self.keywords, mask=mask, progress=progress)

    def _refuse_if_bands_are_needed(self, shape: tuple[int, ...]) -> None:
        """The library would guess the axis, or ask for it in a programmer's words."""
        method = self.info.method(**self.info.checked(self.settings))
        with contextlib.suppress(ValueError):
            if method.choose_channel_axis(shape, None) is None:
                return
        cure = "set Channels" if len(shape) > 2 else "use another filter, or tick Other bands"
        raise ValueError(f"{self.info.label} needs two or more bands: {cure} under More settings.")

    @property
    def record(self) -> dict[str, Any]:
        """What a result's metadata says of how it was made."""
        source, region = self.source, self.region
        record = {
            "function": self.info.name,
            "version": __version__,
            "arguments": self.keywords,
            **source.record,
        }
        if region is not None:
            record["region"] = {
                "layer": region.layer.name,
                "protect": region.protect,
                "every_plane": region.every_plane,
            }
        return record

    @property
    def python(self) -> str:
        """Code for napari's console that gives the same `result` and `membership`."""
        source, region = self.source, self.region
        layers = [f"viewer.layers[{layer.name!r}]" for layer in source.layers]
        arrays = [
            name + ".data" + "[0]" * layer.multiscale
            for name, layer in zip(layers, source.layers, strict=True)
        ]
        imports, steps = ["import napari_fuzzy_denoise as fd"], [f"image = {arrays[0]}"]
        if source.is_joined and source.is_lazy:
            imports.insert(0, "import dask.array as da")
            steps = [f"image = da.stack([{', '.join(f'da.asarray({array})' for array in arrays)}], axis=-3)"]
        elif source.is_joined:
            imports.insert(0, "import numpy as np")
            steps = [f"image = np.stack([{', '.join(arrays)}], axis=-3)"]
        defaults = {"has_alpha": False} | {name: own.default for name, own in self.info.parameters.items()}
        arguments = [
            f"{name}={_code(value)}" for name, value in self.keywords.items() if value != defaults.get(name)
        ]
        if region is not None:
            imports.append("from napari_fuzzy_denoise.plugin.regions import region_mask")
            options = {
                "channel_axis": source.slider_axis,
                "protect": region.protect,
                "every_plane": region.every_plane,
            }
            given = "".join(f", {name}={value}" for name, value in options.items() if value is not None)
            steps.append(
                f"mask = region_mask(viewer.layers[{region.layer.name!r}], {', '.join(layers)}{given})"
            )
            arguments.append("mask=mask")
        call = ", ".join(["image", *arguments, "return_membership=True"])
        return "\n".join([*imports, "", *steps, f"result, membership = fd.{self.info.name}({call})", ""])


def _code(value: Any) -> str:
    text = repr(value)
    return f'float("{text}")' if text in ("nan", "inf", "-inf") else text
