"""What was found in a cube, as numbers and in words."""

import numpy as np

from ...engine.image.units import Units
from ...noise_model.words import describe_grain
from ..automatic import Findings
from ..spikes.tally import SpikeCount
from ..stripes.report import StripeEstimate, describe_stripes
from .steps import BandGrain, BandLines, BandSpikes


def band_stripes(lines: BandLines, units: Units) -> tuple[tuple[StripeEstimate, ...], int]:
    """The stripes, the strongest first, and the number of dead lines."""
    found = [
        StripeEstimate(band, angle, float(np.nanstd(offsets) / units.scale[band]))
        for angle, table in ((90.0, lines.columns), (0.0, lines.rows))
        for band, offsets in zip(lines.bands.numbers.tolist(), table, strict=True)
        if np.nan_to_num(offsets).any()
    ]
    dead = int(np.isnan(lines.rows).sum() + np.isnan(lines.columns).sum())
    return tuple(sorted(found, key=lambda one: -one.sigma)), dead


def band_spikes(spikes: BandSpikes) -> SpikeCount:
    return SpikeCount(uniform=float(spikes.shares.mean()))


def describe_cube(findings: Findings) -> list[str]:
    lines, spikes, grain = findings.steps
    assert isinstance(lines, BandLines)
    assert isinstance(spikes, BandSpikes)
    assert isinstance(grain, BandGrain)
    rank, bands = grain.subspace.basis.shape
    outcome = "" if grain else "; it is too faint to matter" if grain.strength else "; at strength 0 it stays"
    sentences = [
        f"These {bands} bands are mixtures of {rank} spectra, so each is judged by what the others predict.",
        describe_stripes(*band_stripes(lines, findings.diagnosis.units)),
        f"Found {band_spikes(spikes).words}.",
        f"{describe_grain(findings.diagnosis)}{outcome}.",
    ]
    return list(filter(None, sentences))
