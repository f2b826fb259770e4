"""Datagrams with a deadline, in a connection's packets. docs/udp.md describes them, and docs/wire.md the format."""
