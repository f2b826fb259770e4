"""UDP sockets and their addresses, and the endpoint that joins them to connections."""
