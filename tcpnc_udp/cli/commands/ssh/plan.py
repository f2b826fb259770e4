"""What one call of `tcpnc ssh` is to do, and how it tells the user that it does something else."""

import contextlib
from dataclasses import dataclass

from tcpnc_udp.cli.arguments.options import Flags
from tcpnc_udp.cli.display import logs
from tcpnc_udp.cli.failures import Failure
from tcpnc_udp.remote.target import Target

FAILED = 255  # ssh's status for every failure of its own


@dataclass(frozen=True)
class Plan:
    flags: Flags
    target: Target
    remote_command: str | None  # None searches for it
    ports: range
    fallback: bool
    install: bool
    hasty: bool  # UDP is given up sooner than the settings say

    def note(self, text: str) -> None:
        if not self.target.invocation.has("q"):
            with contextlib.suppress(OSError):
                logs.last_words(text)

    def give_way(self, reason: object) -> list[str]:
        """Say why UDP is not used, and return the call to plain ssh."""
        if not self.fallback:
            raise Failure(str(reason))
        self.note(f"{reason}; going on over plain ssh")
        return self.target.invocation.words()
