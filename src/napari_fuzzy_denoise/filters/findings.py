"""An automatic filter's estimate: the noise model, and the steps that were fitted to it."""

from dataclasses import dataclass

import numpy as np

from ..kernels.jit import Doubles
from ..noise_model.estimate import GrainEstimate, NoiseEstimate
from ..noise_model.lines.report import bad_line_count, stripe_estimates
from ..noise_model.model import NoiseModel
from .chain import Step
from .grain.step import GrainStep
from .spikes.classes import ClassStep
from .spikes.predicted import PredictedStep
from .spikes.steps import ImpulseStep, SpotStep
from .spikes.tally import SpikeCount
from .stripes.step import StripeStep


@dataclass(frozen=True)
class Findings:
    """A step is None if the filter does not take it."""

    model: NoiseModel
    predicted: PredictedStep | None
    impulses: ImpulseStep
    spots: SpotStep | None
    classes: ClassStep | None
    grain: GrainStep | None

    @property
    def steps(self) -> list[Step]:
        """Those that change anything, in order. Stripes go first, or they would pass for grain."""
        every = (
            StripeStep(self.model.lines),
            self.predicted,
            self.impulses,
            self.spots,
            self.classes,
            self.grain,
        )
        return [step for step in every if step]

    @property
    def limits(self) -> Doubles:
        return np.array([(sensor.least, sensor.most) for sensor in self.model.sensors]).T

    @property
    def spikes(self) -> SpikeCount:
        bright, dark = self.spots.shares(len(self.model.sensors)) if self.spots else (0.0, 0.0)
        count = self.impulses.count
        if self.predicted:
            shares = [
                self.model.prediction.residuals[band].outliers for band in self.model.prediction.explained
            ]
            count = count._replace(uniform=count.uniform + sum(shares) / len(self.model.sensors))
        return count._replace(bright=bright, dark=dark, strays=self.classes.share if self.classes else 0)

    @property
    def estimate(self) -> NoiseEstimate:
        model, spikes = self.model, self.spikes
        channels = tuple(GrainEstimate.of_channel(model, number) for number in range(len(model.grains)))
        typical = sorted(channels, key=lambda channel: channel.sigma)[len(channels) // 2]
        speckled = sorted((one for one in model.grains if one.curve.speckle), key=lambda one: one.looks)
        speckle = speckled[len(speckled) // 2] if speckled else None
        return NoiseEstimate(
            **vars(typical),
            impulse_kind=spikes.kind,
            impulse_amount=float(spikes.amount),
            channels=channels,
            is_mosaic=model.is_mosaic,
            stripes=stripe_estimates(model.lines, model.units),
            bad_lines=bad_line_count(model.lines),
            looks=float(speckle.looks) if speckle else None,
            speckle_scale=speckle.scale_name if speckle else None,
        )
