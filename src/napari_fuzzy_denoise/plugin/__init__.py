"""Everything napari: layers, preview, widgets and samples."""
