"""A scheme fitted to a library and its caches. The list of schemes says which of these each one takes."""
