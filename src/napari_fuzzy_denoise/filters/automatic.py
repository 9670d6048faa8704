"""What the automatic filters share: one diagnosis, and steps that each compute only what the next needs."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol

import numpy as np

from ..diagnosis.diagnose import Diagnosis, diagnose
from ..diagnosis.mosaic import from_sites, to_sites
from ..diagnosis.padding import PADDING_REACH, fill_padding
from ..engine.contract import Block, Filter, Frame, Sample
from ..engine.image.cutout import Cutout
from ..engine.image.source import Box
from ..kernels.jit import Array, Flags, Floats


class Step(Protocol):
    """One fitted kind of denoising. It is false if it would change nothing."""

    @property
    def map_name(self) -> str: ...

    @property
    def halo(self) -> int: ...

    def apply(self, block: Block) -> tuple[Floats, Floats]:
        """New values and membership for the block's core."""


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
        diagnosis, sample = diagnose(sample, self.removes_spikes)
        return self.fit(sample, diagnosis)

    @property
    def largest_halo(self) -> int:
        return _halo(self.largest_step_halos, is_mosaic=True, is_padded=True)

    def halo(self, settings: Findings) -> int:
        reach = sum(step.halo for step in settings.active)
        return reach and _halo(reach, settings.diagnosis.is_mosaic, any(settings.diagnosis.padding))

    def apply(self, block: Block, settings: Findings) -> tuple[Floats, ...]:
        diagnosis, core, padding = settings.diagnosis, block.core, None
        if any(diagnosis.padding) and settings.active:
            block, padding = _with_padding_filled(block, diagnosis)
        if diagnosis.is_mosaic and settings.active:
            values, maps = run_steps(_split_by_site(block), settings.active)
            inside = core.inside(core.halved().doubled())
            values, maps = (
                from_sites(values)[inside],
                {name: from_sites(one)[inside] for name, one in maps.items()},
            )
        else:
            values, maps = run_steps(block, settings.active)
        # A filter with one map may have its own name for it.
        names = list(maps) if len(self.map_names) == len(maps) == 1 else self.map_names
        degrees = [maps[name] if name in maps else np.zeros_like(values) for name in names]
        if padding is not None:
            degrees = [degree * ~padding for degree in degrees]
        return tuple(map(np.ascontiguousarray, (values, *degrees)))


def run_steps(block: Block, steps: Sequence[Step]) -> tuple[Floats, dict[str, Floats]]:
    """The values of the block's core after all steps, and each one's membership there."""
    core = block.core
    maps: dict[str, Floats] = {}
    for number, step in enumerate(steps):
        wanted = core.grown(sum(later.halo for later in steps[number + 1 :]), block.plane_shape)
        values, membership = step.apply(replace(block, core=wanted))
        own = membership[core.inside(wanted)]
        maps[step.map_name] = np.maximum(maps[step.map_name], own) if step.map_name in maps else own
        block = replace(_cropped(block, wanted), values=values)
    return block.values[core.inside(block.box)], maps


def _halo(reach: int, is_mosaic: bool, is_padded: bool) -> int:
    return (2 * reach + 2 if is_mosaic else reach) + PADDING_REACH * is_padded


def _with_frames(block: Block, frames: list[Frame]) -> Block:
    return replace(block, values=frames[0].values, valid=frames[0].valid, others=tuple(frames[1:]))


def _cropped(block: Block, box: Box) -> Block:
    inside = box.inside(block.box)
    frames = [
        Frame(at, values[inside], None if valid is None else valid[inside])
        for at, values, valid in block.frames
    ]
    return replace(_with_frames(block, frames), corner=(box.top, box.left))


def _with_padding_filled(block: Block, diagnosis: Diagnosis) -> tuple[Block, Flags]:
    """The block with padding as holes, and where its core is padding."""
    frames, marks = [], []
    for offset, values, valid in block.frames:
        filled, padding = fill_padding(values, valid, diagnosis.padding, diagnosis.is_mosaic)
        frames.append(Frame(offset, filled, ~padding if valid is None else valid & ~padding))
        marks.append(padding)
    return _with_frames(block, frames), marks[0][block.core.inside(block.box)]


def _split_by_site(block: Block) -> Block:
    shape, box = Box.whole(block.plane_shape).halved().shape, block.box
    (top, bottom), (left, right) = (
        (-(-span.start // 2), -(-length // 2) if span.stop == length else span.stop // 2)
        for span, length in zip(box.slices, block.plane_shape, strict=True)
    )

    def split(planes: Array) -> Array:
        return to_sites(Cutout(planes, box, block.plane_shape).at(Box(top, bottom, left, right).doubled()))

    own, *others = (
        Frame(at, split(values), None if valid is None else split(valid))
        for at, values, valid in block.frames
    )
    return Block(own.values, own.valid, (top, left), shape, tuple(others), block.core.halved())
