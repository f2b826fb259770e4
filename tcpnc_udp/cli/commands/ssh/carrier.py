"""The carried way: the real ssh, through a stream to sshd.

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

from tcpnc_udp.cli.commands.ssh.plan import FAILED
from tcpnc_udp.cli.commands.ssh.reaching import Meeting
from tcpnc_udp.cli.records.monitor import Monitor
from tcpnc_udp.cli.running.tasks import first
from tcpnc_udp.cli.running.transfer import run_transfer
from tcpnc_udp.remote import handover
from tcpnc_udp.remote.channels import INPUT, OUTPUT
from tcpnc_udp.remote.errors import Unavailable
from tcpnc_udp.remote.invocation import become
from tcpnc_udp.remote.processes import Pipe, detach, forever

_FAREWELL = 1.0  # seconds in which ssh's last message may still reach sshd, after ssh has gone


def run_ssh(meeting: Meeting) -> int:
    parent, (reading, writing) = os.getpid(), os.pipe()
    if not os.fork():
        os.close(reading)
        _Carrier(meeting, parent, writing).run()
        return 0
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # the child reports it
    os.close(writing)
    with open(reading) as answer:
        words = answer.readline()
    if not words:  # the child has said why, and has ended
        return FAILED
    become(json.loads(words))


class _Carrier:
    def __init__(self, meeting: Meeting, parent: int, answer: int) -> None:
        self._meeting, self._plan, self._parent, self._answer = meeting, meeting.plan, parent, answer
        self._handed_over = False

    def run(self) -> None:
        try:
            run_transfer(self._plan.flags, lambda monitor: first(self._carry(monitor), self._watch_parent()))
        except Unavailable as reason:
            self._have_parent_become(self._plan.give_way(reason))

    async def _carry(self, monitor: Monitor) -> None:
        detach(0, 1)
        async with self._meeting.version_1(monitor) as streams:
            os.setsid()  # the terminal's signals are for ssh to handle
            ssh = await self._meet_ssh()
            if self._plan.target.is_on("controlpersist") or self._plan.target.goes_to_background:
                detach(2)  # or a reader of our errors would wait for as long as ssh stays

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
            self._have_parent_become(self._plan.target.carried_words(proxy))
            connection, _ = await asyncio.get_running_loop().sock_accept(door)
        self._handed_over = True
        return Pipe(connection.detach())

    async def _watch_parent(self) -> None:
        """Returns if the parent goes before ssh has the connection."""
        while not self._handed_over:
            if os.getppid() != self._parent:
                return
            await asyncio.sleep(0.1)
        await forever()

    def _have_parent_become(self, words: list[str]) -> None:
        with open(self._answer, "w") as answer:
            print(json.dumps(words), file=answer)
