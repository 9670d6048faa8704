"""Mending bad lines: shifted ones are shifted back, and others filled from their flanks and a band."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...engine.image.source import Box
from ...kernels.jit import Array, Flags, Floats
from ..numerics import robust_sigma
from .course import Course
from .faults import WIDEST, Fault

MEND_REACH = WIDEST
_NEARBY_BANDS = 3  # on either side, among which a witness is sought
_TRIAL_DISTANCES = (-5, -4, -3, 3, 4, 5)  # of the healthy lines on which a witness is tried
_USEFUL = 0.3  # the correlation from which a witness helps
_ONE_SIDE = np.array([1, 4, 16, 0, 0, 0, 0])  # the nearest line that is not clipped counts most
_OUTLYING = 5.0  # in σ


class Mend(NamedTuple):
    """In the plane's coordinates, turned so that the line runs down."""

    course: Course
    channel: int
    fault: Fault
    flanks: tuple[int, int]  # the nearest lines that are not filled themselves
    witness: int = 0  # the band whose detail on this line is added
    weight: float = 0.0

    def apply(self, planes: Floats, membership: Floats | None, box: Box, blanks: tuple[float, ...]) -> None:
        """In place, on (channel, y, x) that covers `box`. A flank outside it is replaced by the other.

        Where a shifted line crosses padding or saturation, its `blanks` stay.
        """
        box, (line, start, stop, offset) = self.course.turned_box(box), self.fault
        flanks = [flank - box.left for flank in self.flanks if box.left <= flank < box.right]
        if not (box.left <= line < box.right and start < box.bottom and box.top < stop and flanks):
            return
        rows, line = slice(max(start - box.top, 0), stop - box.top), line - box.left
        run = self.course.turned(planes)[:, rows]
        hit = np.ones(run.shape[1], bool)
        if offset is None:
            filled = _between(run[self.channel], line, flanks[0], flanks[-1])
            if self.weight:
                filled += np.float32(self.weight) * _detail(run[self.witness], line, flanks[0], flanks[-1])
            run[self.channel, :, line] = filled
        else:
            hit = ~is_any(run[self.channel, :, line], blanks)
            run[self.channel, hit, line] -= np.float32(offset)
        if membership is not None:
            self.course.turned(membership)[self.channel, rows, line][hit] = 1


def is_any(values: Floats, wanted: tuple[float, ...]) -> Flags:
    found = np.zeros_like(values, bool)
    for value in wanted:
        found |= values == np.float32(value)
    return found


def excess_if_clipped(plane: Floats, excess: Floats, blanks: tuple[float, ...], course: Course) -> Floats:
    """What a stripe added, where it may have pushed a sample to one of the `blanks`.

    That is what the sample has over the lines on both sides of it, but no more than the stripe's `excess`.
    Saturated areas and padding have no such lines, and stay.
    """
    from scipy.ndimage import correlate1d

    is_clipped, across = is_any(plane, blanks), 0 if course.is_horizontal else 1
    if not is_clipped.any():
        return excess
    known = (~is_clipped).astype(np.float32)
    sides = []
    for taps in (_ONE_SIDE, _ONE_SIDE[::-1]):
        total, weight = (
            correlate1d(one, taps, across, mode="constant") for one in (known * (plane - excess), known)
        )
        sides.append(np.divide(total, weight, out=np.full_like(total, np.nan), where=weight > 0))
    added = np.nan_to_num(plane - (sides[0] + sides[1]) / 2)
    return np.where(is_clipped, added.clip(np.minimum(excess, 0), np.maximum(excess, 0)), excess)


def plan_mends(planes: Floats, window: Box, course: Course, faults: Sequence[list[Fault]]) -> list[Mend]:
    """`faults` are each channel's, counted from the corner of the `window` that `planes` cover."""
    turned, (top, _, left, _) = course.turned(planes), course.turned_box(window)
    mends = []
    for channel, own in enumerate(faults):
        for fault in sorted(own, key=lambda fault: fault.offset is None):  # a shifted line may be a flank
            filled = _lines_hit([one for one in own if one.offset is None], fault)
            before, after = (_flank(fault.line, way, filled) for way in (-1, 1))
            witness = (
                (0, 0.0)
                if fault.offset is not None
                else _witness(turned, channel, fault, (before, after), faults)
            )
            moved = Fault(fault.line + left, fault.start + top, fault.stop + top, fault.offset)
            mends.append(Mend(course, channel, moved, (before + left, after + left), *witness))
    return mends


def _lines_hit(faults: list[Fault], beside: Fault) -> set[int]:
    return {one.line for one in faults if one.start < beside.stop and beside.start < one.stop}


def _flank(line: int, way: int, filled: set[int]) -> int:
    lines = range(line + way, line + way * (MEND_REACH + 1), way)
    return next((one for one in lines if one not in filled), lines[-1])


def _between(run: Array, line: int, before: int, after: int) -> Array:
    share = np.float32((line - before) / (after - before) if after > before else 0)
    return run[..., before] + (run[..., after] - run[..., before]) * share


def _detail(run: Array, line: int, before: int, after: int) -> Array:
    return run[..., line] - _between(run, line, before, after)


def _witness(
    turned: Floats, channel: int, fault: Fault, flanks: tuple[int, int], faults: Sequence[list[Fault]]
) -> tuple[int, float]:
    """The band that best tells what interpolating misses on the lines nearby, and by what factor."""
    run, (before, after) = turned[:, fault.start : fault.stop], flanks
    trials = [step for step in _TRIAL_DISTANCES if before + step >= 0 and after + step < run.shape[2]]

    def details(band: int) -> Array:
        found = np.array(
            [_detail(run[band], fault.line + step, before + step, after + step) for step in trials]
        )
        found = np.diff(found).astype(float)  # along the line, so that stripes do not count
        limit = _OUTLYING * robust_sigma(found)
        return np.nan_to_num(np.clip(found, -limit, limit)).ravel()

    bands = range(max(channel - _NEARBY_BANDS, 0), min(channel + _NEARBY_BANDS + 1, len(run)))
    healthy = [band for band in bands if not _lines_hit(faults[band], fault) & set(range(before, after + 1))]
    best = (_USEFUL, 0, 0.0)
    own = details(channel) if trials and healthy else np.zeros(0)
    for band in healthy if own.any() else ():
        other = details(band)
        if other.any() and not np.isnan(run[band, :, fault.line]).any():
            shared, power = (own * other).sum(), np.square(other).sum()
            best = max(
                best, (abs(shared) / np.sqrt(power * np.square(own).sum()), band, float(shared / power))
            )
    return best[1:]
