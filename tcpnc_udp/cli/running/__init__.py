"""What a command runs inside: the event loop, signals and sockets."""
