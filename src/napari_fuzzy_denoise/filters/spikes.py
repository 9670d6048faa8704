"""Spike removal that needs no settings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Unpack

import numpy as np

from ..engine.contract import Block, Filter, Frame, Sample
from ..engine.job import run
from ..engine.options import Common
from ..engine.parameters import Axis, Spec
from ..kernels.jit import Array, Flags, Floats
from . import spike_impulses, spike_spots
from .registry import register
from .spike_guides import Blend, detail, fit_blend, median_of, most_alike
from .spike_impulses import ImpulseModel, Restoration
from .spike_spots import Guide, SpotModel, find_spots, fit_spots, remove_spots, subtract
from .spike_survey import Impulses, Survey, scattered

Sensitivity = Annotated[float, Spec(0, 100, above=True, usual=(0.25, 4))]
_MARGIN = 10  # around each patch of the sample
_SPOTS_AMONG_IMPULSES = 0.1  # above this share of salt and pepper, spots are not looked for


@dataclass(frozen=True)
class Channel:
    """What was found in one channel."""

    impulses: Impulses
    alike: tuple[int, ...] = ()  # the channels that resemble it most
    blend: Blend = Blend()  # of those channels  # noqa: RUF009
    spots: SpotModel | None = None
    hot_pixels: SpotModel | None = None  # for the median across frames
    bright: float = 0  # the share of pixels under bright spots
    dark: float = 0

    @property
    def shares(self) -> tuple[float, float, float]:
        return self.bright + self.dark, self.impulses.salt + self.impulses.pepper, self.impulses.uniform


@dataclass(frozen=True)
class SpikeSettings:
    channels: tuple[Channel, ...]
    impulse_model: ImpulseModel | None = None

    @property
    def amount(self) -> float:
        """The share of samples that are spikes, from 0 to 1."""
        return float(np.mean([sum(channel.shares) for channel in self.channels]))

    @property
    def kind(self) -> str:
        """The commonest kind: "spots", "salt and pepper", "random-valued", or "none"."""
        shares = np.sum([channel.shares for channel in self.channels], axis=0)
        return ("spots", "salt and pepper", "random-valued")[shares.argmax()] if shares.any() else "none"


def _mosaic(patches: Array, *, mirror: bool = True) -> Array:
    """(patch, channel, y, x) as one (channel, y, x) picture, the patches set apart by margins."""
    margins = ((0, 0), (0, 0), (_MARGIN, _MARGIN), (_MARGIN, _MARGIN))
    padded = np.pad(patches, margins, "reflect") if mirror else np.pad(patches, margins)
    # Side by side, since kernels are quickest on long rows.
    return np.concatenate(list(padded), axis=2)


@dataclass(frozen=True)
class RemoveSpikes(Filter[SpikeSettings]):
    sensitivity: float = 1.0
    polarity: str = "both"
    stack_axis: int | None = None

    joins_channels = True

    @property
    def _signs(self) -> tuple[int, ...]:
        return {"both": (1, -1), "bright": (1,), "dark": (-1,)}[self.polarity]

    @property
    def frame_axis(self) -> int | None:
        return self.stack_axis

    def other_frames(self, index: int, count: int) -> Sequence[int]:
        return [other for other in range(max(index - 2, 0), min(index + 3, count)) if other != index]

    @property
    def largest_halo(self) -> int:
        return spike_impulses.HALO + spike_spots.HALO

    def halo(self, settings: SpikeSettings) -> int:
        spots = any(channel.spots for channel in settings.channels)
        return spike_impulses.HALO * (settings.impulse_model is not None) + spike_spots.HALO * spots

    def estimate(self, sample: Sample) -> SpikeSettings:
        values = _mosaic(sample.values)
        inside = _mosaic(np.ones(sample.values.shape, bool) if sample.valid is None else sample.valid, mirror=False)
        others = tuple(Frame(frame.offset, _mosaic(frame.values), None) for frame in sample.others)
        block = Block(values, None if sample.valid is None else _mosaic(sample.valid), (0, 0), values.shape[1:], others)
        steps = sample.units.step
        most = max(4096, 16384 // sample.channels**0.5)
        points = [scattered(known, int(most)) for known in inside]
        surveys = {c: Survey(values[c], points[c], steps[c]) for c in range(sample.channels) if points[c].size}
        channels = [Channel(surveys[c].impulses() if c in surveys else Impulses()) for c in range(sample.channels)]

        shared = scattered(inside[list(surveys)].all(axis=0) & inside.any(axis=0), 8192)
        if sample.channels > 1 and shared.size:
            details = np.array([detail(plane, shared, 0.3 if c.impulses.amount > 0.02 else 0.98) for plane, c in zip(values, channels)])
            channels = [
                replace(channel, alike=alike, blend=fit_blend(own, details[list(alike)]))
                for channel, own, alike in zip(channels, details, most_alike(details), strict=True)
            ]

        model = None
        if restoration := self._restoration(block, channels):
            model = restoration.fit(dict(enumerate(points)), steps)
            values = self._restored(block, channels, restoration)[0]
        for c, survey in surveys.items():
            noise = channels[c].impulses
            if noise.uniform or noise.amount > _SPOTS_AMONG_IMPULSES:
                continue
            grain = (Survey(values[c], points[c], steps[c]) if noise.amount else survey).grain()
            guide = self._guide(values, others, c, channels[c])
            spots, (bright, dark) = fit_spots(values[c], inside[c], grain, guide, self.sensitivity, self._signs)
            channels[c] = replace(channels[c], spots=spots, bright=bright, dark=dark)
            if len(others) > 1:
                steady = median_of([values[c], *(frame.values[c] for frame in others)])
                grain = Survey(steady, points[c], steps[c]).grain()
                hot_pixels = fit_spots(steady, inside[c], grain, None, self.sensitivity, self._signs)[0]
                channels[c] = replace(channels[c], hot_pixels=hot_pixels)
        return SpikeSettings(tuple(channels), model)

    def apply(self, block: Block, settings: SpikeSettings) -> tuple[Floats, ...]:
        restoration = self._restoration(block, settings.channels)
        if restoration and settings.impulse_model:
            restoration.run(settings.impulse_model)
        source, membership = self._restored(block, settings.channels, restoration)
        values = source.copy()
        for c, channel in enumerate(settings.channels):
            if channel.spots:
                remove_spots(values[c], membership[c], channel.spots, self._guide(source, block.others, c, channel))
            if channel.hot_pixels:
                steady = median_of([source[c], *(frame.values[c] for frame in block.others)])
                hot = find_spots(steady, channel.hot_pixels, None, 1)
                subtract(hot.where(membership[c].take(hot.pixels) == 0), channel.hot_pixels, values[c], membership[c])
        return values, membership

    def describe(self, settings: SpikeSettings) -> str:
        def mean(name: str, of_impulses: bool) -> float:
            return float(np.mean([getattr(c.impulses if of_impulses else c, name) for c in settings.channels]))

        salt, pepper = mean("salt", True) * (1 in self._signs), mean("pepper", True) * (-1 in self._signs)
        extremes = "salt and pepper" if salt and pepper else "saturated pixels" if salt else "dead pixels"
        found = {
            "random-valued impulses": mean("uniform", True),
            extremes: salt + pepper,
            "bright spots": mean("bright", False),
            "dark spots": mean("dark", False),
        }
        parts = [f"{name} on {_percent(share)} % of pixels" for name, share in found.items() if share]
        return ", ".join(parts) or "no spikes"

    def _restoration(self, block: Block, channels: Sequence[Channel]) -> Restoration | None:
        noisy = [c for c, channel in enumerate(channels) if channel.impulses.amount]
        if not noisy:
            return None
        needed = sorted({*noisy, *(other for c in noisy for other in channels[c].alike)})
        valid: list[Flags | None] = [None] * len(channels) if block.valid is None else list(block.valid)
        noises = {c: channels[c].impulses for c in needed}
        guides = [channel.alike for channel in channels]
        return Restoration(list(block.values), valid, noises, guides, self.sensitivity, self._signs)

    @staticmethod
    def _restored(block: Block, channels: Sequence[Channel], restoration: Restoration | None) -> tuple[Floats, Floats]:
        membership = np.zeros(block.values.shape, np.float32)
        if restoration is None:
            return block.values, membership
        values = block.values.copy()
        for c, channel in enumerate(channels):
            if channel.impulses.amount:
                values[c], membership[c] = restoration.result(c, values[c])
        return values, membership

    @staticmethod
    def _guide(values: Floats, others: Sequence[Frame], c: int, channel: Channel) -> Guide | None:
        if others:
            frames = {frame.offset: frame.values[c] for frame in others}
            return Guide(median_of(list(frames.values())), 1.15, frames)
        if channel.blend.weights:
            return Guide(channel.blend.of([values[other] for other in channel.alike]), channel.blend.grain_ratio, {})
        return None


def _percent(share: float) -> str:
    return np.format_float_positional(100 * share, precision=1 if share < 0.01 else 2, fractional=False, trim="-")


@register("Remove spikes", RemoveSpikes)
def remove_spikes(
    image: Any,
    *,
    sensitivity: Sensitivity = 1.0,
    polarity: Literal["both", "bright", "dark"] = "both",
    stack_axis: Axis | None = None,
    **common: Unpack[Common],
) -> Any:
    """For hot and dead pixels, detector spots, cosmic rays and impulse noise, with no threshold to choose.

    It finds the kind and amount of the noise itself, uses other channels where they show the same detail, and
    leaves blurred puncta, shot noise and saturated regions alone. Membership is the probability that a sample
    is noise. Real objects that are sharper than the pixel grid, such as undersampled stars, look like spikes.

    Parameters
    ----------
    image : array
        Of any real dtype, with at least two axes.
    sensitivity : float
        Above 1 removes fainter spikes, at more risk to real detail; below 1 only the plainest.
    polarity : {"both", "bright", "dark"}
        Whether to remove spikes that are brighter than their surroundings, darker, or both.
    stack_axis : int, optional
        An axis of time points or slices. Up to two frames on either side then help to tell spikes from
        objects, which may move or blink. By default each plane is filtered alone.
    {common}

    Examples
    --------
    >>> image = np.full((9, 9), 100, np.uint16)
    >>> image[4, 4:6] = 4000, 900
    >>> int(remove_spikes(image).max())
    100
    """
    return run(RemoveSpikes(sensitivity, polarity, stack_axis), image, **common)
