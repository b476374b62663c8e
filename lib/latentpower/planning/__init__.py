"""A trial before it is run: its size, its sensitivity and uncertainty, and its check by simulation."""
