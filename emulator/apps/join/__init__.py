"""`ccemu join`: one user on a real network, whose cache outlives the process."""
