"""All that the widgets know and compute. Nothing here may import Qt."""
