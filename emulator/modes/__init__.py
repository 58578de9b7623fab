"""One run, in each way that it can be carried out: `process`, `inline`, `udp` and `count`."""
