"""The user's end: its state machine, and the coroutine that drives it. It knows no scheme and no policy."""
