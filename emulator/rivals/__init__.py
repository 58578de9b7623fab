"""Caches that do not code, counted on the requests of a run. No byte is moved."""
