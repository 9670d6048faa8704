"""What noise an image has, for every automatic filter and for `estimate_noise`. Start at `fit.py`."""
