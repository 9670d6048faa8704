"""A bounded set of pixels of one channel, each with its 5 x 5 neighbours."""

import copy

import numpy as np

from ..kernels.jit import Flags
from .numerics import scattered
from .patches import Channel

NEAREST = [7, 11, 12, 16]  # among the 24 neighbours, row by row
FEWEST_HITS = 10  # fewer outliers say nothing about their kind


class Neighbourhoods:
    def __init__(self, channel: Channel, most: int, allowed: Flags | None = None) -> None:
        """Up to `most` valid pixels, evenly spread over those `allowed`."""
        margins = ((0, 0), (2, 2), (2, 2))
        known = np.ones(channel.values.shape, bool) if channel.valid is None else channel.valid
        points = scattered(np.pad(known if allowed is None else known & allowed, margins), most)
        padded = np.pad(channel.values, margins, "reflect")
        offsets = np.delete((np.arange(-2, 3)[:, None] * padded.shape[2] + np.arange(-2, 3)).ravel(), 12)
        self.centres = padded.take(points).astype(float)
        self.neighbours = padded.take(points[:, None] + offsets)
        self.ordered = np.sort(self.neighbours, axis=1)
        self.ground = (self.ordered[:, 11].astype(float) + self.ordered[:, 12]) / 2

    def where(self, chosen: Flags) -> "Neighbourhoods":
        part = copy.copy(self)
        vars(part).update({name: values[chosen] for name, values in vars(self).items()})
        return part
