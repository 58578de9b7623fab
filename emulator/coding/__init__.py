"""Combining pieces, and solving for pieces."""
