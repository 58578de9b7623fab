"""Random placement, and the deliveries that work on it."""
