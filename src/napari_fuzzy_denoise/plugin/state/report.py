"""What a run changed: counted, and in words."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...engine.image.missing import changed_pixels, find_valid
from ...engine.job import FilteredPart, Job
from ...engine.options import Progress
from ...kernels.jit import Array, Flags
from ...noise_model.phrases import listed
from .messages import counted, duration, percent
from .request import Request

_COUNTED_ROWS = 512
_USUAL_NOISES = ("spikes", "grain")


class Tally(NamedTuple):
    """In pixels. An RGB pixel counts once, and those of other channels separately."""

    changed: int
    valid: int
    missing: int
    by_map: Array  # (plane, map): those that changed and that the map marks


def count_changes(job: Job, rgb: bool, made: FilteredPart, progress: Progress) -> Tally:
    """From arrays of (..., channel, y, x)."""

    def count(flags: Flags) -> int:
        return int(np.count_nonzero(flags.any(axis=0) if rgb else flags))

    positions = list(np.ndindex(made.source.shape[:-3]))
    changed = 0
    valid = 0
    total = 0
    by_map = np.zeros((len(positions), len(made.maps)), np.int64)
    for plane, position in enumerate(positions):
        progress(1, 1)
        for top in range(0, made.source.shape[-2], _COUNTED_ROWS):
            index = (*position, slice(job.channels), slice(top, top + _COUNTED_ROWS))
            before = made.source[index]
            differs = changed_pixels(np.ma.getdata(before), np.ma.getdata(made.values[index]), None)
            known = find_valid(before, job.nodata)
            size = before[0].size if rgb else before.size
            changed, total = changed + count(differs), total + size
            valid += size if known is None else count(known)
            by_map[plane] += [count(differs & (degree[index] > 0)) for degree in made.maps]
    return Tally(changed, valid, total - valid, by_map)


def run_report(request: Request, map_names: Sequence[str], tally: Tally, scope: str, seconds: float) -> str:
    """A sentence, then the figures. `scope` names the part that was counted, unless that is everything."""
    sentence = _what_happened(request, map_names, tally.by_map)
    sentences = [f"In {scope}, {sentence}." if scope else f"{sentence[0].upper()}{sentence[1:]}."]
    if tally.changed:
        is_few = 2 * tally.changed < tally.valid
        sentences.append(
            "Most pixels are exactly as they were." if is_few else "Most pixels have new values."
        )
    if request.region is not None:
        sentences.append(
            "The region was protected." if request.region.protect else "Only the region was filtered."
        )
    if request.plane is not None:
        sentences.append("Only this plane was filtered.")
    elif request.source.is_lazy and scope:
        sentences.append("The rest is filtered as you browse.")
    return f"{' '.join(sentences)}\n{_figures(map_names, tally, seconds)}"


def _figures(map_names: Sequence[str], tally: Tally, seconds: float) -> str:
    share = percent(tally.changed / max(tally.valid, 1)) + " of those with data" * bool(tally.missing)
    figures = f"{counted(tally.changed, 'pixel')} changed, {share}, in {duration(seconds)}."
    totals = zip(map_names, tally.by_map.sum(axis=0), strict=True)
    counts = [f"{count:,} for {name}" for name, count in totals if count]
    return f"{figures} Of these, {'; '.join(counts)}." if len(counts) > 1 else figures


def _what_happened(request: Request, map_names: Sequence[str], by_map: Array) -> str:
    planes, hit = len(by_map), np.count_nonzero(by_map, axis=0)

    def where(word: str, count: int) -> str:
        share = f"all {planes:,}" if count == planes else f"{count:,} of {planes:,}"
        return f" {word} {share} planes" if planes > 1 else ""

    if not hit.any():
        return "nothing was changed"
    if request.hot_pixels is not None:
        return f"the map's pixels were repaired{where('in', hit[0])}"

    removed = [f"{name}{where('from', count)}" for name, count in zip(map_names, hit, strict=True) if count]
    # It is no news that stripes and speckle are absent, nor that spikes and grain are where speckle is.
    absent = [name for name, count in zip(map_names, hit, strict=True) if not count]
    is_radar = "speckle" in map_names and "speckle" not in absent
    spared = [name for name in absent if name in _USUAL_NOISES and not is_radar]
    but = f", but no {' or '.join(spared)}" if spared else ""
    return f"the filter removed {listed(removed)}{but}"
