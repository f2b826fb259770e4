"""The ssh login that starts the far end.

It stays open while the session lasts, so that the far machine keeps the user's tickets and mounts, and so that either
end hears at once if the other is killed. A session over UDP does not depend on it: it may die when the network changes.
Up to the offer it needs no event loop, so the process may fork then.
"""

import asyncio
import contextlib
import math
import os
import select
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.remote.errors import AnsweredBySshd, LoginFailed, Unavailable
from tcpnc_udp.remote.messages import FAILED, GOODBYE, INLINE, OFFER, Offer, Request, start_line
from tcpnc_udp.remote.preamble import Answers, Preamble
from tcpnc_udp.remote.processes import Child, Pipe, Will, show
from tcpnc_udp.remote.session import Work
from tcpnc_udp.remote.target import Target

START_SECONDS = 30.0  # from authentication to the offer: a slow machine starts Python, and a lossy link backs TCP off
SHELL_SECONDS = 3.0  # for the far shell to begin, if the user gave no command; longer if the login itself was slow
PIPED_SHELL_SECONDS = 10.0  # since what is done about it then cannot be taken back
LAST_WORDS_SECONDS = 2.0
_AUTHENTICATED = "tcpnc-ssh-authenticated"  # printed on this machine, by ssh's LocalCommand
# A login that the network has broken would linger for as long as TCP tries to deliver the goodbye.
_END_SOON = "(for i in 1 2 3 4 5 6 7 8; do kill -0 {pid} || exit; sleep 1; done; kill {pid}) >/dev/null &"
_SHELL_PROMPTS = b"$ ", b"# ", b"% "
_MAX_LINE = 64 << 10


@dataclass(frozen=True)
class Installer:
    parcel: bytes  # goes before the request
    on_output: Callable[[bytes], None]


