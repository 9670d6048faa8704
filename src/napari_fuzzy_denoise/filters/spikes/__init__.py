"""Automatic removal of spikes. Start at `remove`."""
