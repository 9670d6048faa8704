"""What a filter leaves of spots that are planted in the user's own image, as astronomers plant stars."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from ..engine.image.arrays import as_image, read_together
from ..engine.image.labels import declared_by
from ..engine.image.layout import Layout, checked_axis, find_layout
from ..engine.image.missing import find_valid, stored_nodata
from ..engine.image.units import added
from ..engine.parameters import Parameter, Spec
from ..kernels.jit import Array, Doubles, Flags
from .measures import require_same_shape
from .spectrum import GrainSpectrum, PatchGrid, standardized

_WIDTH = Parameter("width", float, 3.0, False, (), Spec(1, 32))
_HEIGHT = Parameter("heights", float, 1.0, False, (), Spec(0, above=True))
_WIDTH_IN_SIGMAS = math.sqrt(8 * math.log(2))
_SIDES, _FRAMES, _SAMPLES = (128, 512), 17, 1 << 22  # of the part that is read
_PLACES = (1 / 2, 1 / 4, 3 / 4)  # along each axis, where a part with valid data is looked for
_SPACING = 6  # widths, so that most of the image stays as it is
_BRIGHTNESS_BLUR = 2.0  # pixels


@dataclass(frozen=True, eq=False)
class Recovery:
    """What `recovery` found. Each array has one value for each height, and ``str()`` gives a table.

    Attributes
    ----------
    height : array
        Of the planted spots, in σ of the noise where each lies.
    light, peak : array
        The share that is left of a spot's light within one width of its centre, and of its peak. 1 is all.
    leak : array or None
        With `channel_axis`: the light that appears in the other channel that gets most, as a share of the
        spot's. Each channel is counted in its own σ.
    event_light, event_leak : array or None
        With `stack_axis`: the share of its light that a spot of one frame keeps, and that each frame beside
        it gets. `light` and `peak` are then those of spots that stay.
    light_error, peak_error, leak_error, event_light_error, event_leak_error : array or None
        Their standard errors, from the scatter between spots.
    spots : array
        How many were planted.
    """

    height: Doubles
    spots: Array
    light: Doubles
    light_error: Doubles
    peak: Doubles
    peak_error: Doubles
    leak: Doubles | None = None
    leak_error: Doubles | None = None
    event_light: Doubles | None = None
    event_light_error: Doubles | None = None
    event_leak: Doubles | None = None
    event_leak_error: Doubles | None = None

    def __str__(self) -> str:
        names = [
            name for name, own in vars(self).items() if f"{name}_error" in vars(self) and own is not None
        ]
        lines = [["height, σ", *(f"{name.replace('_', ' ')}, %" for name in names)]]
        for row, height in enumerate(self.height):
            pairs = ((getattr(self, name)[row], getattr(self, f"{name}_error")[row]) for name in names)
            lines.append([f"{height:g}", *(f"{100 * one:.0f} ± {100 * error:.0f}" for one, error in pairs)])
        return "\n".join("".join(cell.rjust(16) for cell in line) for line in lines)


def recovery(
    image: Any,
    denoiser: Callable[[Any], Any],
    *,
    width: float = 3,
    heights: Sequence[float] = (2, 3, 5, 10),
    channel_axis: int | None = None,
    stack_axis: int | None = None,
    nodata: float | None = None,
    rng: Any = 0,
) -> Recovery:
    """Plant Gaussian spots in an image, and measure what a filter leaves of them.

    It reads up to 512 x 512 pixels of one plane, or of 17 frames, and calls the filter on that part with and
    without the spots: twice, or three times with `stack_axis`. The spots get the shot noise that the image
    shows, and each lies in one channel.

    Parameters
    ----------
    image : array
        It may be a dask or zarr array.
    denoiser : callable
        Takes a NumPy array with the image's axes and type, and returns one of that shape.
    width : float
        Of the spots at half their height, in pixels.
    heights : sequence of float
        Of their peaks, in σ of the noise.
    channel_axis, nodata
        As for the filters.
    stack_axis : int, optional
        An axis of at least three frames or slices, along which events are measured too.
    rng : int or numpy.random.Generator
        For the spots' places and noise.

    Examples
    --------
    >>> from scipy.ndimage import gaussian_filter
    >>> image = np.random.default_rng(0).normal(100, 5, (128, 128))
    >>> recovery(image, lambda part: gaussian_filter(part, 2), heights=[5]).peak.round(1).tolist()
    [0.3]
    """
    width, levels = _WIDTH.checked(width), np.array([_HEIGHT.checked(one) for one in np.ravel(heights)])
    if not levels.size:
        raise ValueError("heights is empty: give at least one height, in σ.")
    part = _Part.read(image, channel_axis, stack_axis, nodata)
    rng = np.random.default_rng(rng)
    field = _Field(part, width, levels, rng)
    middle, plain = len(part.values) // 2, part.filtered(denoiser, part.values)

    def run(frames: slice) -> tuple[Doubles, Doubles]:
        """What was planted, and what the result gained by it."""
        planted = field.planted(frames, rng)
        return planted.astype(float) - np.ma.getdata(part.values), part.filtered(denoiser, planted) - plain

    given, kept = (one[middle] for one in run(slice(None)))
    found = {"light": field.share(kept, given, field.radius), "peak": field.share(kept, given, 0)}
    if len(given) > 1:
        found["leak"] = field.leak(kept, given)
    if stack_axis is not None:
        given, kept = run(slice(middle, middle + 1))
        found["event_light"] = field.share(kept[middle], given[middle], field.radius)
        found["event_leak"] = field.share(kept[[middle - 1, middle + 1]].mean(0), given[middle], field.radius)
    named = {
        key: own
        for name, pair in found.items()
        for key, own in zip((name, f"{name}_error"), pair, strict=True)
    }
    return Recovery(levels, np.bincount(field.classes, minlength=len(levels)), **named)


class _Part(NamedTuple):
    values: Array  # (frame, channel, y, x), masked if the image is
    valid: Flags
    layout: Layout  # of the part, as the filter gets it

    @classmethod
    def read(cls, image: Any, channel_axis: int | None, stack_axis: int | None, nodata: Any) -> "_Part":
        channel_axis, nodata, letters = declared_by(image, channel_axis, nodata)
        image = as_image(image)
        layout = find_layout(tuple(image.shape), channel_axis, letters)
        lengths = dict.fromkeys(layout.stack_axes, 1)
        if stack_axis is not None:
            axis = checked_axis("stack_axis", stack_axis, len(layout.shape))
            if axis not in layout.stack_axes or layout.shape[axis] < 3:
                raise ValueError(f"stack_axis={stack_axis} is no axis of 3 or more frames in {layout.shape}.")
            lengths[axis] = _FRAMES
        side = math.isqrt(_SAMPLES // max(layout.channels * math.prod(lengths.values()), 1))
        lengths |= dict.fromkeys(layout.plane_axes, int(np.clip(side, *_SIDES)))
        parts = []
        for place in _PLACES:
            index = [slice(None)] * len(layout.shape)
            for axis, length in lengths.items():
                start = int(max(layout.shape[axis] - length, 0) * place)
                index[axis] = slice(start, start + length)
            raw = read_together([image[tuple(index)]])[0]
            own = Layout(raw.shape, layout.stack_axes, layout.channel_axis, layout.plane_axes)
            values = own.arrange(raw)
            values = values.reshape(math.prod(own.stack_shape), *values.shape[-3:])
            valid = find_valid(values, stored_nodata(nodata, raw.dtype))
            parts.append(cls(values, np.ones(values.shape, bool) if valid is None else valid, own))
            if valid is None or 2 * valid.sum() > valid.size:
                break
        return max(parts, key=lambda one: one.valid.sum())

    def filtered(self, denoiser: Callable[[Any], Any], values: Array) -> Doubles:
        """0 where the image is missing."""
        given = self.layout.restore(values.reshape(*self.layout.stack_shape, *values.shape[1:])).copy()
        result = np.asarray(denoiser(given))
        require_same_shape(given, result, "image", "filter's result")
        return np.where(self.valid, self.layout.arrange(result).reshape(values.shape).astype(float), 0)


class _Field:
    """Spots on a jittered grid, wherever the image is valid and has noise."""

    def __init__(self, part: _Part, width: float, heights: Doubles, rng: np.random.Generator) -> None:
        self._part, self._count, self.radius = part, len(heights), math.ceil(width)
        plane, valid = np.ma.getdata(part.values)[len(part.values) // 2], np.asarray(part.valid.all(axis=0))
        reach, spacing = 2 * self.radius, math.ceil(_SPACING * width)
        lines = [
            np.arange(reach + self.radius, side - reach - self.radius, spacing) for side in plane.shape[1:]
        ]
        places = np.reshape(np.meshgrid(*lines, indexing="ij"), (2, -1))
        y, x = places + rng.integers(-self.radius, self.radius + 1, places.shape)
        variances = [_variance_at(*one) for one in zip(plane, valid, strict=True)]
        ground = np.array([variance(0.0) for variance in variances])
        usable = ndimage.minimum_filter(valid, 2 * reach + 1, axes=(1, 2)) & (ground > 0)
        # Each spot takes one of the channels that are usable there.
        draws = rng.random((len(plane), len(y))) * usable[:, y, x]
        self._channels, self._y, self._x = np.array([draws.argmax(axis=0), y, x])[:, draws.any(axis=0)]
        if len(self._y) < 2 * len(heights):
            raise ValueError(
                f"Too little area is valid and noisy for spots of width={width:g} at {len(heights)} heights."
            )
        self.classes = rng.permutation(len(self._y)) % len(heights)
        self._sigmas = np.sqrt(np.where(usable, ground, np.nan)[:, self._y, self._x])
        peaks, sigma = np.zeros(plane.shape), width / _WIDTH_IN_SIGMAS
        peaks[self._channels, self._y, self._x] = heights[self.classes] * self._own(self._sigmas)
        shape = np.exp(-(np.arange(-reach, reach + 1) ** 2) / (2 * sigma**2))
        self._light = ndimage.convolve1d(ndimage.convolve1d(peaks, shape, axis=1), shape, axis=2)
        lit = np.array([variance(light) for variance, light in zip(variances, self._light, strict=True)])
        self._shot_noise = np.sqrt(np.maximum(lit - ground, 0))

    def planted(self, frames: slice, rng: np.random.Generator) -> Array:
        planted = self._part.values.copy()
        values = np.ma.getdata(planted)[frames]
        shifts = self._light + self._shot_noise * rng.standard_normal(values.shape)
        if values.dtype.kind != "f":  # rounding by chance keeps faint light true on average
            shifts = np.floor(shifts + rng.random(values.shape))
        np.copyto(values, added(values, shifts), where=self._part.valid[frames] & (self._light > 0))
        return planted

    def share(self, kept: Doubles, given: Doubles, radius: int) -> tuple[Doubles, Doubles]:
        return self._ratios(*(self._own(self._sums(one, radius)) for one in (kept, given)))

    def leak(self, kept: Doubles, given: Doubles) -> tuple[Doubles, Doubles]:
        own = self._own(self._sums(given, self.radius))
        each = enumerate(self._sums(kept, self.radius))
        ratios, errors = np.stack(
            [self._ratios(np.where(self._channels == c, np.nan, one), own) for c, one in each], 1
        )
        worst = np.nan_to_num(ratios, nan=-np.inf).argmax(axis=0), np.arange(self._count)
        return ratios[worst], errors[worst]

    def _own(self, by_channel: Array) -> Array:
        return by_channel[self._channels, np.arange(len(self._channels))]

    def _sums(self, planes: Doubles, radius: int) -> Array:
        """(channel, spot), in σ."""
        offsets = np.arange(-radius, radius + 1)
        windows = planes[:, self._y[:, None, None] + offsets[:, None], self._x[:, None, None] + offsets]
        return windows.sum(axis=(2, 3)) / self._sigmas

    def _ratios(self, kept: Array, given: Array) -> tuple[Doubles, Doubles]:
        """For each height, with its standard error. NaN if fewer than two spots tell."""
        ratios, errors = np.full((2, self._count), np.nan)
        for number in range(self._count):
            chosen = (self.classes == number) & ~np.isnan(kept)
            if chosen.sum() > 1 and (total := given[chosen].sum()):
                ratios[number] = kept[chosen].sum() / total
                scatter = np.std(kept[chosen] - ratios[number] * given[chosen], ddof=1)
                errors[number] = scatter * math.sqrt(chosen.sum()) / abs(total)
        return ratios, errors


def _variance_at(plane: Array, valid: Flags) -> Callable[[Any], Array]:
    """The noise's variance at each pixel, if so much light is added there."""
    if (patches := PatchGrid.within(valid)) is None:
        return lambda _: np.zeros(plane.shape)
    (scaled,), scale = standardized(valid, plane)
    grain = GrainSpectrum.measure(patches.power(scaled), patches.means(scaled))
    brightness = ndimage.gaussian_filter(scaled.astype(float), _BRIGHTNESS_BLUR)
    varies = ndimage.maximum_filter(scaled, 7) > ndimage.minimum_filter(
        scaled, 7
    )  # padding and saturation do not
    return lambda light: varies * scale**2 * grain.variance(brightness + light / scale)
