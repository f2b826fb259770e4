"""A server's side: accepting connections, and the sockets that they come to."""
