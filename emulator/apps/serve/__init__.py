"""`ccemu serve`: a server on a real network, for a library that may change."""
