"""What `remove_spikes` found in a sample, as plain values and in words."""

from dataclasses import dataclass, field

import numpy as np

from .guides import Blend
from .impulses import ImpulseModel
from .kinds import Impulses
from .spots import SpotModel


@dataclass(frozen=True)
class Channel:
    """What was found in one channel."""

    impulses: Impulses
    alike: tuple[int, ...] = ()  # the channels that resemble it most
    blend: Blend = field(default_factory=Blend)  # of those channels
    spots: SpotModel | None = None
    hot_pixels: SpotModel | None = None  # for the median across frames
    bright: float = 0  # the share of pixels under bright spots
    dark: float = 0


@dataclass(frozen=True)
class SpikeSettings:
    channels: tuple[Channel, ...]
    impulse_models: dict[range, ImpulseModel]  # for each group of channels that has impulses
    signs: tuple[int, ...]  # 1 if bright spikes are removed, -1 if dark ones are

    def _shares(self) -> list[float]:
        """The shares of samples under random-valued impulses, salt, pepper, bright spots and dark spots."""
        table = [
            (c.impulses.uniform, c.impulses.salt, c.impulses.pepper, c.bright, c.dark) for c in self.channels
        ]
        wanted = (len(self.signs) / 2, 1 in self.signs, -1 in self.signs, 1, 1)
        return (np.mean(table, axis=0) * wanted).tolist()

    @property
    def amount(self) -> float:
        """The share of samples that are spikes, from 0 to 1."""
        return sum(self._shares())

    @property
    def kind(self) -> str:
        """The commonest kind: "spots", "salt and pepper", "random-valued", or "none"."""
        uniform, salt, pepper, bright, dark = self._shares()
        kinds = {
            "none": 0,
            "spots": bright + dark,
            "salt and pepper": salt + pepper,
            "random-valued": uniform,
        }
        return max(kinds, key=kinds.__getitem__)

    @property
    def words(self) -> str:
        uniform, salt, pepper, bright, dark = self._shares()
        extremes = "salt and pepper" if salt and pepper else "stuck bright pixels" if salt else "dead pixels"
        found = {
            "random-valued impulses": uniform,
            extremes: salt + pepper,
            "bright spots": bright,
            "dark spots": dark,
        }
        parts = [f"{name} on {_percent(share)} % of pixels" for name, share in found.items() if share]
        return ", ".join(parts) or "no spikes"


def _percent(share: float) -> str:
    return np.format_float_positional(100 * share, 1 if share < 0.01 else 2, fractional=False, trim="-")
