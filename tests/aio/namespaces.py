"""Two network namespaces that any user can make, and programs that run in them without any capability."""

import functools
import os
import select
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PATIENCE = 30  # only turns a hang into a failure
PORT = "9000"
SERVER = {4: "10.9.9.9", 6: "fd09::9"}  # on its loopback, so no link is special
_PATH = {**os.environ, "PATH": os.environ["PATH"] + ":/usr/sbin:/sbin"}
_NEW = ["unshare", "--user", "--map-root-user", "--net"]
_POWERLESS = ["setpriv", "--bounding-set=-all", "--inh-caps=-all", "--no-new-privs"]


@functools.cache
def can_be_made():
    trial = "ip link add name one type veth && tc qdisc add dev one root tbf rate 1mbit burst 9k limit 9k && nsenter -V"
    try:
        return not subprocess.run([*_NEW, "sh", "-c", trial], env=_PATH, capture_output=True).returncode
    except OSError:
        return False


def wait_until(condition):
    give_up_at = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < give_up_at, "it never happened"
        time.sleep(0.02)


class Host:
    """Its processes end when `stack` closes."""

    def __init__(self, stack, beside=None):
        self._stack = stack
        new = [*beside._enter, "unshare", "--net"] if beside else _NEW
        holder = self._start([*new, "sh", "-c", "echo; exec cat"])
        holder.stdout.readline()
        self.pid = holder.pid
        self._enter = ["nsenter", f"--target={self.pid}", "--user", "--net", "--preserve-credentials"]
        # A new namespace may inherit a strict reverse-path filter, and waits a second before it uses an IPv6 address.
        for setting in "ipv4/conf/*/rp_filter", "ipv6/conf/*/accept_dad":
            self.configure(f"for file in /proc/sys/net/{setting}; do [ ! -e $file ] || echo 0 > $file; done")
        self.configure("ip link set lo up")

    def configure(self, *commands):
        subprocess.run([*self._enter, "sh", "-ec", "\n".join(commands)], env=_PATH, check=True)

    def wait_for_carrier(self, interface):
        """Linux may take a second to notice one. Until then IPv6 answers no neighbour, and a bridge passes nothing."""
        show = [*self._enter, "ip", "link", "show", interface]
        wait_until(lambda: b"state UP" in subprocess.check_output(show, env=_PATH))

    def tcpnc(self, *arguments, prelude="", stderr=None):
        return self.python(f"{prelude}\nfrom tcpnc_udp.cli import main; main()", *arguments, stderr=stderr)

    def python(self, code, *arguments, stderr=None):
        return self._start([*self._enter, *_POWERLESS, sys.executable, "-c", code, *arguments], stderr)

    def sent(self, interface):
        """Bytes."""
        for line in self.read("dev").splitlines():
            name, _, counters = line.partition(":")
            if name.strip() == interface:
                return int(counters.split()[8])

    def read(self, table):
        return Path(f"/proc/{self.pid}/net/{table}").read_text()

    def _start(self, command, stderr=None):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": stderr}
        process = subprocess.Popen(command, bufsize=0, env=_PATH, **pipes)
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process


class World:
    """A laptop with a default route on each of its links, and a server."""

    def __init__(self, stack, family):
        self.laptop = Host(stack)
        self.server = Host(stack, beside=self.laptop)
        self.family, self.bits = family, 24 if family == 4 else 64
        self.server.configure(f"ip address add {SERVER[family]} dev lo")
        self._log = stack.enter_context(tempfile.TemporaryFile("a+"))  # noqa: SIM115

    @property
    def log(self):
        """What has been said on the laptop."""
        self._log.seek(0)
        return self._log.read()

    def address(self, link, host):
        return f"10.0.{link}.{host}" if self.family == 4 else f"fd00:{link}::{host}"

    def plug(self, *links, routed=True):
        for link in links:
            name = f"link{link}"
            self.laptop.configure(f"ip link add name {name} type veth peer name {name} netns {self.server.pid}")
            for number, host in enumerate([self.laptop, self.server], 1):
                host.configure(
                    f"ip address add {self.address(link, number)}/{self.bits} dev {name}",
                    f"tc qdisc add dev {name} root tbf rate 12mbit burst 16k latency 50ms",
                    f"ip link set {name} up",
                )
            self.wait_for_carrier(name)
            if routed:
                self.route(link)

    def wait_for_carrier(self, interface):
        for host in self.laptop, self.server:
            host.wait_for_carrier(interface)

    def route(self, link, table="main"):
        way = f"via {self.address(link, 2)} dev link{link}"
        self.laptop.configure(f"ip route replace default {way} metric {100 + link} table {table}")

    def renumber(self, link, old, new):
        """As DHCP does."""
        changes = ("del", old), ("add", new)
        self.laptop.configure(
            *(f"ip address {verb} {self.address(link, host)}/{self.bits} dev link{link}" for verb, host in changes)
        )
        self.route(link)

    def on_laptop(self, *arguments, prelude=""):
        return self.laptop.tcpnc(*arguments, prelude=prelude, stderr=self._log)

    def listen(self, *arguments, prelude=""):
        """Returns once PORT is open. A server that is late to start would let a backup win the handshake."""
        far = self.server.tcpnc(*arguments, prelude=prelude)
        tables = list(Path(f"/proc/{self.server.pid}/net").glob("udp*"))
        wait_until(lambda: any(f":{int(PORT):04X} " in table.read_text() for table in tables))
        return far

    def connect(self, *flags, to=None, prelude=""):
        far = self.listen("-l", PORT, prelude=prelude)
        near = self.on_laptop(*flags, to or SERVER[self.family], PORT, prelude=prelude)
        carry(b"hello", near, far)
        return near, far


def carry(data, sender, receiver):
    """Put `data` into one process, and check that it comes out of the other."""
    os.set_blocking(sender.stdin.fileno(), False)
    unsent, received = memoryview(data), b""
    while len(received) < len(data):
        readable, writable, _ = select.select([receiver.stdout], [sender.stdin] if unsent else [], [], PATIENCE)
        assert readable or writable, "nothing moves"
        if writable:
            unsent = unsent[sender.stdin.write(unsent[: 1 << 16]) or 0 :]
        if readable:
            piece = receiver.stdout.read(1 << 16)
            assert piece, "the receiver has ended"
            received += piece
    assert received == data
