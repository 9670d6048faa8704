"""Quality, photometry and speed of reduce_grain and denoise.

    python benchmarks/grain.py [FOLDER]

FOLDER may hold real 8-bit pairs, NAME_noisy.tif and NAME_clean.tif. BM3D is included if `bm3d` is installed.
"""

import argparse
import importlib.util
import time
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage
from skimage import data, restoration
from timing import machine

import napari_fuzzy_denoise as fd


def psnr(image, clean):
    return 10 * np.log10(255**2 / np.mean((np.asarray(image, float) - clean) ** 2))


def gaussian(clean, sigma):
    return (clean + np.random.default_rng(0).normal(0, sigma, clean.shape)).astype(np.float32)


def tuned_peer(noisy, clean):
    """The best of Gaussian blur, total variation and non-local means, chosen with the clean image in hand."""
    sigma = float(np.std(noisy - clean))
    tries = [partial(ndimage.gaussian_filter, noisy, blur) for blur in np.geomspace(0.5, 3, 12)]
    tries += [partial(restoration.denoise_tv_chambolle, noisy, k * sigma) for k in (0.4, 0.6, 0.9, 1.3, 2, 3)]
    non_local = partial(restoration.denoise_nl_means, noisy, 5, 6, sigma=sigma)
    tries += [partial(non_local, h=k * sigma) for k in (0.5, 0.7, 1, 1.5)]
    return max(psnr(run(), clean) for run in tries)


def bm3d_figure(noisy, clean, sigma):
    if importlib.util.find_spec("bm3d") is None:
        return "not installed"
    import bm3d

    return f"{psnr(255 * bm3d.bm3d(noisy / 255, sigma / 255), clean):.2f}"


def row(*cells):
    print("|", " | ".join(f"{c:.2f}" if isinstance(c, float) else str(c) for c in cells), "|", flush=True)


def real_pairs(folder):
    row("pair", "noisy", "tuned peer", "reduce_grain", "change of the mean, %")
    for path in sorted(folder.glob("*_noisy.tif")):
        noisy = tifffile.imread(path).astype(np.float32)
        clean = tifffile.imread(path.with_name(path.name.replace("_noisy", "_clean")))
        smooth = fd.reduce_grain(noisy)
        change = float(100 * (smooth.mean() / noisy.mean() - 1))
        row(path.stem, psnr(noisy, clean), tuned_peer(noisy, clean), psnr(smooth, clean), change)


def photographs():
    row("image", "σ", "tuned peer", "BM3D, told σ", "reduce_grain", "denoise, 10 % impulses too")
    for name in ("camera", "brick", "coins"):
        clean = getattr(data, name)()[40:296, 100:356]
        for sigma in (10, 25):
            noisy = gaussian(clean, sigma)
            mixed = fd.noise.random_valued(np.rint(noisy).clip(0, 255).astype(np.uint8), 0.1, rng=1)
            ours = psnr(fd.reduce_grain(noisy), clean), psnr(fd.denoise(mixed), clean)
            row(name, sigma, tuned_peer(noisy, clean), bm3d_figure(noisy, clean, sigma), *ours)
    clean = data.astronaut()
    noisy = gaussian(clean, 25)
    apart = np.dstack([fd.reduce_grain(noisy[..., channel]) for channel in range(3)])
    together = fd.reduce_grain(noisy, channel_axis=-1)
    print(
        f"astronaut, σ 25: {psnr(apart, clean):.2f} channel by channel, {psnr(together, clean):.2f} together"
    )


def puncta():
    """Gaussian spots of σ 1.3 pixels on a ground of 20 photons."""
    row("photons in a spot", "peak over the ground's σ", "light kept in 7 x 7, %", "peak kept, %")
    rng = np.random.default_rng(0)
    y, x = np.mgrid[16:500:24, 16:500:24] + rng.integers(-4, 5, (2, 21, 21))
    points = np.zeros((512, 512))
    points[y, x] = 1
    for photons in (100, 150, 300, 700, 3000):
        clean = photons * ndimage.gaussian_filter(points, 1.3)
        smooth = fd.reduce_grain(rng.poisson(clean + 20).astype(np.float32)) - 20
        kept = [
            ndimage.uniform_filter(smooth, side)[y, x].sum() / ndimage.uniform_filter(clean, side)[y, x].sum()
            for side in (7, 1)
        ]
        row(photons, f"{clean.max() / 20**0.5:.1f}", *(round(100 * share) for share in kept))


def cpu_seconds(run):
    times = []
    for _ in range(3):
        start = time.process_time()
        run()
        times.append(time.process_time() - start)
    return min(times)


def speed():
    frame = gaussian(np.tile(data.camera(), (2, 2)), 15)
    peer = cpu_seconds(partial(restoration.denoise_nl_means, frame, 5, 6, h=15.0))
    ours = cpu_seconds(partial(fd.reduce_grain, frame, threads=1))
    print(f"1024 x 1024, one thread: {ours:.2f} s, {peer / ours:.1f} times as fast as non-local means")
    for bands in (10, 50, 200):
        cube = gaussian(np.linspace(0.5, 1, bands)[:, None, None] * data.gravel()[:128, :128], 15)
        seconds = cpu_seconds(partial(fd.reduce_grain, cube, channel_axis=0, threads=1))
        print(f"{bands} bands of 128 x 128: {1e3 * seconds / bands:.0f} ms a band")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path)
    if folder := parser.parse_args().folder:
        real_pairs(folder)
    print(machine())
    photographs()
    puncta()
    speed()
