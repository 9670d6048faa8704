"""What the automatic filters share: one diagnosis, and steps that each compute only what the next needs."""

from abc import abstractmethod
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from ..engine.contract import Block, Filter, Sample
from ..engine.image.cutout import Cutout
from ..engine.image.source import Box
from ..kernels.jit import Array, Flags, Floats
from ..noise_model.diagnose import Diagnosis, diagnose
from ..noise_model.mosaic import from_sites, to_sites
from ..noise_model.padding import PADDING_REACH, fill_padding
from .chain import Step, frame_spans, run_steps


@dataclass(frozen=True)
class Findings:
    diagnosis: Diagnosis
    steps: tuple[Step, ...]

    @property
    def active(self) -> list[Step]:
        return [step for step in self.steps if step]


class Automatic(Filter[Findings]):
    joins_channels = True
    looks_everywhere = True
    keeps_to_plane = True
    uses_blas = True
    removes_spikes: ClassVar[bool] = False

    @abstractmethod
    def fit(self, sample: Sample, diagnosis: Diagnosis) -> Findings:
        """Complete the diagnosis with its grain, and choose the steps."""

    @property
    @abstractmethod
    def largest_step_halos(self) -> int:
        """Their sum."""

    def estimate(self, sample: Sample) -> Findings:
        diagnosis, sample = sample.remembered("diagnosis", partial(diagnose, sample, self.removes_spikes))
        return self.fit(sample, diagnosis)

    @property
    def largest_halo(self) -> int:
        return _halo(self.largest_step_halos, is_mosaic=True, is_padded=True)

    def frames_needed(self, wanted: range, count: int, settings: Findings | None = None) -> range:
        if settings is None:
            return self.most_frames_needed(wanted, count)
        return frame_spans(settings.active, wanted, count)[0]

    def most_frames_needed(self, wanted: range, count: int) -> range:
        """Whatever steps are chosen."""
        return wanted

    def halo(self, settings: Findings) -> int:
        reach = sum(step.halo for step in settings.active)
        return reach and _halo(reach, settings.diagnosis.is_mosaic, any(settings.diagnosis.padding))

    def apply(self, block: Block, settings: Findings) -> tuple[Floats, ...]:
        return next(self.apply_along(iter([block]), range(1), 1, settings))

    def apply_along(
        self, blocks: Iterator[Block], wanted: range, count: int, settings: Findings
    ) -> Iterator[tuple[Floats, ...]]:
        diagnosis, steps = settings.diagnosis, settings.active
        spans = frame_spans(steps, wanted, count)
        # Of each wanted frame: its core, and its padding.
        originals: deque[tuple[Box, Flags | None]] = deque()

        def prepared() -> Iterator[Block]:
            for index, block in zip(spans[0], blocks, strict=True):
                padding = None
                if any(diagnosis.padding) and steps:
                    block, padding = _with_padding_filled(block, diagnosis)
                if index in wanted:
                    originals.append((block.core, padding))
                yield _split_by_site(block) if diagnosis.is_mosaic and steps else block

        for values, maps in run_steps(prepared(), steps, spans, count):
            core, padding = originals.popleft()
            # A filter with one map may have its own name for it.
            names = list(maps) if len(self.map_names) == len(maps) == 1 else self.map_names
            results = [values, *(maps[name] if name in maps else np.zeros_like(values) for name in names)]
            if diagnosis.is_mosaic and steps:
                results = [from_sites(one)[core.inside(core.halved().doubled())] for one in results]
            if padding is not None:
                results[1:] = [degree * ~padding for degree in results[1:]]
            yield tuple(map(np.ascontiguousarray, results))


def _halo(reach: int, is_mosaic: bool, is_padded: bool) -> int:
    return (2 * reach + 2 if is_mosaic else reach) + PADDING_REACH * is_padded


def _with_padding_filled(block: Block, diagnosis: Diagnosis) -> tuple[Block, Flags]:
    """The block with padding as holes, and where its core is padding."""
    values, padding, holes = fill_padding(block.values, block.valid, diagnosis.padding, diagnosis.is_mosaic)
    valid = ~holes if block.valid is None else block.valid & ~holes
    return replace(block, values=values, valid=valid), padding[block.core.inside(block.box)]


def _split_by_site(block: Block) -> Block:
    shape, box = Box.whole(block.plane_shape).halved().shape, block.box
    (top, bottom), (left, right) = (
        (-(-span.start // 2), -(-length // 2) if span.stop == length else span.stop // 2)
        for span, length in zip(box.slices, block.plane_shape, strict=True)
    )

    def split(planes: Array) -> Array:
        return to_sites(Cutout(planes, box, block.plane_shape).at(Box(top, bottom, left, right).doubled()))

    valid = None if block.valid is None else split(block.valid)
    return Block(split(block.values), valid, (top, left), shape, core=block.core.halved())
