"""What only a new process shows: imports, numba's cache and its threading layer."""

import os
import shutil
import subprocess
import sys

from napari_fuzzy_denoise.kernels import jit


def python(code, folder, **environment):
    command = [sys.executable, "-B", "-W", "error", "-c", code]
    done = subprocess.run(
        command, cwd=folder, env={**os.environ, **environment}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def write_kernels(folder, step):
    package = folder / "toy"
    package.mkdir(exist_ok=True)
    shutil.copy(jit.__file__, package)
    (package / "helper.py").write_text(f"from .jit import inline\n@inline\ndef step():\n    return {step}\n")
    if not (package / "main.py").exists():
        source = (
            "from .helper import step\nfrom .jit import kernel\n@kernel\ndef add(x):\n    return x + step()\n"
        )
        (package / "main.py").write_text(source)


def test_importing_loads_no_viewer_and_no_slow_library(tmp_path):
    heavy = "{'napari', 'qtpy', 'magicgui', 'PyQt6', 'PySide6', 'dask', 'skimage', 'scipy.ndimage'}"
    assert python(f"import sys, napari_fuzzy_denoise; print({heavy} & set(sys.modules))", tmp_path) == "set()"


def test_the_cache_is_used_until_a_helper_changes(tmp_path):
    code = "from toy.main import add; print(add(1), sum(add.stats.cache_hits.values()))"
    write_kernels(tmp_path, 1)
    assert [python(code, tmp_path) for _ in range(2)] == ["2 0", "2 1"]
    write_kernels(tmp_path, 5)
    assert python(code, tmp_path) == "6 0"


def test_kernels_work_where_no_cache_can_be_written(tmp_path):
    write_kernels(tmp_path, 1)
    # Permissions do not stop root, so refuse the folders themselves.
    code = """
import os
def refuse(*args, **kwargs):
    raise PermissionError
os.makedirs = refuse
from toy.main import add
print(add(1))
"""
    assert python(code, tmp_path) == "2"
    assert not list(tmp_path.rglob("*.nbi"))


def test_concurrent_calls_survive_the_workqueue_threading_layer(tmp_path):
    code = """
from concurrent.futures import ThreadPoolExecutor
import numpy as np
from napari_fuzzy_denoise.filters.registry import filters
image = np.random.default_rng(0).normal(100, 5, (3, 200, 200))
calls = [info.function for info in filters().values() for _ in range(2)]
results = list(ThreadPoolExecutor(4).map(lambda call: call(image, channel_axis=0), calls))
print(all((a == b).all() for a, b in zip(results[::2], results[1::2])))
"""
    assert python(code, tmp_path, NUMBA_THREADING_LAYER="workqueue") == "True"


def test_blas_gets_its_threads_back_after_estimates_that_overlap(tmp_path):
    code = """
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import ThreadpoolController
from napari_fuzzy_denoise.engine.threads import serial_blas
blas = ThreadpoolController().select(user_api="blas")
def threads():
    return [library["num_threads"] for library in blas.info()]
before, first, second, other = threads(), serial_blas(), serial_blas(), ThreadPoolExecutor(1)
other.submit(first.__enter__).result()
with second:
    other.submit(first.__exit__, None, None, None).result()
    print(threads() == [1] * len(before))
print(threads() == before)
with blas.limit(limits=1):  # the user's own limit must still work
    print(threads() == [1] * len(before))
"""
    assert python(code, tmp_path, OPENBLAS_NUM_THREADS="2").split() == ["True"] * 3
