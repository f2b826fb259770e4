"""What ssh would do with a command line and its config files, as `ssh -G` reports it, and what follows from that."""

import os
import socket
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass

from tcpnc_udp.errors import ConfigError
from tcpnc_udp.remote.invocation import Invocation

_OFF = ("no", "false", "none")
# What only ssh can do: settings, each with its values that ask for nothing.
_ONLY_SSH = {
    "requesttty": ("auto", *_OFF),
    "sessiontype": ("default",),
    "controlmaster": ("auto", *_OFF),
    "forkafterauthentication": _OFF,
    "forwardagent": _OFF,
    "forwardx11": _OFF,
    "localforward": (),
    "remoteforward": (),
    "dynamicforward": (),
    "tunnel": _OFF,
    "compression": _OFF,
    "channeltimeout": _OFF,
}
_ONLY_SSH_FLAGS = "NWfs"  # -G does not report -W, nor the others before OpenSSH 8.7
# Set only where ssh reports them, since an older one refuses a name that it does not know.
_PLAIN_SESSION = {"remotecommand": "none", "sessiontype": "default", "stdinnull": "no", "forkafterauthentication": "no"}


@dataclass(frozen=True)
class Target:
    invocation: Invocation
    settings: Mapping[str, str]
    shared: bool  # ssh would join a ControlMaster that is connected already

    @classmethod
    def ask_ssh(cls, invocation: Invocation) -> "Target":
        report = _run(invocation.words("-G"))
        if report.returncode:
            complaint = os.fsdecode(report.stderr).partition("usage:")[0].strip()
            raise ConfigError(f"ssh -G failed: {complaint or 'it cannot read this command line'}")
        settings = {name: value for name, _, value in (row.partition(" ") for row in _rows(report.stdout))}
        if "hostname" not in settings:
            raise ConfigError("ssh -G reports no host name; this needs the ssh of OpenSSH")
        # An ssh that is told to be a master joins none, and would answer the check by logging in.
        joins = "controlpath" in settings and settings["controlmaster"] not in ("true", "yes", "ask")
        return cls(invocation, settings, joins and not _run(invocation.words("-Ocheck", without="W")).returncode)

    @property
    def host(self) -> str:
        return self.settings["hostname"]

    @property
    def family(self) -> int:
        return {"inet": socket.AF_INET, "inet6": socket.AF_INET6}.get(self.settings.get("addressfamily", ""), 0)

    @property
    def direct_command(self) -> str | None:
        """The far command, unless there is none or the session needs the real ssh."""
        if (
            self.invocation.has(_ONLY_SSH_FLAGS)
            or any(self.settings[name] not in idle for name, idle in _ONLY_SSH.items() if name in self.settings)
            or (self.is_on("permitlocalcommand") and self.is_on("localcommand"))
        ):
            return None
        return " ".join(self.invocation.command) or self.settings.get("remotecommand")

    @property
    def reads_input(self) -> bool:
        return not (self.invocation.has("n") or self.is_on("stdinnull"))

    def is_on(self, name: str) -> bool:
        return self.settings.get(name, "no") not in _OFF

    def login_words(self, command: str, local_command: str) -> list[str]:
        """The call that logs in as the user would, runs `command`, and does nothing else."""
        settings = {name: value for name, value in _PLAIN_SESSION.items() if name in self.settings}
        settings |= {"ClearAllForwardings": "yes", "PermitLocalCommand": "yes", "LocalCommand": local_command}
        if self.direct_command is None:  # the session itself is to be the master
            settings["ControlMaster"] = "no"
        return self.invocation.words("-Tax", settings=settings, without="AMNWXYfnst", command=command)

    def carried_words(self, proxy_command: str) -> list[str]:
        """The user's own call, but on the socket that `proxy_command` passes to ssh.

        The host's name and port stay as they are, so its key is checked under the same name.
        """
        settings = {"ProxyCommand": proxy_command.replace("%", "%%"), "ProxyUseFdpass": "yes"}
        if self.is_on("canonicalizehostname") and not (self.is_on("proxycommand") or self.is_on("proxyjump")):
            settings["CanonicalizeHostname"] = "always"  # "yes" leaves out a host that has a proxy
        return self.invocation.words(settings=settings, without="J")


def _run(words: list[str]) -> subprocess.CompletedProcess[bytes]:
    return subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True)


def _rows(report: bytes) -> list[str]:
    return os.fsdecode(report).split("\n")
