"""Dialling and listening through a relay.

The two ends have an ordinary connection with each other. Its datagrams travel in the streams of further connections,
the *legs*, which repair all loss. A leg may end at any time: the connection outlives it as it would a socket.
"""
