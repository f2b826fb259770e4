"""The ways to the peer: their keys, serial numbers, delay, loss and rate. They know nothing of what packets hold."""
