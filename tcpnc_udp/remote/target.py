"""What ssh would do with a command line and its config files, as `ssh -G` reports it, and what follows from that."""

import os
import re
import socket
import stat
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass

from tcpnc_udp.errors import ConfigError
from tcpnc_udp.remote.errors import Unavailable
from tcpnc_udp.remote.invocation import Invocation, ssh_is_at_least
from tcpnc_udp.remote.modes import read_modes, read_size
from tcpnc_udp.remote.places import EVERYWHERE, UNSPECIFIED, Forward, Listening, Place
from tcpnc_udp.remote.session import Session, Terminal, Work

Report = Mapping[str, list[str]]  # the values of each setting

_OFF = ("no", "false", "none")
_ALWAYS_MASTER = ("true", "yes", "ask")
_SOCKS = Place(b"socks", 0)  # ssh's way to write the destination of `-R PORT`
_QUIET = ("SILENT", "QUIET", "FATAL", "ERROR")
# Set only where ssh reports them, since an older one refuses a name that it does not know.
_PLAIN_SESSION = {"remotecommand": "none", "sessiontype": "default", "stdinnull": "no", "forkafterauthentication": "no"}
_OF_THE_SESSION = (
    *("requesttty", "forwardagent", "forwardx11", "forwardx11trusted", "exitonforwardfailure", "controlmaster"),
    *("localforward", "remoteforward", "dynamicforward"),
)
# ssh does not quote a newline in these two, so each lasts up to the setting that it reports next.
_ROW = re.compile(
    r"^(localcommand) (.*?)(?=\n(?:remotecommand|loglevel) )|^(remotecommand) (.*)(?=\nloglevel )|^(\S+) ([^\n]*)",
    re.MULTILINE | re.DOTALL,
)


