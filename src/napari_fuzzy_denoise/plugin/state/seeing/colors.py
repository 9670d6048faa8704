"""A colour for marks that is far from every colour which the images under them can show."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from napari.layers import Image, Layer
from napari.utils import Colormap

from ....kernels.jit import Doubles
from ..layers import shows_picture
from .covering import share_ground


class MarkColor(NamedTuple):
    name: str
    rgb: tuple[float, float, float]

    @property
    def colormap(self) -> Colormap:
        """Transparent at 0."""
        return Colormap([(*self.rgb, 0.0), (*self.rgb, 1.0)], name=f"clear to {self.name}")


# In order of preference. All are bright, since most images are dark.
MARK_COLORS = (
    MarkColor("magenta", (1.0, 0.1, 0.8)),
    MarkColor("yellow", (1.0, 0.9, 0.0)),
    MarkColor("cyan", (0.0, 0.8, 1.0)),
    MarkColor("red", (1.0, 0.1, 0.0)),
    MarkColor("green", (0.0, 1.0, 0.1)),
    MarkColor("orange", (1.0, 0.5, 0.0)),
    MarkColor("blue", (0.2, 0.3, 1.0)),
    MarkColor("white", (1.0, 1.0, 1.0)),
)
_PLAIN = 0.6  # a distance in the RGB cube beyond which a colour is no plainer to see
_MIXTURE_WEIGHT = 0.5  # channels overlap in fewer pixels than they fill alone
_STEPS = np.linspace(0, 1, 17)
_MOST_MIXED = 6


def mark_color(layers: Iterable[Layer], source: Image, taken: Iterable[MarkColor] = ()) -> MarkColor:
    """For marks over `source` and the channels shown with it, and unlike the colours that are `taken`."""
    shown = (one for one in layers if one.visible and shows_picture(one))
    others = [one for one in shown if one.blending == "additive" or source.blending == "additive"]
    maps = {one.colormap.name: one.colormap for one in (source, *others) if share_ground(one, source)}
    ramps = [colormap.map(_STEPS)[:, :3] for colormap in maps.values()]
    mixtures = np.zeros((1, 3))
    for ramp in ramps[:_MOST_MIXED]:
        mixtures = (mixtures[:, None] + ramp[:: len(_STEPS) // 2]).reshape(-1, 3).clip(0, 1)
    alone = np.vstack([*ramps, *(color.rgb for color in taken)])

    def plainness(color: MarkColor) -> float:
        return _distance(color, alone) + _MIXTURE_WEIGHT * _distance(color, mixtures)

    return max(MARK_COLORS, key=plainness)


def second_color(layers: Iterable[Layer], source: Image) -> MarkColor:
    """For labels and points, which lie over the image and over its overlay."""
    layers = list(layers)
    return mark_color(layers, source, [mark_color(layers, source)])


def _distance(color: MarkColor, colors: Doubles) -> float:
    return min(float(np.linalg.norm(colors - color.rgb, axis=1).min()), _PLAIN)
