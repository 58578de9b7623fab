"""The policy for viewers: every segment has a deadline, and the link takes the earliest first."""
