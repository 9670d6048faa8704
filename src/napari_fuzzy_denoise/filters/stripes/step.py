"""Stripe removal as a step: bad lines are mended, then each line's offset and gain are taken away."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...engine.contract import Block, Sample
from ...engine.image.source import Box
from ...engine.zone_reader import ZoneReader
from ...kernels.jit import Floats
from ...noise_model.lines.course import HORIZONTAL, VERTICAL, Course
from ...noise_model.lines.evidence import StripeEvidence, weigh_evidence
from ...noise_model.lines.faults import Fault, find_shifted, find_stuck, shortest_fault
from ...noise_model.lines.steps import (
    FEWEST_LINES,
    SEGMENT,
    measure_segments,
    sampled_positions,
    segment_size,
)
from ...noise_model.mosaic import is_mosaic
from ...noise_model.padding import find_padding
from ...noise_model.patches import Channel
from .correction import Correction, Fitting
from .mending import MEND_REACH, Mend, is_any, plan_mends

ZONE_MARGIN = 128  # pixels read beyond a zone: the shortest bad line, and more than the broadest stripe
_SURVEYED = 256  # pixels of each line that are looked at first
_CLIPPED = 0.001  # of the pixels: if more have the least or greatest value, it is a limit or a filler
_SLIGHT_DOUBT = 0.5  # the belief from which lines that were left alone are worth a word


class _Survey(NamedTuple):
    faults: list[Fault]
    evidence: StripeEvidence


@dataclass(frozen=True)
class StripeStep:
    mends: tuple[Mend, ...] = ()
    corrections: tuple[tuple[int, Correction], ...] = ()  # with their channel, in the order of applying
    blanks: tuple[tuple[float, ...], ...] = ()  # for each channel, values that no stripe has touched
    spared: str = ""  # why lines that were found are left alone

    map_name = "stripes"

    @classmethod
    def fit(cls, sample: Sample, degrees: float | None = None, strength: float = 1.0) -> "StripeStep":
        """Along the rows and columns, unless the stripes' angle is given."""
        if sample.zone is None or not strength or min(sample.zone.box.shape) < FEWEST_LINES:
            return cls()
        breadth, amount = max(strength, 1), min(strength, 1)
        step = sample.remembered(
            "lines", partial(cls._fit, sample, sample.zone, degrees, breadth), (degrees, breadth)
        )
        return replace(step, corrections=tuple((c, one.times(amount)) for c, one in step.corrections))

    @classmethod
    def _fit(cls, sample: Sample, zone: ZoneReader, degrees: float | None, breadth: float) -> "StripeStep":
        planes, window = zone.read_with_margin()
        courses = [VERTICAL, HORIZONTAL] if degrees is None else [_given_course(degrees, planes)]
        limits = [_frequent_extremes(plane) for plane in planes]
        surveys = {
            course: [_survey(course.turned(plane), ends) for plane, ends in zip(planes, limits, strict=True)]
            for course in courses
            if not course.slope
        }
        mends = [
            mend
            for course, found in surveys.items()
            for mend in plan_mends(planes, window, course, [one.faults for one in found])
        ]
        if degrees is None:
            found = [(one.evidence, c, course) for course in courses for c, one in enumerate(surveys[course])]
            found.sort(key=lambda entry: -entry[0].sigma)
            wanted = [(c, course, evidence.belief()) for evidence, c, course in found if evidence.belief()]
            is_blurred = any(entry[0].belief(may_be_blurred=True) > _SLIGHT_DOUBT for entry in found)
        else:
            wanted, is_blurred = [(c, courses[0], 1.0) for c in range(len(planes))], False
        if not mends and not wanted:
            return cls(spared="blurred" if is_blurred else "")
        if sample.channels == 1 and is_mosaic(Channel.of(sample, 0)):
            return cls(spared="mosaic")

        padding = find_padding(zone, sample.units.step)
        blanks = tuple((*ends, *values) for ends, values in zip(limits, padding, strict=True))
        for mend in mends:
            mend.apply(planes, None, window, blanks[mend.channel])
        corrections = []
        for number, (c, course, belief) in enumerate(wanted):
            plane, count = planes[c], float(sample.units.step[c])
            plane[is_any(plane, blanks[c])] = np.nan
            fitting = Fitting(course, belief, breadth, degrees is not None, count)
            correction = Correction.fit(plane, window, zone.box, fitting)
            if correction.offsets.any():
                corrections.append((c, correction))
                if any(later[0] == c for later in wanted[number + 1 :]):
                    plane -= correction.excess(plane, window)
        return cls(tuple(mends), tuple(corrections), blanks)

    @classmethod
    def fit_lasting(cls, sample: Sample) -> "StripeStep":
        """One estimate serves a whole stack, so it takes only what another frame shows too."""
        step, zone = cls.fit(sample), sample.zone
        if not step or zone is None or not zone.planes.others:
            return step
        frame = replace(zone.planes, values=zone.planes.others[max(zone.planes.others, key=abs)], others={})
        other = cls.fit(replace(sample, zone=replace(zone, planes=frame)))
        lines = {(mend.course, mend.channel, mend.fault.line) for mend in other.mends}
        mends = tuple(mend for mend in step.mends if (mend.course, mend.channel, mend.fault.line) in lines)
        corrections = tuple(
            (c, one)
            for c, one in step.corrections
            if any(c == d and one.resembles(two) for d, two in other.corrections)
        )
        is_lasting = (len(mends), len(corrections)) == (len(step.mends), len(step.corrections))
        return cls(mends, corrections, step.blanks, "" if is_lasting else "changing")

    def __bool__(self) -> bool:
        return bool(self.mends or self.corrections)

    @property
    def halo(self) -> int:
        return MEND_REACH if self.mends else 0

    def apply(self, block: Block) -> tuple[Floats, Floats]:
        near = block.core.grown(self.halo, block.plane_shape)
        values, membership = self.corrected(block.values[near.inside(block.box)], near)
        return values[block.core.inside(near)], membership[block.core.inside(near)]

    def corrected(self, planes: Floats, box: Box) -> tuple[Floats, Floats]:
        """New values and membership for (channel, y, x) that covers `box`. They hold from `halo` inwards."""
        values, membership = planes.copy(), np.zeros(planes.shape, np.float32)
        for mend in self.mends:
            mend.apply(values, membership, box, self.blanks[mend.channel])
        for c, correction in self.corrections:
            excess = correction.excess(values[c], box)
            if self.blanks[c]:
                excess = excess * ~is_any(values[c], self.blanks[c])
            values[c] -= excess
            np.maximum(membership[c], correction.membership(excess), out=membership[c])
        return values, membership

    def cleaned(self, sample: Sample) -> Sample:
        """The sample as later steps will see the image."""
        if not self:
            return sample

        def patches(values: Floats) -> Floats:
            return np.array([self.corrected(*one)[0] for one in zip(values, sample.boxes, strict=True)])

        values, extremes = patches(sample.values), sample.extremes
        if extremes is not None:
            least, most = values.min(axis=(0, 2, 3)), values.max(axis=(0, 2, 3))
            extremes = np.array([np.minimum(extremes[0], least), np.maximum(extremes[1], most)])
        others = tuple(frame._replace(values=patches(frame.values)) for frame in sample.others)
        return replace(sample, values=values, others=others, extremes=extremes)


