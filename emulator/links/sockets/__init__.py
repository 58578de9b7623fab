"""A real network: a TCP connection to each user, and UDP datagrams to all."""
