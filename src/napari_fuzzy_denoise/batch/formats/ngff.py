"""Zarr arrays and OME-Zarr: single images, plates, and the collections that bioformats2raw writes."""

import copy
import math
import os
import shutil
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pydantic
import zarr
from yaozarrs import v04, v05

from .base import Description, Filtering, Image, ImageFile, refuse_if_hollow, target_dtypes

_METADATA = ("zarr.json", ".zgroup", ".zattrs", ".zarray")
_CHANNEL_NAMES = ("c", "channel", "channels", "band", "bands")
_LETTERS = {"t": "T", "time": "T", "z": "Z", "y": "Y", "x": "X"}
_LARGEST_SHARD = 1 << 25  # samples
_LOSSY = ("jpeg", "webp", "avif", "zfp", "lerc", "quantize", "bitround", "scaleoffset")


class ZarrFile(ImageFile):
    def __init__(self, path: Path) -> None:
        self.path, self.images = path, []
        self._pyramids: list[list[Path]] = []  # the folders of each image's levels
        self._groups: set[Path] = set()  # the folders that list them
        node = zarr.open(path, mode="r")
        if isinstance(node, zarr.Array):
            self._add([path], None)
        else:
            self._find_images(path)
        if not self.images:
            raise ValueError("this zarr group holds no OME-Zarr image: name one of its arrays instead")

    def _find_images(self, folder: Path) -> None:
        group = zarr.open_group(folder, mode="r", use_consolidated=False)
        attributes: Any = group.attrs.get("ome", group.attrs.asdict())
        for multiscale in attributes.get("multiscales", ()):
            paths, axes = _read_multiscale(multiscale, is_current="ome" in group.attrs)
            levels = [Path(os.path.normpath(folder / path)) for path in paths]
            if not all(folder in level.parents for level in levels):
                raise ValueError(f"its levels {paths} are not all inside the image's folder")
            if not any(levels[0] == known[0] for known in self._pyramids):
                self._add(levels, axes)
            self._groups.add(folder)
        if "multiscales" not in attributes:
            for name in sorted(group.group_keys()):
                if name != "labels":
                    self._find_images(folder / name)

    def _add(self, levels: list[Path], axes: str | None) -> None:
        array, *coarser = (zarr.open_array(level, mode="r") for level in levels)
        names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
        if axes is None:
            axes = "".join(map(_axis_letter, names)) if isinstance(names, list | tuple) else "Q" * array.ndim
        if any(level.ndim != len(axes) for level in (array, *coarser)):
            raise ValueError(f"its metadata lists {len(axes)} axes, but an array has another number")
        channel_axis = axes.index("C") if "C" in axes and array.ndim > 2 else None
        # fill_value is only what unwritten chunks hold, and is 0 by default: it does not mark missing data.
        nodata = next((array.attrs[name] for name in ("nodata", "_FillValue") if name in array.attrs), None)
        nodata = nodata if isinstance(nodata, int | float) else None
        description = Description(array.shape, array.dtype, axes, channel_axis, nodata=nodata)
        refuse_if_hollow(description, _file_sizes(levels[0]))
        self.images.append(Image(description, array, _shards(array) or array.chunks))
        self._pyramids.append(levels)

    def write(self, filtering: Filtering, targets: list[Path]) -> None:
        levels = {level for pyramid in self._pyramids for level in pyramid}
        for part, target in enumerate(targets):
            if self.path not in levels:
                self._copy_surroundings(self.path, target, levels, filtering, is_membership=part > 0)
        for image, pyramid in zip(self.images, self._pyramids, strict=True):
            finer = None
            for level in pyramid:
                places = [target / level.relative_to(self.path) for target in targets]
                dtypes = target_dtypes(filtering, image, targets)
                arrays = [
                    _create_like(level, place, dtypes[part], part > 0) for part, place in enumerate(places)
                ]
                if finer is None:
                    filtering.filter(image, arrays)
                else:
                    filtering.shrink(image, finer, arrays)
                finer = arrays

    def _copy_surroundings(
        self, folder: Path, target: Path, levels: set[Path], filtering: Filtering, *, is_membership: bool
    ) -> None:
        """Copy all but the images' arrays: metadata, and for the result also labels and other files."""
        target.mkdir()
        for entry in folder.iterdir():
            filtering.pulse()
            if entry in levels or entry.name == ".zmetadata":
                continue
            if entry.is_dir():
                if not is_membership or any(entry in level.parents for level in levels):
                    self._copy_surroundings(
                        entry, target / entry.name, levels, filtering, is_membership=is_membership
                    )
            elif not is_membership or entry.name in _METADATA:
                shutil.copyfile(entry, target / entry.name)
        if any(folder in level.parents for level in levels) and any(
            (target / name).exists() for name in _METADATA
        ):
            _update_group(target, is_image=folder in self._groups, is_membership=is_membership)


