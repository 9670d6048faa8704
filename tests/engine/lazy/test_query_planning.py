"""Lazy filtering under dask's array expressions, which must be chosen before dask.array is imported."""

import os
import subprocess
import sys

SCRIPT = """
import dask, dask.array as da, numpy as np, pytest, zarr
import napari_fuzzy_denoise as fd

assert da.array_expr_enabled()
image = np.random.default_rng(0).gamma(1, 50, (2, 140, 140)).astype("uint16")
mask = np.tri(140, dtype=bool)
expected = fd.fuzzy_rank(image, mask=mask, return_membership=True)
stored = zarr.create_array({}, data=image, chunks=(1, 70, 70))
for lazy in (stored, da.from_array(image + 1, (1, 70, 70)).rechunk((2, 70, 140)) - 1):
    found = fd.fuzzy_rank(lazy, mask=da.from_array(mask, 50), return_membership=True)
    np.testing.assert_equal(dask.compute(*found), expected)
    np.testing.assert_equal(found[0][1, 60:80].compute(), expected[0][1, 60:80])

sparse = np.full((1100, 1100), np.nan, np.float32)
sparse[:10, :60] = image[0, :10, :60]
np.testing.assert_equal(fd.fuzzy_rank(da.from_array(sparse, 400)).compute(), fd.fuzzy_rank(sparse))

with pytest.raises(ValueError, match="query-planning off"):
    fd.fuzzy_rank(zarr.create_array({}, shape=(4000, 16384, 16384), chunks=(1, 512, 512), dtype="uint16"))
"""


def test_results_are_the_same_and_a_huge_graph_is_refused():
    environment = os.environ | {"DASK_ARRAY__QUERY_PLANNING": "True"}
    ended = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
