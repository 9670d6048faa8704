"""The folded parts of a filter widget, one to a file."""
