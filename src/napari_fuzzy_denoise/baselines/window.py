"""What the baselines share: one pass of a crisp rule over a square window."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine.contract import Block, Filter, Sample
from ..kernels.jit import Floats


@dataclass(frozen=True)
class WindowRule(Filter[Any]):
    size: int

    @abstractmethod
    def rule(self, values: Floats, settings: Any) -> Floats:
        """New values for (channel, y, x). The outer ``size // 2`` pixels may hold anything."""

    def estimate(self, sample: Sample) -> Any:
        return None

    def halo(self, settings: Any) -> int:
        return self.largest_halo

    @property
    def largest_halo(self) -> int:
        return self.size // 2

    def apply(self, block: Block, settings: Any) -> tuple[Floats, ...]:
        with np.errstate(all="ignore"):  # the margin is unset
            values = self.rule(block.values, settings)
            return values, (values != block.values).astype(np.float32)
