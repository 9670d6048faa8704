"""Stripe removal as a step."""

from dataclasses import dataclass

from ...engine.contract import Block
from ...noise_model.lines.find import Lines
from ..chain import Outcome, Step


@dataclass(frozen=True)
class StripeStep(Step):
    lines: Lines

    map_name = "stripes"

    def __bool__(self) -> bool:
        return bool(self.lines)

    @property
    def halo(self) -> int:
        return self.lines.halo

    def apply(self, block: Block) -> Outcome:
        near = block.core.grown(self.halo, block.plane_shape)
        values, membership = self.lines.corrected(block.values[near.inside(block.box)], near)
        return values[block.core.inside(near)], membership[block.core.inside(near)]
