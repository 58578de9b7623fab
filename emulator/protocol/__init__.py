"""Messages and framing; the server and the user as state machines, with no socket and no clock."""
