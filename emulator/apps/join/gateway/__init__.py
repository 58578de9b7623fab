"""`ccemu join --http`: a gateway that serves the library to any player."""
