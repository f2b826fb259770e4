"""The `terminal` workload: how long a typed character takes to come back from a far shell."""

import contextlib
import math
import os
import select
import termios
import threading
import time

from bench.sshd import TCPNC_SSH, start_sshd
from bench.track import RECEIVER, Track
from bench.workloads import BYTES_IN_A_MBIT, Figures, percentiles

NAMES = "ssh mosh tcpnc-ssh; ssh+download and tcpnc-ssh+download also fill a -L forward"
DOOR, SOURCE = 9000, 9001  # the forward leads from the sender's DOOR to the receiver's SOURCE
KEYS_A_SECOND = 10
FIRST_KEY = 0x4E00  # every key differs, and none occurs in an escape sequence
FAR_COMMAND = "'stty -icanon; echo READY; timeout 300 cat >/dev/null'"


class Terminal:
    """Logs in over a calm link."""

    def __init__(self, track: Track, contender: str) -> None:
        name, _, download = contender.partition("+")
        command = _login_command(name, start_sshd(track), f"-L {DOOR}:127.0.0.1:{SOURCE}" if download else "")
        self._keyboard, device = os.openpty()
        track.stack.callback(os.close, self._keyboard)
        termios.tcsetwinsize(device, (50, 200))
        began = time.monotonic()
        track.start_on_terminal(track.a, f"env LANG=C.UTF-8 TERM=xterm {command}", device)
        os.close(device)
        self._shown = b""
        while b"READY" not in self._shown:
            if not self._read(30, keep=200):
                raise TimeoutError(f"no prompt: {self._shown!r}")
        self.login_seconds = round(time.monotonic() - began, 2)
        self.downloaded = 0
        if download:
            self._start_download(track)
        track.begin()

    def press(self, key: int) -> None:
        os.write(self._keyboard, chr(FIRST_KEY + key).encode())

    def echoes(self, seconds: float) -> list[int]:
        """The keys in the next output, if any comes within that time."""
        if not self._read(seconds, keep=2):  # a key has three bytes, which a read may part
            return []
        return [ord(each) - FIRST_KEY for each in self._shown.decode(errors="ignore") if ord(each) >= FIRST_KEY]

    def _read(self, seconds: float, keep: int) -> bool:
        if not select.select([self._keyboard], [], [], max(seconds, 0))[0]:
            return False
        self._shown = self._shown[-keep:] + os.read(self._keyboard, 65536)
        return True

    def _start_download(self, track: Track) -> None:
        track.start(track.b, f"socat -u -b 262144 /dev/zero TCP-LISTEN:{SOURCE},reuseaddr")
        time.sleep(0.3)
        sink = track.start(track.a, f"socat -u -b 262144 TCP:127.0.0.1:{DOOR} STDOUT").stdout

        def count() -> None:
            with contextlib.suppress(OSError):
                while sink and (data := sink.read(1 << 20)):
                    self.downloaded += len(data)

        threading.Thread(target=count, daemon=True).start()


def _login_command(name: str, options: str, forward: str) -> str:
    if name == "mosh" and not forward:  # its prediction would show a guess, and not the echo
        return f"mosh --predict=never --ssh='ssh {options}' {RECEIVER} -- sh -c {FAR_COMMAND}"
    if name in ("ssh", "tcpnc-ssh"):
        return f"{'ssh' if name == 'ssh' else TCPNC_SSH} {options} {forward} -t {RECEIVER} {FAR_COMMAND}"
    raise SystemExit(f"unknown contender; terminal has {NAMES}")


def terminal(_track: Track, session: Terminal, seconds: float) -> Figures:
    """The floor is one round trip."""
    count, begin, typed = int(seconds * KEYS_A_SECOND), time.monotonic(), 0
    delays_ms: dict[int, float] = {}
    while len(delays_ms) < count and (elapsed := time.monotonic() - begin) < seconds + 5:
        if typed < count and elapsed >= typed / KEYS_A_SECOND:
            session.press(typed)
            typed += 1
        for key in session.echoes(typed / KEYS_A_SECOND - elapsed if typed < count else 0.1):
            if key < typed:
                delays_ms.setdefault(key, 1000 * (time.monotonic() - begin - key / KEYS_A_SECOND))
    mbit = session.downloaded / BYTES_IN_A_MBIT / (time.monotonic() - begin)
    steady = [delays_ms.get(key, math.inf) for key in range(count // 4, count)]
    return percentiles(steady) | {"login_seconds": session.login_seconds, "mbit": round(mbit, 2)}
