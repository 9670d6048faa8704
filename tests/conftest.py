import os
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

# No deadline: the first example compiles kernels.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# napari must neither read nor write the settings of whoever runs the tests.
_SETTINGS = tempfile.TemporaryDirectory()
os.environ["NAPARI_CONFIG"] = str(Path(_SETTINGS.name) / "settings.yaml")


def pytest_unconfigure():
    _SETTINGS.cleanup()


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def noisy():
    def make(shape, dtype="uint16", seed=0):
        rng = np.random.default_rng(seed)
        image = np.where(rng.random(shape) < 0.02, 250, rng.normal(60, 2, shape))
        return (image * (1 if np.dtype(dtype).itemsize == 1 else 16)).astype(dtype)

    return make
