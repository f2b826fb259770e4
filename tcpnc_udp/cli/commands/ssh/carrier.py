"""The real ssh, through a carried stream.

This process becomes ssh, with its terminal, signals and exit status, and a child carries its connection. That lasts
for as long as ssh holds it, even after -f or ControlPersist has sent ssh to the background.
"""

import asyncio
import json
import os
import shlex
import signal
import socket
import sys
import tempfile

from tcpnc_udp.cli.commands.ssh.near import Session
from tcpnc_udp.cli.records.monitor import Monitor
from tcpnc_udp.cli.running.tasks import first
from tcpnc_udp.cli.running.transfer import run_transfer
from tcpnc_udp.remote import handover
from tcpnc_udp.remote.errors import LoginFailed, Unavailable
from tcpnc_udp.remote.invocation import become
from tcpnc_udp.remote.processes import Pipe
from tcpnc_udp.remote.streams import INPUT, OUTPUT

_FAREWELL = 1.0  # seconds in which ssh's last message may still reach sshd, after ssh has gone


def run_ssh(session: Session) -> None:
    """Returns only in the child."""
    if session.target.shared:
        become(session.give_way("ssh has a shared connection open (ControlPath); add -S none for one over UDP"))
    parent, (reading, writing) = os.getpid(), os.pipe()
    if not os.fork():
        os.close(reading)
        _Carrier(session, parent, writing).run()
        return
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # the child reports it
    os.close(writing)
    with open(reading) as answer:
        words = answer.readline()
    if not words:  # the child has said why, and has ended
        raise LoginFailed
    become(json.loads(words))


class _Carrier:
    def __init__(self, session: Session, parent: int, answer: int) -> None:
        self._session, self._parent, self._answer = session, parent, answer
        self._handed_over = False

    def run(self) -> None:
        _let_go_of(0, 1)
        try:
            run_transfer(self._session.flags, lambda monitor: first(self._carry(monitor), self._watch_parent()))
        except Unavailable as reason:
            self._have_parent_become(self._session.give_way(reason))

    async def _carry(self, monitor: Monitor) -> None:
        async with self._session.connected(monitor) as streams:
            os.setsid()  # the terminal's signals are for ssh to handle
            ssh = await self._meet_ssh()
            if self._session.target.is_on("controlpersist"):  # or a reader of our errors would wait for the master
                _let_go_of(2)

            async def upload() -> None:
                await streams.send(INPUT, ssh.read)
                await asyncio.sleep(_FAREWELL)

            streams.open()
            await first(streams.receive(OUTPUT, ssh.write), upload())

    async def _meet_ssh(self) -> Pipe:
        with tempfile.TemporaryDirectory(prefix="tcpnc-") as private, socket.socket(socket.AF_UNIX) as door:
            door.bind(path := os.path.join(private, "ssh"))
            door.listen()
            door.setblocking(False)
            proxy = shlex.join([sys.executable, "-IS", handover.__file__, path])
            self._have_parent_become(self._session.target.carried_words(proxy))
            connection, _ = await asyncio.get_running_loop().sock_accept(door)
        self._handed_over = True
        return Pipe(connection.detach())

    async def _watch_parent(self) -> None:
        """Returns if the parent goes before ssh has the connection."""
        while not self._handed_over:
            if os.getppid() != self._parent:
                return
            await asyncio.sleep(0.1)
        await asyncio.Future()

    def _have_parent_become(self, words: list[str]) -> None:
        with open(self._answer, "w") as answer:
            print(json.dumps(words), file=answer)


def _let_go_of(*descriptors: int) -> None:
    with open(os.devnull, "r+b") as nothing:
        for descriptor in descriptors:
            os.dup2(nothing.fileno(), descriptor)
