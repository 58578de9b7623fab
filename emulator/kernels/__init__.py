"""Compiling, the stored machine code, and the small compiled tools that many parts use."""
