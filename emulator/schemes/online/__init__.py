"""`online`: coded caches that follow the demand. docs/online.md explains the scheme."""
