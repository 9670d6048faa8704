"""One description of an image's noise, in two steps, since grain can only be measured without impulses."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..engine.contract import Frame, Sample
from ..engine.image.missing import fill_depth
from ..engine.image.units import Units
from ..kernels.holes import fill_holes
from ..kernels.jit import Array, Doubles
from .bands import measure_likeness, unshared_noise, witnesses
from .grain.frames import measure_in_frames
from .grain.measure import Grain, measure_grain
from .impulses.kinds import Impulses, find_impulses
from .mosaic import is_mosaic, to_sites
from .neighbourhoods import Neighbourhoods
from .padding import RUN, find_padding, in_squares, padded
from .patches import Channel
from .sensor import Sensor, examine_sensor

_PIXELS, _FEWEST_PIXELS = 16384, 4096  # read with their neighbours in one channel, and in each of many
_PATCHES, _FEWEST_PATCHES = 6000, 1500  # the same for patches
_MOST_BANDS_IN_FULL = 4
_LEAST_PICTURE, _LEAST_VARIED = 256, 0.3  # the number and share of neighbours that differ, beside padding
_LEAST_BROAD = 0.5  # of what padding leaves, has room for a patch


@dataclass(frozen=True)
class Diagnosis:
    """In working units. Of a raw colour mosaic, the channels are its four colour sites."""

    units: Units
    is_mosaic: bool
    padding: tuple[tuple[float, ...], ...]  # for each of the image's own channels, the values that pad it
    sensors: tuple[Sensor, ...]
    impulses: tuple[Impulses, ...]
    likeness: Doubles  # (channel, channel)
    grains: tuple[Grain, ...] = ()  # from `with_grain`
    is_stack: bool = False  # whether that saw several frames


def diagnose(sample: Sample, with_impulses: bool = True) -> tuple[Diagnosis, Sample]:
    """All but the grain, and the sample as filters see it: by colour site, with padding as holes."""
    padding = tuple(find_padding(sample.zone, sample.units.step)) if sample.zone else ((),) * sample.channels
    if any(padding):
        sample, padding = _without_padding(sample, padding)
    mosaic = sample.channels == 1 and is_mosaic(Channel.of(sample, 0))
    if mosaic:
        sample = _by_site(sample)
    most = max(_FEWEST_PIXELS, round(_PIXELS / math.sqrt(sample.channels)))
    extremes = (
        np.full((sample.channels, 2), (-np.inf, np.inf)) if sample.extremes is None else sample.extremes.T
    )
    sensors, impulses = [], []
    for number, (count, ends) in enumerate(zip(sample.units.step.tolist(), extremes.tolist(), strict=True)):
        channel = Channel.of(sample, number)
        pixels = Neighbourhoods(channel, most)
        sensors.append(examine_sensor(channel, pixels, count, ends))
        impulses.append(find_impulses(channel, pixels, sensors[-1]) if with_impulses else Impulses())
        if impulses[-1].amount:  # what looked like photons
            sensors[-1] = replace(sensors[-1], photon=0.0)
    return Diagnosis(
        sample.units, mosaic, padding, tuple(sensors), tuple(impulses), measure_likeness(sample)
    ), sample


def with_grain(diagnosis: Diagnosis, sample: Sample) -> Diagnosis:
    grains = sample.remembered("grains", lambda: _grains(diagnosis, sample))
    return replace(diagnosis, grains=grains, is_stack=bool(sample.others))


def _grains(diagnosis: Diagnosis, sample: Sample) -> tuple[Grain, ...]:
    most = patch_count(sample.channels)
    grains = []
    for number, (sensor, others) in enumerate(
        zip(diagnosis.sensors, witnesses(diagnosis.likeness, 1), strict=True)
    ):
        frames = Channel.in_frames(sample, number)
        grain = (
            Grain() if sensor.has_classes else measure_grain(_at_all_levels(*frames.values()), sensor, most)
        )
        if others and grain.curve and not diagnosis.is_mosaic:
            share, belief = unshared_noise(sample, number, others[0], grain.spectrum)
            kept = min(share, 1) ** belief
            grain = replace(grain, curve=grain.curve.times(kept), sharp_scene=1 - kept)
        if sample.others and not sensor.has_classes:
            grain = measure_in_frames(frames, grain, sensor, most)
        grains.append(grain)
    return tuple(grains)


def _at_all_levels(own: Channel, *others: Channel) -> Channel:
    """With any frames that are far brighter or darker, since one estimate must hold for them too.

    Like frames are left out: a cleaner one among them would supply all the flattest patches.
    """
    if not others:
        return own
    mean, spread = own.values.mean(dtype=float), own.values.std(dtype=float)
    frames = [own, *(one for one in others if abs(one.values.mean(dtype=float) - mean) > spread)]
    whole = np.ones(own.values.shape, bool)
    valid = np.concatenate([whole if one.valid is None else one.valid for one in frames])
    return Channel(np.concatenate([one.values for one in frames]), None if valid.all() else valid)


def patch_count(channels: int) -> int:
    """How many patches are read in each channel."""
    return max(min(_PATCHES, _MOST_BANDS_IN_FULL * _PATCHES // channels), _FEWEST_PATCHES)


def _without_padding(
    sample: Sample, padding: tuple[tuple[float, ...], ...]
) -> tuple[Sample, tuple[tuple[float, ...], ...]]:
    values = sample.values.copy()
    valid = np.ones(values.shape, bool) if sample.valid is None else sample.valid.copy()
    kept = list(padding)
    for number, constants in enumerate(padding):
        picture = valid[:, number] & ~padded(values[:, number], constants)
        if not _leaves_picture(values[:, number], picture):
            kept[number] = ()
        elif constants:
            planes = values[:, number].copy()
            fill_holes(planes, picture, fill_depth(RUN), np.full(len(planes), np.median(planes[picture])))
            values[:, number], valid[:, number] = planes, picture
    return replace(sample, values=values, valid=None if valid.all() else valid), tuple(kept)


def _leaves_picture(planes: Array, outside_padding: Array) -> bool:
    """Whether padding leaves enough that varies: not just a few spikes, or the other classes of a map.

    Nor may it leave only thin objects, whose own ground it is then.
    """
    if np.count_nonzero(in_squares(outside_padding)) < _LEAST_BROAD * np.count_nonzero(outside_padding):
        return False
    pairs = outside_padding[..., 1:] & outside_padding[..., :-1]
    varied = np.count_nonzero(pairs & (planes[..., 1:] != planes[..., :-1]))
    return bool(varied > max(_LEAST_PICTURE, _LEAST_VARIED * np.count_nonzero(pairs)))


def _by_site(sample: Sample) -> Sample:
    height, width = (length // 2 * 2 for length in sample.values.shape[2:])

    def split(planes: Array) -> Array:
        return to_sites(planes[..., :height, :width])

    own, *others = (
        Frame(offset, split(values), None if valid is None else split(valid))
        for offset, values, valid in (Frame(0, sample.values, sample.valid), *sample.others)
    )
    units = sample.units
    return Sample(
        own.values,
        own.valid,
        Units(units.dtype, units.origin.repeat(4), units.scale.repeat(4), units.level.repeat(4)),
        None,
        tuple(others),
        extremes=None if sample.extremes is None else sample.extremes.repeat(4, axis=1),
        boxes=tuple(box.halved() for box in sample.boxes),
    )
