"""Caches for viewers: which segments of which titles they hold, whole or in shares, and the XORs that serve them."""
