"""What smoothing a logarithm loses, and how it is put back: texture, point targets and the mean intensity.

The shares below did best on ten satellite, microscope and photographic scenes, with five kinds of speckle.
"""

import numpy as np

from ...kernels.grain.planes import convolve_plane
from ...kernels.jit import Array, Floats
from ...noise_model.speckle import Speckle
from ..grain.residue import triangle

_RESIDUE_REACH, _MEAN_REACH = 2, 24
RESTORING_REACH = _RESIDUE_REACH + 2 * _MEAN_REACH
_TARGET = (4.0, 5.0)  # in σ of speckle: a pixel so far above its ground begins to be a target, and is one
_HIDDEN = 0.3  # of the residue in detailed ground, that is texture when neighbours share all their speckle
_DETAILED = 0.05  # the share of the variation that is detail, where the ground is detailed to degree one half
_EVEN_CLAIM = 0.2  # on lost intensity, of ground whose residue is all speckle. Other ground has up to 1 more
_RESTORED = (0.2, 20.0)  # the factors that putting the mean back may apply. More is lost only by a target
_LOG_RANGE = 30.0  # so that sums stay within float32


def restore(planes: Floats, speckle: Speckle, has_dates: bool) -> tuple[Floats, Floats]:
    """The intensity and the membership, which hold from RESTORING_REACH inwards.

    The `planes` are the measured intensity, its smoothed logarithm, the grain's share, and 1 where valid.
    """
    measured, logs, shares, valid = planes
    logs = np.clip(logs + np.float32(speckle.darkening), -_LOG_RANGE, _LOG_RANGE)
    sigmas = _in_sigmas(np.abs(measured) / np.exp(logs), speckle.looks)  # values far below 0 are no speckle
    is_target = np.clip((sigmas - _TARGET[0]) / (_TARGET[1] - _TARGET[0]), 0, 1)
    sigmas = np.minimum(sigmas, _TARGET[0]) * valid * (1 - is_target)
    # Lee's gain: the share of the residue's variance that speckle does not explain.
    is_scene = 1 - 1 / np.maximum(convolve_plane(np.square(sigmas), triangle(_RESIDUE_REACH)), 1)

    if any(speckle.grain.spectrum.neighbours) and not has_dates:  # dates tell texture from speckle
        logs += _hidden_share(shares, speckle) * sigmas / speckle.looks**0.5
    ground = np.exp(logs)
    ground += is_target * (measured - ground)
    claims = np.abs(ground) * (_EVEN_CLAIM + is_scene) * (1 - is_target) * valid
    return _with_mean(ground, (measured - ground) * valid, claims), shares * (1 - is_target)


def _in_sigmas(ratios: Floats, looks: float) -> Floats:
    """The cube root of a gamma variable is nearly Gaussian (Wilson and Hilferty)."""
    return (np.cbrt(ratios) - (1 - 1 / (9 * looks))) * (3 * looks**0.5)


def _hidden_share(shares: Floats, speckle: Speckle) -> Array:
    """Correlated speckle looks like texture, so where detail shows, part of it has gone with the speckle."""
    is_detailed = (1 - shares) / (1 - shares + _DETAILED * shares)
    return is_detailed * (_HIDDEN * sum(speckle.grain.spectrum.neighbours) / 2)


def _with_mean(ground: Floats, lost: Floats, claims: Floats) -> Floats:
    """With the intensity that each pixel `lost` shared out in full among those nearby, by their `claims`."""
    taps = triangle(_MEAN_REACH)
    totals = np.maximum(convolve_plane(claims, taps), np.finfo(np.float32).tiny)
    with np.errstate(over="ignore", invalid="ignore"):  # the margin is unset
        factors = 1 + claims / ground * convolve_plane(np.divide(lost, totals), taps)
        return ground * np.clip(factors, *_RESTORED)
