"""Spike removal that needs no settings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Unpack

import numpy as np

from ...engine.contract import Block, Filter, Frame, Sample
from ...engine.job import run
from ...engine.options import Common
from ...engine.parameters import Axis, Spec
from ...kernels.jit import Array, Flags, Floats
from ..registry import register
from . import impulses as spike_impulses
from . import spots as spike_spots
from .guides import Guide, detail, fit_blend, median_of, most_alike
from .impulses import ImpulseModel, Layer, Restoration
from .kinds import find_impulses
from .search import Bounds
from .settings import Channel, SpikeSettings
from .spots import fit_spots, remove_hot_pixels, remove_spots
from .survey import Survey, scattered

Sensitivity = Annotated[float, Spec(0, 100, above=True, usual=(0.25, 4))]

_BORDER, _GAP = 24, 8  # mirrored around the mosaic of a sample, and beside each patch in it
_GROUP = 13  # bands are restored together in runs of at most so many, which bounds the memory
_MOST_IMPULSES = 0.1  # above this share of salt and pepper, spots are not looked for
# How far clusters may extend in each pass. After impulses it is less, which keeps the halo modest.
_REACHES, _REACHES_AFTER_IMPULSES, _HOT_PIXEL_REACHES = (20, 5), (8,), (1,)


@dataclass(frozen=True)
class RemoveSpikes(Filter[SpikeSettings]):
    sensitivity: float = 1.0
    polarity: str = "both"
    stack_axis: int | None = None

    joins_channels = True
    uses_blas = True

    @property
    def frame_axis(self) -> int | None:
        return self.stack_axis

    def other_frames(self, index: int, count: int) -> Sequence[int]:
        return [other for other in range(max(index - 2, 0), min(index + 3, count)) if other != index]

    @property
    def largest_halo(self) -> int:
        return max(
            spike_spots.halo(_REACHES), spike_impulses.HALO + spike_spots.halo(_REACHES_AFTER_IMPULSES)
        )

    def halo(self, settings: SpikeSettings) -> int:
        for_spots = max(spike_spots.halo(c.spots.reaches if c.spots else ()) for c in settings.channels)
        return spike_impulses.HALO * bool(settings.impulse_models) + for_spots

    def describe(self, settings: SpikeSettings) -> str:
        return settings.words

    def estimate(self, sample: Sample) -> SpikeSettings:
        block, steps = _mosaic(sample), sample.units.step
        inside = _side_by_side(
            np.ones_like(sample.values, bool) if sample.valid is None else sample.valid, "constant"
        )
        points = [scattered(known, max(4096, int(16384 / sample.channels**0.5))) for known in inside]
        channels, grains = [], {}
        for c, plane in enumerate(block.values):
            survey = Survey(plane, points[c], steps[c])
            channels.append(Channel(find_impulses(survey)))
            if points[c].size and not channels[c].impulses.amount:
                grains[c] = survey.grain()
        for group in _groups(sample.channels):
            _find_alike(block.values, inside, channels, group)

        def fit(group: range, restoration: Restoration, keys: Sequence[int]) -> ImpulseModel:
            own = {key: key % sample.channels for key in keys}
            models[group] = restoration.fit(
                {key: inside[c] for key, c in own.items()}, {key: steps[c] for key, c in own.items()}
            )
            return models[group]

        models: dict[range, ImpulseModel] = {}
        values = self._without_impulses(block, channels, fit)[0]
        reaches, bounds = _REACHES_AFTER_IMPULSES if models else _REACHES, _bounds(block)
        steering = self.sensitivity, self._signs
        for c, channel in enumerate(channels):
            if not points[c].size or channel.impulses.uniform or channel.impulses.amount > _MOST_IMPULSES:
                continue
            grain = grains.get(c) or Survey(values[c], points[c], steps[c]).grain()
            guide = _guide(values, block.others, c, channel)
            guided = Survey(values[c] - guide.values, points[c], steps[c]).grain() if guide else None
            spots, (bright, dark) = fit_spots(
                values[c], inside[c], bounds, guide, (grain, guided), reaches, *steering
            )
            channels[c] = replace(channel, spots=spots, bright=bright, dark=dark)
            if len(block.others) > 1 and not channel.impulses.amount:
                steady = median_of([values[c], *(frame.values[c] for frame in block.others)])
                grain = Survey(steady, points[c], steps[c]).grain()
                hot_pixels = fit_spots(
                    steady, inside[c], bounds, None, (grain, None), _HOT_PIXEL_REACHES, *steering
                )[0]
                channels[c] = replace(channels[c], hot_pixels=hot_pixels)
        return SpikeSettings(tuple(channels), models, self._signs)

    def apply(self, block: Block, settings: SpikeSettings) -> tuple[Floats, ...]:
        source, membership = self._without_impulses(
            block,
            settings.channels,
            lambda group, restoration, _: restoration.run(settings.impulse_models[group]),
        )
        values, bounds = source.copy(), _bounds(block)
        for c, channel in enumerate(settings.channels):
            if channel.spots:
                guide = _guide(source, block.others, c, channel)
                remove_spots(values[c], membership[c], channel.spots, guide, bounds)
            if channel.hot_pixels:
                frames = [source[c], *(frame.values[c] for frame in block.others)]
                remove_hot_pixels(values[c], membership[c], channel.hot_pixels, frames, bounds)
        return values, membership

    @property
    def _signs(self) -> tuple[int, ...]:
        return {"both": (1, -1), "bright": (1,), "dark": (-1,)}[self.polarity]

    def _without_impulses(
        self,
        block: Block,
        channels: Sequence[Channel],
        drive: Callable[[range, Restoration, Sequence[int]], ImpulseModel],
    ) -> tuple[Floats, Floats]:
        """The block's values and membership, after `drive` has run each noisy group's restoration."""
        noisy = [c for c, channel in enumerate(channels) if channel.impulses.amount]
        values, membership = (
            block.values.copy() if noisy else block.values,
            np.zeros(block.values.shape, np.float32),
        )
        for group in _groups(len(channels)):
            if wanted := [c for c in noisy if c in group]:
                layers = _layers(block, channels, wanted)
                restoration = Restoration(layers, self.sensitivity)
                model = drive(group, restoration, list(layers))
                for c in wanted:
                    values[c], membership[c] = restoration.result(c, self._signs, model)
        return values, membership


def _groups(count: int) -> list[range]:
    parts = -(-count // _GROUP)
    return [range(count * part // parts, count * (part + 1) // parts) for part in range(parts)]


def _side_by_side(patches: Array, mode: Any = "reflect") -> Array:
    """(patch, channel, y, x) as one padded (channel, y, x) picture. Kernels are quickest on long rows."""
    gap = _GAP * (len(patches) > 1)
    row = np.concatenate(list(np.pad(patches, ((0, 0), (0, 0), (0, 0), (gap, gap)), mode)), axis=2)
    return np.pad(row, ((0, 0), (_BORDER, _BORDER), (_BORDER - gap, _BORDER - gap)), mode)


def _mosaic(sample: Sample) -> Block:
    def joined(values: Floats, valid: Flags | None) -> tuple[Floats, Flags | None]:
        return _side_by_side(values), None if valid is None else _side_by_side(valid)

    values, valid = joined(sample.values, sample.valid)
    others = tuple(Frame(frame.offset, *joined(frame.values, frame.valid)) for frame in sample.others)
    shape = values.shape[1] - 2 * _BORDER, values.shape[2] - 2 * _BORDER
    return Block(values, valid, (-_BORDER, -_BORDER), shape, others)


def _bounds(block: Block) -> Bounds:
    (top, left), (height, width) = map(int, block.corner), map(int, block.plane_shape)
    return -top, height - 1 - top, -left, width - 1 - left


def _find_alike(values: Floats, inside: Flags, channels: list[Channel], group: range) -> None:
    """Note in `channels` which others of the `group` resemble each of them."""
    members = [c for c in group if inside[c].any()]
    if len(members) < 2 or not (points := scattered(np.logical_and.reduce(inside[members]), 8192)).size:
        return
    details = np.array(
        [detail(values[c], points, 0.3 if channels[c].impulses.amount > 0.02 else 0.98) for c in members]
    )
    for c, own, alike in zip(members, details, most_alike(details), strict=True):
        blend = fit_blend(own, details[list(alike)])
        channels[c] = replace(channels[c], alike=tuple(members[index] for index in alike), blend=blend)


def _layers(block: Block, channels: Sequence[Channel], noisy: Sequence[int]) -> dict[int, Layer]:
    """The `noisy` channels and their guides. In the nth nearest frame, `c` has key ``n * count + c``."""
    nearest = sorted(block.others, key=lambda frame: abs(frame.offset))[:2]
    frames, count = [Frame(0, block.values, block.valid), *nearest], len(channels)
    guides = {other: () for c in noisy for other in channels[c].alike if not nearest}
    wanted: dict[int, tuple[int, ...]] = {**guides, **{c: channels[c].alike for c in noisy}}
    if nearest:
        families = [range(c, len(frames) * count, count) for c in noisy]
        wanted = {
            key: tuple(other for other in family if other != key) for family in families for key in family
        }
    layers = {}
    for key in sorted(wanted):
        (_, values, valid), c = frames[key // count], key % count
        layers[key] = Layer(values[c], None if valid is None else valid[c], channels[c].impulses, wanted[key])
    return layers


def _guide(values: Floats, others: Sequence[Frame], c: int, channel: Channel) -> Guide | None:
    """What other frames, or else other bands, say about channel `c`."""
    if others:
        frames = {frame.offset: frame.values[c] for frame in others}
        return Guide(median_of(list(frames.values())), frames)
    if channel.blend.weights:
        return channel.blend.of([values[other] for other in channel.alike])
    return None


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
