"""The preview: its estimate, and its pixels piece by piece."""
