"""The trials behind Compare filters."""
