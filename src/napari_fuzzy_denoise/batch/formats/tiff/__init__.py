"""TIFF as microscopes, scanners and cameras write it, copied page by page."""
