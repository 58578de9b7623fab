"""Libraries, caches and captures on disk."""
