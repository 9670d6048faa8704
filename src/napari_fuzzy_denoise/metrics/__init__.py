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
from .stein import estimate_mse

__all__ = [
    "ConstantReferenceError",
    "Detection",
    "SelfCheck",
    "changed_share",
    "estimate_mse",
    "mse",
    "precision_recall",
    "psnr",
    "self_check",
    "sharpness",
    "ssim",
]
