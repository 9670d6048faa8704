"""One file per filter: its documented function and its estimate."""
