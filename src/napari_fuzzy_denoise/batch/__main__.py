"""``python -m napari_fuzzy_denoise.batch``, for when the `fuzzy-denoise` script is not on the path."""

from .cli import main

if __name__ == "__main__":
    main()
