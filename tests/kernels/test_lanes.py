"""Lanes against NumPy."""

import numba
import numpy as np
import pytest

from napari_fuzzy_denoise.kernels import lanes
from napari_fuzzy_denoise.kernels.lanes import load, runs, store


@numba.njit
def formulas(rows, out):
    for x in runs(rows, 1, rows.shape[1] - 1):
        a, b = load(rows, 0, x - 1), load(rows, 1, x + 1)
        difference = lanes.as_float(lanes.greater(a, b) - lanes.lesser(a, b))
        store(out, 0, x, difference)
        store(out, 1, x, lanes.choose(a < b, lanes.root(difference), abs(3 - difference / 4)))


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
@pytest.mark.parametrize("width", [34, 35, 66, 97])
def test_runs_cover_a_row_exactly(dtype, width):
    rows = np.random.default_rng(0).integers(0, 256 if dtype == np.uint8 else 65536, (2, width)).astype(dtype)
    out = np.full_like(rows, 7)
    formulas(rows, out)
    a, b = rows[0, :-2].astype(np.float32), rows[1, 2:]
    expected = np.array([abs(a - b), np.where(a < b, np.sqrt(abs(a - b)), abs(3 - abs(a - b) / 4))])
    expected = expected if dtype == np.float32 else np.rint(expected)
    np.testing.assert_allclose(out, np.pad(expected, ((0, 0), (1, 1)), constant_values=7), rtol=1e-6)


def test_a_row_that_is_too_short_is_refused():
    with pytest.raises(ValueError, match="too short"):
        formulas(*np.zeros((2, 2, 17), np.float32))


def test_strided_arrays_are_refused():
    with pytest.raises(TypeError, match="C-contiguous"):
        formulas(*np.zeros((2, 2, 80), np.float32)[..., ::2])


def test_lesser_and_greater_take_signed_numbers_and_pass_over_a_first_nan():
    @numba.njit
    def both(a, b):
        return lanes.lesser(a, b), lanes.greater(a, b)

    assert both(-3, 2) == (-3, 2)
    assert both(np.nan, 2) == (2, 2)
