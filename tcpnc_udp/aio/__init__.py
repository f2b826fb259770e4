"""The protocol on real sockets. The modules here are the public API, and the packages below them do its work."""
