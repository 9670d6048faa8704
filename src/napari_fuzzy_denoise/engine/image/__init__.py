"""Any array as planes: its kind, axes, units and missing samples."""
