"""The links that carry the protocol: a simulated channel, a pipe to another process, and real sockets."""
