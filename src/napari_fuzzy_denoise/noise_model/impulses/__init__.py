"""Telling the kinds of impulses. Start at `kinds`."""
