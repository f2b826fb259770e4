"""A client's handshakes: for its first path, and for each further one."""
