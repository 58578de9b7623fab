"""What carries frames between the server and its users, and counts their bytes."""
