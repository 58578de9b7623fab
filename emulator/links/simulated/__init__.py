"""A simulated channel in virtual time, on which a run never waits and repeats exactly."""
