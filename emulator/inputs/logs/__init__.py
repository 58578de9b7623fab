"""Request logs: a small reader for each format, and one way from their rows to a `Log`."""
