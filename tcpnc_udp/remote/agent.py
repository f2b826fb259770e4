"""Telling ssh-agent that a connection is forwarded, by the `session-bind` extension of OpenSSH's PROTOCOL.agent.

Otherwise the far machine could do all that this one may: load libraries into the agent, and use keys that `ssh-add -h`
has limited to some hosts. Only ssh has the far host's signature, so we bind the connection to a made-up host.
"""

import asyncio
import os
import socket

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

_EXTENSION, _IS_FORWARDING = b"\x1b", b"\x01"
_ALGORITHM = b"ssh-ed25519"
_LENGTH_BYTES = 4


async def mark_as_forwarded(agent: socket.socket) -> None:
    """An agent that lacks the extension refuses it, and has no such limits either."""
    loop, host, session = asyncio.get_running_loop(), Ed25519PrivateKey.generate(), os.urandom(32)
    key = _strings(_ALGORITHM, host.public_key().public_bytes_raw())
    signature = _strings(_ALGORITHM, host.sign(session))
    request = _EXTENSION + _strings(b"session-bind@openssh.com", key, session, signature) + _IS_FORWARDING
    await loop.sock_sendall(agent, _strings(request))
    answer = b""
    while len(answer) < _LENGTH_BYTES + int.from_bytes(answer[:_LENGTH_BYTES]):
        if not (more := await loop.sock_recv(agent, 4096)):
            raise ConnectionResetError("the agent has hung up")
        answer += more


def _strings(*parts: bytes) -> bytes:
    return b"".join(len(part).to_bytes(_LENGTH_BYTES) + part for part in parts)
