"""Speed and memory of the five published filters, beside SciPy, OpenCV and a plain copy in the same run."""

import hashlib
import threading
import tracemalloc
from functools import partial

import cv2
import numpy as np
from scipy import ndimage
from skimage import data
from timing import best_seconds, machine

import napari_fuzzy_denoise as fd

SIDE = 2048
FILTERS = ["fuzzy_median", "fuzzy_rank", "fuzzy_smooth", "fuzzy_gradient", "fuzzy_color"]


def noisy_bands() -> np.ndarray:
    """Three 12-bit bands with 10 % random-valued impulses."""
    clean = np.tile(data.immunohistochemistry(), (4, 4, 1)).astype(np.uint16) * 16
    return fd.noise.random_valued(clean, 0.1, lowest=0, highest=4095, channel_axis=-1, rng=0)


def plane_seconds(name: str, bands: np.ndarray, **options: object) -> float:
    """One pass with automatic thresholds, for each plane."""
    image = bands if name == "fuzzy_color" else np.ascontiguousarray(bands[..., 0])
    return best_seconds(partial(getattr(fd, name), image, passes=1, **options), 15) * SIDE**2 / image.size


def against_peers(bands: np.ndarray) -> None:
    plane = np.ascontiguousarray(bands[..., 0])
    scipy = best_seconds(partial(ndimage.median_filter, plane, 3), 2)
    opencv = best_seconds(partial(cv2.medianBlur, plane, 3), 30)
    bilateral = best_seconds(partial(cv2.bilateralFilter, plane.astype(np.float32), 5, 100, 2))
    print(f"\n{SIDE} x {SIDE} {plane.dtype}: copy {best_seconds(plane.copy) * 1e3:.2f} ms, ", end="")
    print(f"SciPy's median {scipy * 1e3:.0f} ms, OpenCV's {opencv * 1e3:.2f} ms, ", end="")
    print(f"OpenCV's 5 x 5 bilateral (float32) {bilateral * 1e3:.1f} ms")
    print("| filter | ms | speed / SciPy | time / OpenCV median | time / bilateral | 2 threads / 1 |")
    for name in FILTERS:
        ours = plane_seconds(name, bands)
        gain = plane_seconds(name, bands, threads=1) / plane_seconds(name, bands, threads=2)
        ratios = f"{scipy / ours:.0f} | {ours / opencv:.1f} | {ours / bilateral:.2f} | {gain:.2f}"
        print(f"| `{name}` | {ours * 1e3:.1f} | {ratios} |")


def machine_scaling() -> float:
    """What two threads gain on work that shares nothing, which bounds what a filter can gain."""
    work = partial(hashlib.sha512, bytes(1 << 24))

    def twice_at_once() -> None:
        other = threading.Thread(target=work)
        other.start()
        work()
        other.join()

    return 2 * best_seconds(work) / best_seconds(twice_at_once)


def awkward_shapes(bands: np.ndarray) -> None:
    floats = bands.astype(np.float32)
    bordered = np.pad(floats[200:-200, 200:-200], ((200, 200), (200, 200), (0, 0)), constant_values=np.nan)

    def cut(side: int) -> np.ndarray:
        count = SIDE // side
        tiles = bands[: count * side, : count * side].reshape(count, side, count, side, 3)
        return tiles.transpose(0, 2, 4, 1, 3).reshape(-1, 3, side, side)

    print("\nTime for each sample, relative to one large plane")
    print("| filter | NaN border | planes of 32 x 32 | planes of 256 x 256 | 200 bands of 100 x 100 |")
    for name in FILTERS:
        usual, ratios = plane_seconds(name, bands) / SIDE**2, []
        for image in (cut(32)[:1000], cut(256), cut(100)[:200, 0][None].copy()):
            call = partial(getattr(fd, name), np.ascontiguousarray(image), passes=1, channel_axis=1)
            if name != "fuzzy_color":
                call = partial(getattr(fd, name), image.reshape(-1, *image.shape[2:]), passes=1)
            ratios.append(best_seconds(call, 3) / image.size / usual)
        ratios.insert(0, plane_seconds(name, bordered) / plane_seconds(name, floats))
        print(f"| `{name}` |", " | ".join(f"{ratio:.1f}" for ratio in ratios), "|")


def stack_memory(bands: np.ndarray) -> None:
    """numba allocates through Python's allocator, so tracemalloc sees the kernels' buffers too."""
    print(f"\nPeak memory beyond input and output, 100 planes of {SIDE} x {SIDE} uint16, default settings")
    stack = np.tile(np.moveaxis(bands[..., :2], -1, 0), (50, 1, 1, 1))
    for name in FILTERS:
        tracemalloc.start()
        result = getattr(fd, name)(stack, channel_axis=1)
        print(f"{name}: {(tracemalloc.get_traced_memory()[1] - result.nbytes) / 1e6:.0f} MB")
        tracemalloc.stop()


if __name__ == "__main__":
    print(machine(), f"(two threads of SHA-512 gain {machine_scaling():.2f} here)")
    noisy = noisy_bands()
    against_peers(noisy)
    against_peers(noisy.astype(np.float32))
    awkward_shapes(noisy)
    stack_memory(noisy)
