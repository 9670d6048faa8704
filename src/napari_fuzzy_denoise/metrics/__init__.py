"""Measures of an image and of a filter's result, with a clean reference or without one.

NaN, infinities, `nodata` values and masked samples, in either image, are left out. A measure of no samples
is NaN.
"""

from .check import SelfCheck, self_check
from .measures import (
    ConstantReferenceError,
    Detection,
    changed_share,
    mse,
    precision_recall,
    psnr,
    sharpness,
    ssim,
)
from .objects import Measurements, measure
from .planting import Recovery, recovery
from .stein import estimate_mse

__all__ = [
    "ConstantReferenceError",
    "Detection",
    "Measurements",
    "Recovery",
    "SelfCheck",
    "changed_share",
    "estimate_mse",
    "measure",
    "mse",
    "precision_recall",
    "psnr",
    "recovery",
    "self_check",
    "sharpness",
    "ssim",
]
