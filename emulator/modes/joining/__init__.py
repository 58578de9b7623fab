"""The parts of `ccemu join`: the cache folder, its refill, and the files that are wanted."""
