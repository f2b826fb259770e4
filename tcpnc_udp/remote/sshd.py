"""What the far end can find out about the sshd that started it."""

import contextlib
import glob
import os
import re
from collections.abc import Iterator
from pathlib import Path

from tcpnc_udp.remote.places import Listening, Place

_CONFIG = "/etc/ssh/sshd_config"
_PAM_CONFIG = "/etc/pam.d/sshd"
_MAX_INCLUDES = 16  # deep, as for sshd
_SFTP_SERVERS = ("/usr/lib/openssh", "/usr/libexec/openssh", "/usr/lib/ssh", "/usr/libexec/ssh", "/usr/libexec")
_NARROW_TO_WIDE = "no", "clientspecified", "yes"


def sshd_address() -> Place | None:
    """Where sshd took this login. Behind port forwarding, that is not what the client dialled."""
    words = os.environb.get(b"SSH_CONNECTION", b"").split()
    return Place(words[2], int(words[3])) if len(words) == 4 and words[3].isdigit() else None


class Sshd:
    """Its settings, where this account may read them. Otherwise its defaults stand in."""

    def __init__(self) -> None:
        self._general: dict[str, list[str]] = {}
        self._matched: dict[str, list[str]] = {}  # for some logins, which may or may not include this one
        self._complete = True
        call = _call_of_sshd()
        for name, value in re.findall(r" -o ?(\w+)[= ](.*?)(?= -[ofhpDEe]| \[listener]|$)", call):
            self._general.setdefault(name.lower(), []).append(value)
        config = re.search(r" -[a-zA-Z]*?f ?(\S+)", call)
        self._read(config[1] if config else _CONFIG, self._general, _MAX_INCLUDES)

    @property
    def listening(self) -> Listening:
        choices = [self._first("gatewayports", "no"), *self._matched.get("gatewayports", [])]
        narrowest = next((choice for choice in _NARROW_TO_WIDE if choice in map(str.lower, choices)), "no")
        mask = self._first("streamlocalbindmask", "0177")
        replace = self._first("streamlocalbindunlink", "no").lower() == "yes"
        return Listening(narrowest, int(mask, 8) if re.fullmatch("[0-7]{1,4}", mask) else 0o177, replace)

    def subsystem(self, name: bytes) -> bytes | None:
        """Its command, or None if only sshd can tell or run it."""
        if "subsystem" in self._matched:
            return None
        lines = [os.fsencode(line).split(None, 1) for line in self._general.get("subsystem", [])]
        command = next((line[1] for line in lines if line[0] == name and len(line) == 2), None)
        if command is None and name == b"sftp" and not self._complete:
            command = b"internal-sftp"
        if command is None or not command.startswith(b"internal-sftp"):
            return command
        for folder in _SFTP_SERVERS:
            if os.access(server := f"{folder}/sftp-server", os.X_OK):
                return os.fsencode(server) + command.removeprefix(b"internal-sftp")
        return None

    def message_of_the_day(self) -> bytes:
        """What sshd, or PAM for it, shows before a shell on a terminal."""
        paths = ["/etc/motd"] if self._first("printmotd", "yes").lower() == "yes" else []
        if self._first("usepam", "no").lower() == "yes" and re.search(rb"(?m)^[^#\n]*pam_motd", _contents(_PAM_CONFIG)):
            paths = ["/run/motd.dynamic", "/etc/motd"]
        return b"" if os.path.exists(os.path.expanduser("~/.hushlogin")) else b"".join(map(_contents, paths))

    def _first(self, name: str, default: str) -> str:
        return self._general.get(name, [default])[0]

    def _read(self, path: str, table: dict[str, list[str]], depth: int) -> None:
        try:
            text = os.fsdecode(Path(path).read_bytes())
        except OSError:
            self._complete = False
            return
        for name, value in re.findall(r"^[ \t]*(\w+)[ \t=]+(.*?)(?:[ \t]+#.*)?[ \t\r]*$", text, re.MULTILINE):
            if name.lower() == "match":
                table = self._general if value.lower() == "all" else self._matched
            elif name.lower() == "include" and depth:
                for included in _expand(value):
                    self._read(included, table, depth - 1)
            elif value:
                table.setdefault(name.lower(), []).append(value)


def _contents(path: str) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError:
        return b""


def _expand(patterns: str) -> Iterator[str]:
    for pattern in patterns.split():
        yield from sorted(glob.glob(os.path.join(os.path.dirname(_CONFIG), pattern.strip('"'))))


def _call_of_sshd() -> str:
    """The command line of the sshd among our ancestors that listens, where /proc shows it."""
    process = os.getppid()
    with contextlib.suppress(OSError):
        while process:
            call = os.fsdecode(Path(f"/proc/{process}/cmdline").read_bytes()).replace("\0", " ").strip()
            if re.match(r"(sshd: )?\S*sshd -", call):
                return call
            process = int(Path(f"/proc/{process}/stat").read_bytes().rpartition(b")")[2].split()[1])
    return ""