@dataclass(frozen=True)
class Target:
    invocation: Invocation
    report: Report
    shared: bool  # ssh would join a ControlMaster that is connected already

    @classmethod
    def ask_ssh(cls, invocation: Invocation) -> "Target":
        report = _ask(invocation.words("-G"))
        if "hostname" not in report:
            raise ConfigError("ssh -G reports no host name; this needs the ssh of OpenSSH")
        # An ssh that is told to be a master joins none, and would answer the check by logging in.
        joins = "controlpath" in report and report["controlmaster"][0] not in _ALWAYS_MASTER
        return cls(invocation, report, joins and not _run(invocation.words("-Ocheck", without="W")).returncode)

    def setting(self, name: str, default: str = "") -> str:
        return self.report.get(name, [default])[0]

    def is_on(self, name: str) -> bool:
        return self.setting(name, "no") not in _OFF

    @property
    def host(self) -> str:
        return self.setting("hostname")

    @property
    def family(self) -> int:
        return {"inet": socket.AF_INET, "inet6": socket.AF_INET6}.get(self.setting("addressfamily"), 0)

    @property
    def quiet(self) -> bool:
        return self.setting("loglevel") in _QUIET

    # The session. Before OpenSSH 8.7, -G does not report -N, -f, -n or -s.

    @property
    def needs_ssh(self) -> bool:
        """Whether the session has something that only the real ssh can do."""
        return (
            self.setting("controlmaster") in _ALWAYS_MASTER
            or self.is_on("tunnel")
            or self.is_on("channeltimeout")
            or (self.is_on("forwardx11") and bool(os.environ.get("DISPLAY")))
            or (self.is_on("permitlocalcommand") and self.is_on("localcommand"))
        )

    @property
    def command(self) -> bytes:
        return os.fsencode(" ".join(self.invocation.command) or self.setting("remotecommand"))

    @property
    def work(self) -> Work:
        if self.invocation.has("W"):
            return Work.CONNECTION
        if self.invocation.has("N") or self.setting("sessiontype") == "none":
            return Work.NONE
        if self.invocation.has("s") or self.setting("sessiontype") == "subsystem":
            return Work.SUBSYSTEM
        return Work.COMMAND if self.command else Work.SHELL

    @property
    def is_plain_command(self) -> bool:
        """Whether version 1 of the exchange can run the session directly."""
        extras = self.has_terminal or self.local_forwards or self.remote_forwards or self.agent or self.needs_ssh
        return self.work is Work.COMMAND and not extras

    @property
    def goes_to_background(self) -> bool:
        return self.invocation.has("f") or self.is_on("forkafterauthentication")

    @property
    def is_ended_through_master(self) -> bool:
        """Whether `ssh -O exit` is the way to end the session."""
        return self.work is Work.NONE and self.is_on("controlmaster") and "controlpath" in self.report

    @property
    def reads_input(self) -> bool:
        return not (self.invocation.has("n") or self.is_on("stdinnull") or self.goes_to_background)

    @property
    def wants_terminal(self) -> bool:
        if self.work in (Work.NONE, Work.CONNECTION) or not self.is_on("requesttty"):
            return False
        return self.setting("requesttty") != "auto" or self.work is Work.SHELL

    @property
    def has_terminal(self) -> bool:
        return self.wants_terminal and (self.setting("requesttty") == "force" or (self.reads_input and os.isatty(0)))

    @property
    def escape(self) -> bytes:
        """The character that begins an escape sequence, if there is one."""
        text = self.setting("escapechar", "~")
        if text == "none":
            return b""
        if len(text) == 1 or text == "\\\\":
            return text[0].encode()
        # ssh writes it with vis(3), as in \^A, \M-a, \M^A and \040.
        if text[1:].isdecimal():
            return bytes([int(text[1:], 8)])
        return bytes([ord(text[-1]) ^ (0x40 if text[-2] == "^" else 0) | (0x80 if text[1] == "M" else 0)])

    def session(self) -> Session:
        terminal = None
        if self.has_terminal:
            names = [entry.removeprefix("TERM=") for entry in self.report.get("setenv", []) if entry[:5] == "TERM="]
            name = os.fsencode(names[0] if names else os.environ.get("TERM", ""))
            terminal = Terminal(name, read_size(0), read_modes(0) if os.isatty(0) else {})
        argument = self.command
        if self.work is Work.CONNECTION:
            argument = _place(self.invocation.value("W")).encode()
        return Session(self.work, argument, terminal, self.remote_forwards, self.agent)

    # Forwards

    @property
    def local_forwards(self) -> tuple[Forward, ...]:
        forwards = self._forwards("localforward")
        # ssh reports a forward to a Unix socket among the dynamic ones as well.
        doubles = [forward.listen for forward in forwards if forward.destination and forward.destination.port is None]
        dynamic = [_listening_place(text) for text in self.report.get("dynamicforward", [])]
        forwards += tuple(Forward(place, None) for place in dynamic if place not in doubles)
        default = EVERYWHERE if self.is_on("gatewayports") else UNSPECIFIED
        return tuple(Forward(listen._replace(name=listen.name or default), to) for listen, to in forwards)

    @property
    def remote_forwards(self) -> tuple[Forward, ...]:
        return self._forwards("remoteforward")

    @property
    def listening(self) -> Listening:
        mask = int(self.setting("streamlocalbindmask", "0177"), 8)
        return Listening(socket_mask=mask, replace_socket=self.is_on("streamlocalbindunlink"), family=self.family)

    @property
    def agent(self) -> Place | None:
        if not self.is_on("forwardagent") or self.work in (Work.NONE, Work.CONNECTION):
            return None
        path = self.setting("forwardagent")
        if path in ("yes", "true"):
            path = self.setting("identityagent", "SSH_AUTH_SOCK")
        if path == "SSH_AUTH_SOCK" or path.startswith("$"):
            path = os.environ.get(path.removeprefix("$"), "")
        try:
            is_socket = path != "none" and stat.S_ISSOCK(os.stat(path).st_mode)
        except OSError:
            return None
        return Place(os.fsencode(path if "/" in path else f"./{path}")) if is_socket else None

    def may_connect_to(self, place: Place) -> bool:
        """Whether the user has allowed the far end to send a connection there."""
        destinations = [forward.destination for forward in self.remote_forwards]
        if place in destinations or place == self.agent:
            return True
        if None not in destinations or place.port is None:
            return False
        for permitted in self.setting("permitremoteopen", "any").split():
            host, _, port = permitted.rpartition(":")
            same_host = host.strip("[]") in ("*", os.fsdecode(place.name))
            if permitted == "any" or (same_host and port in ("*", str(place.port))):
                return True
        return False

    def _forwards(self, name: str) -> tuple[Forward, ...]:
        forwards = []
        for text in self.report.get(name, []):
            # A path may hold spaces, so the destination begins at the last word that looks like the start of one.
            parts = re.fullmatch(r"(.*) ([\[/.].*)", text) or re.fullmatch(r"(\S*) (.*)", text)
            if parts is None:
                raise ConfigError(f"cannot read the forward {text!r}")
            listen, destination = _listening_place(parts[1]), _place(parts[2])
            forwards.append(Forward(listen, None if destination == _SOCKS else destination))
        return tuple(forwards)

    # Calls to ssh

    def login_words(self, command: str, local_command: str) -> list[str]:
        """The call that logs in as the user would, runs `command`, and does nothing else."""
        settings = {name: value for name, value in _PLAIN_SESSION.items() if name in self.report}
        settings |= {"ClearAllForwardings": "yes", "PermitLocalCommand": "yes", "LocalCommand": local_command}
        if self.needs_ssh:  # the session itself is to be the master
            settings["ControlMaster"] = "no"

        def words(*first: str) -> list[str]:
            return self.invocation.words("-Tax", *first, settings=settings, without="AMNWXYfnst", command=command)

        if not ssh_is_at_least(10, 0):
            return words()
        # `Match command` and `Match sessiontype` see our command in place of the user's. What they set is passed on.
        ours = {*map(str.lower, settings), *_PLAIN_SESSION, *_OF_THE_SESSION}
        matched = [f"-o{name}={value}" for name, value in self._missing_from(_ask(words("-G")), ours)]
        if matched and (missing := self._missing_from(_ask(words("-G", *matched)), ours)):
            raise Unavailable(f"a Match on the command sets {missing[0][0]}, which tcpnc's login cannot take over")
        return words(*matched)

    def _missing_from(self, other: Report, ignored: set[str]) -> list[tuple[str, str]]:
        differing = [name for name in {**self.report, **other} if self.report.get(name) != other.get(name)]
        return [(name, value) for name in differing if name not in ignored for value in self.report.get(name, ["none"])]

    def carried_words(self, proxy_command: str) -> list[str]:
        """The user's own call, but on the socket that `proxy_command` passes to ssh.

        The host's name and port stay as they are, so its key is checked under the same name.
        """
        settings = {"ProxyCommand": proxy_command.replace("%", "%%"), "ProxyUseFdpass": "yes"}
        if self.is_on("canonicalizehostname") and not (self.is_on("proxycommand") or self.is_on("proxyjump")):
            settings["CanonicalizeHostname"] = "always"  # "yes" leaves out a host that has a proxy
        if self.needs_ssh:
            return self.invocation.words(settings=settings, without="J")
        return self.invocation.words("-Snone", settings=settings, without="JS")  # the login may have become a master


def _listening_place(text: str) -> Place:
    return _place(f":{text}" if text.isdecimal() else text.replace("[]:", "*:"))


def _place(text: str) -> Place:
    try:
        return Place.decode(os.fsencode(text))
    except ValueError as error:
        raise ConfigError(f"cannot forward {text!r}: {error}") from None


def _ask(words: list[str]) -> Report:
    answer = _run(words)
    if answer.returncode:
        complaint = os.fsdecode(answer.stderr).partition("usage:")[0].strip()
        raise ConfigError(f"ssh -G failed: {complaint or 'it cannot read this command line'}")
    report: dict[str, list[str]] = {}
    for row in _ROW.finditer(os.fsdecode(answer.stdout)):
        name, value = (part for part in row.groups() if part is not None)
        report.setdefault(name, []).append(value)
    return report


def _run(words: list[str]) -> subprocess.CompletedProcess[bytes]:
    return subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True)
