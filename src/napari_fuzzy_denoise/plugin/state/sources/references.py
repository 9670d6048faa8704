"""Which layers hold the clean image and the true mask of a noisy one that this plugin made."""

from collections.abc import Iterable

from napari.layers import Layer

from ..layers import record_of


def identity(layer: Layer) -> str:
    """What a record calls a layer by. Unlike the name, it stays when the layer is renamed."""
    return record_of(layer).get("sample") or str(layer.unique_id)


def find_clean(layers: Iterable[Layer], noisy: Layer) -> Layer | None:
    wanted = record_of(noisy).get("clean")
    return next((layer for layer in layers if identity(layer) == wanted), None)


def find_true_mask(layers: Iterable[Layer], noisy: Layer) -> Layer | None:
    return next((layer for layer in layers if record_of(layer).get("true_mask_of") == identity(noisy)), None)
