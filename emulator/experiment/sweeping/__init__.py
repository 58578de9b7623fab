"""A grid of runs, with statistics."""
