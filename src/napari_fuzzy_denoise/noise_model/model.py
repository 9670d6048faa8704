"""An image's noise as one value. `fit.py` makes it, and each step of a filter is a function of it."""

from dataclasses import dataclass

from ..engine.image.units import Units
from ..kernels.jit import Doubles
from .bands.prediction import Prediction
from .grain.value import Grain
from .impulses.kinds import Impulses
from .lines.find import Lines
from .sensor import Sensor


@dataclass(frozen=True)
class NoiseModel:
    """In working units, and by channel. Of a raw colour mosaic, the channels are its four colour sites."""

    units: Units
    is_mosaic: bool
    padding: tuple[tuple[float, ...], ...]  # for each of the image's own channels, the values that pad it
    sensors: tuple[Sensor, ...]  # limits, steps and single photons
    likeness: Doubles  # (channel, channel)
    prediction: Prediction  # of each band from the others
    lines: Lines  # stripes and bad lines
    impulses: tuple[Impulses, ...]  # the outliers that are frequent
    grains: tuple[Grain, ...] = ()  # the variance curve and the spectrum
    is_stack: bool = False  # whether those were measured in several frames
    misfit: str = ""  # how a saved estimate differs from what the image shows
