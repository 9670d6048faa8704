"""numba arithmetic only: plain arrays in, results written out, no checks."""
