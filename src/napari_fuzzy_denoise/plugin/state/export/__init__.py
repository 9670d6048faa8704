"""Getting work out of the viewer, as Python code and as recipes."""
