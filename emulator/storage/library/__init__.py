"""The server's files: generated, read into memory, or read from a folder that may change."""
