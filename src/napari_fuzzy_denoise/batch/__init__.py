"""Files, recipes and the command line."""
