"""Run as ssh's ProxyCommand: connect to the Unix socket that the argument names, and pass the connection to ssh.

ssh closes every descriptor that it inherits, so this is the only way to give it one. It imports nothing of the package.
"""

import socket
import sys

if __name__ == "__main__":
    with socket.socket(socket.AF_UNIX) as carried, socket.socket(fileno=1) as ssh:
        carried.connect(sys.argv[1])
        socket.send_fds(ssh, [b"\0"], [carried.fileno()])
