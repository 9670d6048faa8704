"""The few spectra that a cube's pixels are mixtures of, and the samples that do not fit them.

Spectra are (band, y, x). Once each band is divided by its noise, the noise is the same in every direction, so
the principal components that rise above it are the scene.
"""

from dataclasses import dataclass

import numpy as np

from ...kernels.grain.planes import mix_channels
from ...kernels.jit import Array, Doubles, Flags, Floats
from ...noise_model.lines.steps import nan_median, nan_quantiles

_RIDGE = 1e-9  # of each band's variance, for bands that are exact mixtures of others
_EDGE_MARGIN = 1.05  # over the largest eigenvalue that noise alone gives
_OWN_DETAIL = 1.3  # a band's residue is so much smoother than the others' before part of it counts as scene
_LONGEST_STRIDE = 1.8  # towards a missing value, in residues. From 2 on, the rounds need not converge
_ROUNDS = 3
_FARTHEST = 1e6  # in σ, so that squares stay within float32
_TYPICAL_SIZE = 0.8  # the mean absolute value of unit Gaussian noise
_SIZE_LIMIT = 20.0  # in σ: one spike must not make its whole pixel seem unusual
RARE_LIMIT, _COMMON_LIMIT = 5.5, 2.8  # in σ, for an outlier in a band with few, and with many
_COMMON = 0.01  # the share of a band's samples beyond RARE_LIMIT, from which they are many
_MAD_TO_SIGMA = 1.4826


@dataclass(frozen=True, eq=False)
class Subspace:
    means: Floats  # (band, 1, 1)
    sigmas: Floats  # the same, of the noise
    basis: Floats  # (component, band): orthonormal, the strongest first
    powers: Doubles  # of each component, where independent noise has 1
    noises: Floats  # the σ of each component's noise

    @classmethod
    def fit(cls, spectra: Floats, usable: Flags, reach: int = 0) -> "Subspace":
        """From the `usable` pixels. Bands within `reach` of each other may share their noise."""
        flat = spectra[:, usable].astype(float)
        means = flat.mean(axis=1)
        flat -= means[:, None]
        (bands, pixels), covariance = flat.shape, flat @ flat.T / flat.shape[1]
        sizes = np.sqrt(np.maximum(covariance.diagonal(), np.finfo(np.float32).tiny))
        inverse = np.linalg.inv(covariance / sizes / sizes[:, None] + _RIDGE * np.eye(bands))
        # What the other bands cannot predict is noise, unless it is a picture: a narrow emission line, say.
        residues = (inverse / sizes).astype(np.float32) @ flat.astype(np.float32)
        roughness = np.square(np.diff(residues)).mean(axis=1) / inverse.diagonal()
        share = np.clip(_OWN_DETAIL * roughness / max(np.median(roughness), _RIDGE), _RIDGE, 1)
        sigmas = sizes * np.sqrt(share * _unpredicted(inverse, reach) * pixels / (pixels - bands))
        powers, vectors = np.linalg.eigh(covariance / sigmas / sigmas[:, None])
        rank = max(int(np.count_nonzero(powers > _EDGE_MARGIN * (1 + np.sqrt(bands / pixels)) ** 2)), 1)
        means, sigmas = (one.astype(np.float32)[:, None, None] for one in (means, sigmas))
        basis = vectors.T[::-1][:rank].astype(np.float32, order="C")
        noises = np.ones(rank, np.float32)
        if reach:  # shared noise adds up in smooth spectra, and shows in their finest detail
            steps = np.diff((basis / sigmas.ravel()) @ flat.astype(np.float32))
            noises = np.clip(_MAD_TO_SIGMA * nan_median(np.abs(steps)) / 2**0.5, 1, (2 * reach + 1) ** 0.5)
        return cls(means, sigmas, basis, powers[::-1][:rank], noises)

    def whitened(self, spectra: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.ascontiguousarray(np.clip((spectra - self.means) / self.sigmas, -_FARTHEST, _FARTHEST))

    def components(self, whitened: Floats) -> Floats:
        return _product(self.basis, whitened)

    def mixture(self, components: Floats) -> Floats:
        return _product(self.basis.T.copy(), components)

    def completed(self, whitened: Floats, missing: Flags, limits: Floats) -> tuple[Floats, Floats, Floats]:
        """Spectra with missing samples and outliers refitted, the fit, and each misfit over its limit.

        A pixel that fits badly in many bands is an unusual material, so its limits rise.
        """
        strides = 1 / np.maximum(1 - np.square(self.basis).sum(axis=0), 1 / _LONGEST_STRIDE)[:, None, None]
        reach = (RARE_LIMIT * np.sqrt(1 + (np.square(self.basis.T) * self.powers).sum(axis=1))).astype(
            np.float32
        )
        values = np.clip(whitened, -reach[:, None, None], reach[:, None, None])
        for _ in range(_ROUNDS):
            fit = self.mixture(self.components(values))
            misfits = np.abs(whitened - fit)
            sizes = np.minimum(np.abs(values - fit), _SIZE_LIMIT)
            misfits /= np.maximum(band_mean(sizes) / _TYPICAL_SIZE, 1)
            misfits /= limits
            values = np.where(missing | (misfits > 1), values + strides * (fit - values), whitened)
        return values, fit, misfits


def _unpredicted(inverse: Doubles, reach: int) -> Doubles:
    """The variance of each band that those beyond `reach` leave, from the inverse of their correlations."""
    if not reach:
        return 1 / inverse.diagonal()
    windows = [slice(max(band - reach, 0), band + reach + 1) for band in range(len(inverse))]
    return np.array(
        [
            np.linalg.inv(inverse[near, near]).diagonal()[band - near.start]
            for band, near in enumerate(windows)
        ]
    )


def band_mean(planes: Floats) -> Floats:
    """Summed in one order, whatever the planes' shape."""
    return _product(np.full((1, len(planes)), 1 / len(planes), np.float32), planes)[0]


def outlier_limits(residues: Array) -> tuple[Floats, Floats]:
    """From whitened (band, pixel): each band's limit as (band, 1, 1), and its share of plain outliers."""
    sizes = np.abs(residues - nan_median(residues)[:, None])
    sigmas = np.maximum(_MAD_TO_SIGMA * nan_median(sizes), np.float32(1 / _FARTHEST))
    shares = (sizes > RARE_LIMIT * sigmas[:, None]).mean(axis=1, dtype=np.float32)
    # Photon counts have a median deviation of 0, and no outliers for all that.
    sigmas = np.maximum(sigmas, nan_quantiles(sizes, 0.75)[0] / 2)
    limits = np.where(shares > _COMMON, _COMMON_LIMIT * sigmas, RARE_LIMIT * np.maximum(sigmas, 1))
    return limits.astype(np.float32)[:, None, None], shares


def _product(matrix: Floats, planes: Floats) -> Floats:
    """Not by BLAS, whose rounding depends on where a pixel lies in its tile."""
    out = np.zeros((len(matrix), *planes.shape[1:]), np.float32)
    mix_channels(matrix, np.ascontiguousarray(planes), out)
    return out
