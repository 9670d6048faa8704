"""The Qt pieces that all widgets are built from."""
