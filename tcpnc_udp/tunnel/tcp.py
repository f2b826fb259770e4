"""What the tunnel does to TCP sockets beyond asyncio's transport methods."""

import asyncio
import errno
import os
import socket
import struct
import sys
from contextlib import suppress

if sys.platform == "linux":
    import fcntl
    import termios

# A peer that has vanished is found after a minute of silence and another of probes. macOS has the second name.
KEEP_ALIVE = {"TCP_KEEPIDLE": 60, "TCP_KEEPALIVE": 60, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 6}
SO_NWRITE = 0x1024  # macOS's value, which Python's socket module lacks


def prepare(sock: socket.socket) -> None:
    """Make any end but an orderly one a reset, even the death of this process, so a cut stream never looks whole."""
    sock.setblocking(False)
    reset_on_close(sock, True)
    with suppress(OSError):
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in KEEP_ALIVE.items():
            if hasattr(socket, name):
                sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


def reset_on_close(sock: socket.socket, enabled: bool) -> None:
    with suppress(OSError, ValueError):  # it may be closed already
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", enabled, 0))


def reset(transport: asyncio.Transport) -> None:
    if (sock := transport.get_extra_info("socket")) is not None:
        reset_on_close(sock, True)
    transport.abort()


def take_error(sock: socket.socket) -> OSError | None:
    """The failure that no call has reported yet. No later call will."""
    code = sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
    return OSError(code, os.strerror(code)) if code else None


def unacknowledged(sock: socket.socket) -> int:
    """Bytes in the kernel that a reset would destroy, where it tells."""
    with suppress(OSError):
        if sys.platform == "linux":
            return int.from_bytes(fcntl.ioctl(sock.fileno(), termios.TIOCOUTQ, bytes(4)), sys.byteorder)
        if sys.platform == "darwin":
            return sock.getsockopt(socket.SOL_SOCKET, SO_NWRITE)
    return 0


def take_unread(sock: socket.socket, failure: Exception | None) -> tuple[bytes, bool]:
    """What the kernel still holds of a failed connection, and whether the peer's stream had ended before that."""
    pieces = []
    try:
        while piece := os.read(sock.fileno(), 1 << 18):
            pieces.append(piece)
    except OSError:
        return b"".join(pieces), False
    # Once the failure has been reported, a read gives nothing whether or not a FIN came. Linux reports a reset
    # that follows a FIN as EPIPE; and ENOTCONN is from `shutdown`, which leaves the failure for the read to report.
    ended = isinstance(failure, OSError) and failure.errno in (errno.EPIPE, errno.ENOTCONN)
    return b"".join(pieces), ended and sys.platform == "linux"
