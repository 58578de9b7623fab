"""What to cache and what to send, as indices. Users, files and pieces count from 0 here."""