class Login:
    """What ssh says up to authentication, such as banners and warnings, is shown, and so are its debugging lines."""

    def __init__(self, target: Target, remote_command: str, *, fallback: bool, installer: Installer | None = None):
        self._target, self._name, self._installer = target, target.invocation.destination, installer
        self._start_line = start_line(remote_command)
        self._ssh = Child(target.login_words(self._start_line, f"/bin/sh -c 'echo {_AUTHENTICATED} >&2'"))
        self.input, self.output = self._ssh.input, self._ssh.output
        self.round_trip = 0.0  # seconds, and rather too many than too few
        self._open = [self._ssh.errors, self.output]
        self._began_at = time.monotonic()
        self._authenticated_at = self._began_at if target.shared else math.inf  # a shared one runs no LocalCommand
        self._fallback, self._sessionless = fallback, target.work in (Work.NONE, Work.CONNECTION)
        self._interactive = target.work is Work.SHELL and target.has_terminal
        self._preamble, self._answers = Preamble(), Answers(self.input, has_input=target.reads_input)
        self.unread_input = b""  # taken for an answer to a prompt, which it was not
        self._last_words = b""
        self._goodbye: Will | None = None  # once the far shell has taken our line
        self._offered = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._goodbye:
            self._goodbye.execute()
        if not self._offered:  # otherwise it ends with the far end
            self._ssh.process.terminate()
        self._ssh.close()

    # Up to the offer

    def start(self, request: Request) -> Offer:
        self._await_shell()
        if self.input.descriptor < 0:
            raise self.unavailable(f"the shell on {self._name} took too long to start")
        self._leave_will(f"echo {GOODBYE};")
        self.round_trip = (time.monotonic() - min(self._authenticated_at, time.monotonic())) / 2
        unsent = replace(request, noisy_shell=self._preamble.noisy).encode()
        try:
            offer = self._await_offer((self._installer.parcel if self._installer else b"") + unsent)
        except (TimeoutError, ProtocolError) as error:
            reason = str(error)
        else:
            if offer and (offer.version == 1 or request.session):
                self._offered, self.unread_input = True, self._answers.left_over(offer.unread)
                return offer
            status = self._wait_for_exit()
            reason = self._said() or f"exit status {status}"
        if self._installer:
            raise OSError(f"cannot install on {self._name}: {reason}")
        remedy = "install or upgrade it there with --install, or name it with --remote-command"
        raise self.unavailable(f"cannot start tcpnc on {self._name} ({reason}); {remedy}")

    def unavailable(self, reason: str) -> Exception:
        """Plain ssh cannot take over once a part of the input is gone."""
        return OSError(reason) if self._answers.took_input else Unavailable(reason)

    def _await_shell(self) -> None:
        """Returns when the far shell runs our line. A forced command or a start-up file may do something else first."""
        preamble, answers, errors = self._preamble, self._answers, self._ssh.errors
        while self.output in self._open:
            unfinished = self.output.unread or errors.unread if self._authenticated_at < math.inf else b""
            prompt_at = preamble.prompt_at(unfinished, joined=answers.joined)
            stall_at = max(self._authenticated_at, answers.answered_at) + self._patience
            if self._sessionless:
                prompt_at = math.inf
            elif self._interactive and not answers.probed and unfinished.endswith(_SHELL_PROMPTS):
                stall_at = prompt_at
            elif answers.may_take_long:
                stall_at = math.inf
            if (now := time.monotonic()) >= stall_at:
                self._on_stall()
            elif now >= prompt_at:
                preamble.reveal(self.output, errors)
                answers.ask()
            elif self._listen(min(stall_at, prompt_at), also=answers.awaited_input, writing=bool(answers.unsent)):
                answers.read_input()
            answers.send()
            while line := _take_line(self.output):
                if preamble.is_ended_by(line):
                    return
        preamble.hear(1, self.output.unread)
        self.output.unread = b""
        raise self._shell_never_began()

    def _await_offer(self, unsent: bytes) -> Offer | None:
        give_up_at = math.inf if self._installer else time.monotonic() + START_SECONDS
        while True:
            while line := _take_line(self.output):
                if OFFER.encode() in line:
                    return Offer.decode(line)
                if self._installer:
                    self._installer.on_output(line)
            if self.output not in self._open:
                return None
            if time.monotonic() >= give_up_at:
                raise TimeoutError(f"no answer in {START_SECONDS:g} s")
            unsent = unsent[self.input.write_now(unsent) :] if unsent else b""
            self._listen(give_up_at, writing=bool(unsent))

    def _listen(self, until: float, *, also: int | None = None, writing: bool = False) -> bool:
        """Wait for ssh to say something, and take that in. Returns whether the descriptor `also` can be read."""
        readers = [pipe.descriptor for pipe in self._open] + ([] if also is None else [also])
        seconds = None if until == math.inf else max(until - time.monotonic(), 0)
        ready = select.select(readers, [self.input.descriptor] if writing else [], [], seconds)[0]
        for pipe in [pipe for pipe in self._open if pipe.descriptor in ready]:
            if (data := pipe.read_now()) == b"":
                self._open.remove(pipe)
            elif data:
                pipe.unread += data
                self._preamble.heard_at = time.monotonic()
        while line := _take_line(self._ssh.errors):
            self._on_error_line(line)
        return also in ready

    def _on_error_line(self, line: bytes) -> None:
        if _AUTHENTICATED.encode() in line and not line.startswith(b"debug"):
            self._authenticated_at = time.monotonic()
        elif line.startswith(b"debug") or (self._authenticated_at == math.inf and not self._goodbye):
            show(2, line)
        else:
            self._last_words = line.strip() or self._last_words
            if not self._goodbye:
                self._preamble.hear(2, line)

    def _wait_for_exit(self) -> int:
        until = time.monotonic() + LAST_WORDS_SECONDS  # a ProxyCommand may hold the pipe open
        while self._open and time.monotonic() < until:
            self._listen(until)
        if self._ssh.errors.unread:
            self._on_error_line(self._ssh.errors.unread)
            self._ssh.errors.unread = b""
        self.input.close()
        return self._ssh.process.wait()

    def _said(self) -> str:
        return os.fsdecode(self._last_words or self._preamble.last_line).strip().removeprefix("tcpnc: ")[:400]

    @property
    def _patience(self) -> float:
        if self._interactive or (self._sessionless and self._fallback):
            least = SHELL_SECONDS
        else:
            least = PIPED_SHELL_SECONDS if self._target.work is Work.SHELL else START_SECONDS
        return min(max(least, self._authenticated_at - self._began_at), START_SECONDS)

    def _on_stall(self) -> None:
        if self._sessionless:  # plain ssh runs nothing for these
            raise Unavailable(f"{self._name} runs a forced command or a start-up file that does not let tcpnc start")
        if self._target.work is not Work.SHELL:
            raise self._forced(f"no answer in {START_SECONDS:g} s")
        if self._interactive and not self._answers.probed:
            self.output.unread = self._ssh.errors.unread = b""
            self._answers.probe(self._start_line)
        else:  # what runs there is what plain ssh would have run, so the user may have it as it is
            self._preamble.reveal(self.output, self._ssh.errors)
            self._answers.join()

    def _shell_never_began(self) -> Exception:
        status = self._wait_for_exit()
        reason = self._said() or f"exit status {status}"
        if self._authenticated_at == math.inf:
            return LoginFailed()
        if not self._preamble.shown and (status or self._sessionless or self._preamble.ran_without_shell):
            return Unavailable(f"{self._name} refuses to run tcpnc ({reason}); it needs an account with a shell")
        if self._preamble.shown or (self._target.work is Work.SHELL and self._preamble.is_whole):
            self._preamble.reveal(self.output, self._ssh.errors)
            return AnsweredBySshd(status)
        return self._forced(reason)

    def _forced(self, reason: str) -> Exception:
        """That may have been the very thing that the user meant to run, so it must not run again."""
        return OSError(f"{self._name} seems to run a forced command in place of tcpnc ({reason}); use plain ssh there")

    def _leave_will(self, script: str) -> None:
        if not self._target.is_on("controlmaster"):  # a master must stay, for other sessions may have joined it
            script += _END_SOON.format(pid=self._ssh.process.pid)
        earlier, self._goodbye = self._goodbye, Will(script, self.input.descriptor)
        if earlier:
            earlier.revoke()

    # After the offer

    async def follow_errors(self) -> None:
        """Run this for as long as the session lasts."""
        while line := await self._ssh.errors.read_line():
            self._on_error_line(line)

    async def end(self) -> None:
        """Returns when the login ends. Raises the reason if the far end fails while the login is there to say so."""
        await self._until_line(None)

    async def go_inline(self) -> None:
        """From here on, `input` and `output` are the session's."""
        self._leave_will("")
        with contextlib.suppress(BrokenPipeError):
            await self.input.write([f"{INLINE}\n".encode()])
        if not await self._until_line(INLINE):
            raise ConnectionResetError("the login has ended")

    async def _until_line(self, marker: str | None) -> bool:
        while line := await self.output.read_line():
            if FAILED.encode() in line:
                await asyncio.sleep(0.1)  # its last words come by another pipe
                raise ConnectionAbortedError(f"the far tcpnc has failed ({os.fsdecode(self._last_words) or 'killed'})")
            if marker and marker.encode() in line:
                return True
        return False


def _take_line(pipe: Pipe) -> bytes:
    """The next whole line of what has been read, or a piece of an overlong one."""
    size = pipe.unread.find(b"\n") + 1 or (_MAX_LINE if len(pipe.unread) > 2 * _MAX_LINE else 0)
    line, pipe.unread = pipe.unread[:size], pipe.unread[size:]
    return line
