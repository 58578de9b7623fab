"""When waiting requests are served, and with whom. Each policy is a kernel, which a server and a count both run."""
