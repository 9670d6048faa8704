"""A float32 result from an image of any type."""

import dask.array as da
import numpy as np
import pytest

import napari_fuzzy_denoise as fd

COUNTS = np.random.default_rng(0).poisson(3.4, (70, 80))


@pytest.mark.parametrize("function", [fd.reduce_grain, fd.denoise])
@pytest.mark.parametrize("dtype", ["u1", ">u2", "i4", "u8", "f2", ">f4", "f8"])
def test_it_holds_fractions_and_keeps_what_must_not_change(function, dtype):
    image, mask = COUNTS.astype(dtype), np.indices(COUNTS.shape)[0] > 9
    image[20:30, :5] = 99
    result = function(image, float32=True, nodata=99, mask=mask)
    assert result.dtype == np.float32
    kept = ~mask | (image == 99)
    np.testing.assert_array_equal(result[kept], image[kept])
    assert np.std(result[~kept] - 3.4) < 0.3  # whole counts cannot come closer than 0.49
    lazy = function(da.from_array(image, 40), float32=True, nodata=99, mask=mask)
    assert lazy.dtype == np.float32
    np.testing.assert_array_equal(lazy.compute(), result, strict=True)


def test_a_large_offset_is_added_back():
    result = fd.reduce_grain((COUNTS + 100_000).astype(np.int32), float32=True)
    np.testing.assert_allclose(result, 100_000 + fd.reduce_grain(COUNTS, float32=True), atol=0.05)


def test_what_float32_cannot_hold_is_refused():
    with pytest.raises(ValueError, match="float32 cannot hold nodata=2147483647"):
        fd.reduce_grain(COUNTS.astype(np.int32), nodata=2**31 - 1, float32=True)
    with pytest.raises(ValueError, match="too large for float32"):
        fd.reduce_grain(COUNTS * 1e60, float32=True)