def _read_multiscale(multiscale: dict[str, Any], *, is_current: bool) -> tuple[list[str], str]:
    """The paths of the levels, finest first, and the axes' letters."""
    if multiscale.get("version") in ("0.1", "0.2", "0.3"):  # axes had no types, and were fixed until 0.3
        axes = "".join(map(_axis_letter, multiscale.get("axes", "tczyx")))
        return [level["path"] for level in multiscale["datasets"]], axes
    try:
        with warnings.catch_warnings(action="ignore"):  # about units and names, which are only copied
            model = (v05 if is_current else v04).Multiscale.model_validate(multiscale)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, ("multiscales", *first["loc"])))
        raise ValueError(f"its OME-Zarr metadata is not valid at {place}: {first['msg']}") from None
    letters = ("C" if axis.type == "channel" else _axis_letter(axis.name) for axis in model.axes)
    return [level.path for level in model.datasets], "".join(letters)


def _axis_letter(name: str | None) -> str:
    name = str(name).lower()
    return "C" if name in _CHANNEL_NAMES else _LETTERS.get(name, "Q")


def _file_sizes(folder: Path) -> Iterator[int]:
    for parent, _, names in os.walk(folder):
        yield from (Path(parent, name).stat().st_size for name in names)


def _update_group(folder: Path, *, is_image: bool, is_membership: bool) -> None:
    """Correct what a copied group says about its pixels. Saving also drops its consolidated metadata."""
    group = zarr.open_group(folder, mode="r+", use_consolidated=False)
    attributes: Any = copy.deepcopy(group.attrs.asdict())
    if is_image:
        ome = attributes.get("ome", attributes)
        for multiscale in ome["multiscales"]:
            if len(multiscale["datasets"]) > 1 and multiscale.keys() & {"type", "metadata"}:
                multiscale["type"] = "mean"
                multiscale.pop("metadata", None)
        for channel in ome.get("omero", {}).get("channels", ()) if is_membership else ():
            channel["window"] = {"min": 0, "max": 1, "start": 0, "end": 1}
    group.attrs.put(attributes)


def _shards(array: Any) -> tuple[int, ...] | None:
    """The array's shards, made smaller if need be: one task writes a shard, and holds all of it."""
    if array.shards is None:
        return None
    counts = [shard // chunk for shard, chunk in zip(array.shards, array.chunks, strict=True)]
    while math.prod(counts) > max(_LARGEST_SHARD // math.prod(array.chunks), 1):
        axis = counts.index(max(counts))
        counts[axis] = -(-counts[axis] // 2)
    return tuple(count * chunk for count, chunk in zip(counts, array.chunks, strict=True))


def _create_like(level: Path, target: Path, dtype: np.dtype[Any], is_membership: bool) -> Any:
    """An empty array with the level's shape, chunks and, for a result, its lossless codecs and attributes."""
    source: Any = zarr.open_array(level, mode="r")
    metadata = source.metadata
    options = {"shape": source.shape, "chunks": source.chunks, "zarr_format": metadata.zarr_format}
    if metadata.zarr_format == 2:
        options["chunk_key_encoding"] = {"name": "v2", "separator": metadata.dimension_separator}
    else:
        options["chunk_key_encoding"] = metadata.chunk_key_encoding
        options |= {"shards": _shards(source), "dimension_names": metadata.dimension_names}
    if is_membership:
        names = {name: value for name, value in source.attrs.items() if name == "_ARRAY_DIMENSIONS"}
        return zarr.create_array(target, dtype=dtype, fill_value=0, attributes=names, **options)
    codecs = {"filters": source.filters, "compressors": source.compressors}
    codecs |= {"order": source.order} if metadata.zarr_format == 2 else {"serializer": source.serializer}
    # Codecs such as delta and shuffle are set up for one type.
    if dtype == source.dtype and not any(word in repr(codecs).lower() for word in _LOSSY):
        options |= codecs
    attributes = source.attrs.asdict()
    return zarr.create_array(
        target, dtype=dtype, fill_value=source.fill_value, attributes=attributes, **options
    )