def _given_course(degrees: float, planes: Floats) -> Course:
    course = Course.at(degrees)
    return course.refined(planes[len(planes) // 2]) if course.slope else course


def _frequent_extremes(plane: Floats) -> tuple[float, ...]:
    probes = plane[:: max(len(plane) // _SURVEYED, 1)]
    extremes = (float(choice.reduce(probes, axis=None)) for choice in (np.fmin, np.fmax))
    return tuple(end for end in extremes if np.count_nonzero(probes == end) > max(_CLIPPED * probes.size, 1))


def _survey(turned: Floats, limits: tuple[float, ...]) -> _Survey:
    """The bad lines of a plane whose lines run down, and the evidence for stripes."""
    length = len(turned)
    # So many segments that the shortest fault holds one.
    most = max(_SURVEYED, SEGMENT * (2 + length // max(shortest_fault(length) - SEGMENT, SEGMENT)))
    rows, size = sampled_positions(length, most), segment_size(length)
    sampled = np.ascontiguousarray(turned[rows])
    stuck = find_stuck(turned, sampled)
    if stuck:
        # Filled from one side only, so that a shifted line beside a stuck one stays sharp.
        turned = turned.copy()
        for line, start, stop, _ in sorted(stuck):
            turned[start:stop, line] = turned[start:stop, line - 1]
        sampled = turned[rows]
    segments = measure_segments(sampled, size)
    shifted = find_shifted(turned, segments, length * size / len(rows))
    if limits:
        sampled[is_any(sampled, limits)] = np.nan
        segments = measure_segments(sampled, size)
    return _Survey(stuck + shifted, weigh_evidence(segments))
