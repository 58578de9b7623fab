"""The parts of `ccemu serve` that deal with a library that changes."""
