"""A user's cache on disk, in every format that a release has written."""
