"""How long importing, opening a widget and the first result take, each in a new process. Needs a display."""

import os
import subprocess
import sys
import tempfile

from timing import machine

from napari_fuzzy_denoise.filters.registry import filters

RESULT = """
import numpy as np, napari_fuzzy_denoise as fd
rng = np.random.default_rng(0)
image = rng.poisson(200 + 150 * np.sin(np.arange(512) / 20), (3, 512, 512)).astype(np.uint16)
image[rng.random(image.shape) < {impulses}] = 4000
image, axis = (image, 0) if "{name}" == "fuzzy_color" else (image[0], None)
"""
VIEWER = "import napari; viewer = napari.Viewer(); viewer.add_image(__import__('numpy').eye(512))"


def seconds(setup: str, timed: str, **environment: str) -> float:
    code = f"{setup}\nimport time\nstart = time.perf_counter()\n{timed}\nprint(time.perf_counter() - start)"
    output = subprocess.check_output(
        [sys.executable, "-c", code], env={**os.environ, **environment}, text=True
    )
    return float(output.split()[-1])


if __name__ == "__main__":
    print(machine())
    for module in ("numba", "napari_fuzzy_denoise"):
        print(f"import {module}: {min(seconds('', f'import {module}') for _ in range(3)):.2f} s")
    dock = "viewer.window.add_plugin_dock_widget('napari-fuzzy-denoise', 'Auto denoise')"
    print(f"opening the first widget: {min(seconds(VIEWER, dock) for _ in range(2)):.2f} s")
    print("| filter | empty cache, s | warm cache, s |")
    # Dense impulses take the automatic filters through other kernels than sparse spots do.
    for name, impulses in [*((name, 0.0005) for name in filters()), ("denoise", 0.05)]:
        with tempfile.TemporaryDirectory() as cache:
            call = RESULT.format(name=name, impulses=impulses), f"fd.{name}(image, channel_axis=axis)"
            cold, warm = (seconds(*call, NUMBA_CACHE_DIR=cache) for _ in range(2))
        print(f"| `{name}`, {impulses:.2%} impulses | {cold:.1f} | {warm:.2f} |")
