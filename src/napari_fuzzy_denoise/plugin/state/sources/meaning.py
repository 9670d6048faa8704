"""What a layer, or the file it was opened from, says about its channels and missing values."""

import math
from typing import NamedTuple

from napari.layers import Image

from ....engine.image.layout import seems_channels_last
from ..layers import METADATA_KEY, levels

_CHANNEL_LABELS = {"c", "ch", "channel", "channels", "band", "bands"}


class Meaning(NamedTuple):
    channel_axis: int | None = None  # among the layer's axes, so never RGB
    has_alpha: bool = False
    nodata: float | None = None


def read_meaning(layer: Image) -> Meaning:
    """The best knowledge there is: from the filter that made the layer, its file, axis labels or shape."""
    shape, record = tuple(levels(layer)[0].shape), layer.metadata.get(METADATA_KEY)
    if isinstance(record, dict) and "meaning" in record:
        meaning = Meaning(**record["meaning"])
    else:
        meaning = read_file_meaning(layer) or Meaning(has_alpha=layer.rgb and shape[-1] == 4)
    if layer.rgb or len(shape) < 3:
        return meaning._replace(channel_axis=None)
    guesses = [
        meaning.channel_axis,
        *(axis for axis, label in enumerate(layer.axis_labels) if label.lower() in _CHANNEL_LABELS),
        len(shape) - 1 if seems_channels_last(shape) else None,
    ]
    return meaning._replace(channel_axis=next((axis for axis in guesses if axis in range(len(shape))), None))


def read_file_meaning(layer: Image) -> Meaning | None:
    """From the headers of the file that the layer, or the one it is a duplicate of, was opened from."""
    origin = layer
    while (
        origin.source.path is None and origin.source.parent is not None and origin.source.parent() is not None
    ):
        origin = origin.source.parent()
    if origin.source.path is None:
        return None
    from ....batch.formats import describe

    try:
        described = describe(origin.source.path)
    except (OSError, ValueError):  # another plugin's format, or a file that has moved
        return None
    array = levels(layer)[0]
    nodata = None if described.nodata is None or math.isnan(described.nodata) else described.nodata
    if tuple(array.shape) != described.shape:  # its reader has split the channels, or dropped an axis
        return Meaning(has_alpha=layer.rgb and array.shape[-1] == 4, nodata=nodata)
    return Meaning(None if layer.rgb else described.channel_axis, layer.rgb and described.has_alpha, nodata)


def parse_nodata(text: str) -> float | None:
    if not text.strip():
        return None
    for kind in (int, float):  # int first: a float cannot hold every 64-bit value
        try:
            return kind(text.replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            continue
    raise ValueError(f"No-data must be a number such as -9999 or 0.5, or empty, but it is {text!r}.")


def nodata_text(nodata: float | None) -> str:
    """Undo `parse_nodata`."""
    return "" if nodata is None else str(nodata).removesuffix(".0")
