"""The server, as a state machine with no socket and no clock. Only it has the library and the plans."""
