"""Two network namespaces that any user can make, and programs that run in them without any capability."""

import functools
import os
import select
import subprocess
import sys
import time
from pathlib import Path

PATIENCE = 30  # only turns a hang into a failure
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

    def tcpnc(self, *arguments, prelude=""):
        code = f"{prelude}\nfrom tcpnc_udp.cli import main; main()"
        return self._start([*self._enter, *_POWERLESS, sys.executable, "-c", code, *arguments])

    def sent(self, interface):
        """Bytes."""
        for line in self.read("dev").splitlines():
            name, _, counters = line.partition(":")
            if name.strip() == interface:
                return int(counters.split()[8])

    def read(self, table):
        return Path(f"/proc/{self.pid}/net/{table}").read_text()

    def _start(self, command):
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0, env=_PATH)
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process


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
