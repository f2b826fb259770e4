"""What `tcpnc ssh` does on this machine: log in, and choose a way from what the far end offers."""

import fcntl
import importlib
import logging
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from tcpnc_udp.cli.commands.ssh.plan import Plan
from tcpnc_udp.cli.running.signals import keep_ignored_signals, raising_interrupted
from tcpnc_udp.remote import search
from tcpnc_udp.remote.errors import AnsweredBySshd, Unavailable
from tcpnc_udp.remote.invocation import become
from tcpnc_udp.remote.login import Installer, Login
from tcpnc_udp.remote.messages import Request
from tcpnc_udp.remote.processes import mend_shell
from tcpnc_udp.remote.session import Work

_LEAST_STREAMS = 64  # a server's config file may allow fewer than the session needs for itself
_SLOW_TO_LOAD = "uvloop", f"{__package__}.direct", f"{__package__}.carrier"


def run(plan: Plan) -> int:
    target = plan.target
    if target.goes_to_background and target.work is Work.SHELL:
        become(target.invocation.words())  # which refuses it, in its own words
    if target.quiet and not plan.flags.verbosity:
        logging.getLogger("tcpnc_udp.remote").setLevel(logging.ERROR)
    keep_ignored_signals()
    mend_shell()
    if fcntl.fcntl(1, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:  # it was closed, and ssh then drops the output
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    try:
        if target.needs_ssh and target.shared:
            raise Unavailable("ssh has a shared connection open (ControlPath); add -S none for one over UDP")
        with _log_in(plan) as login:
            return _run_session(plan, login)
    except AnsweredBySshd as answer:
        return answer.status
    except Unavailable as reason:
        become(plan.give_way(reason))


def _log_in(plan: Plan) -> Login:
    if not plan.install:
        return Login(plan.target, plan.remote_command or search.COMMAND, fallback=plan.fallback)
    from tcpnc_udp.remote import install

    def show_progress(line: bytes) -> None:
        if text := install.progress(line):
            plan.note(text)

    return Login(plan.target, install.COMMAND, fallback=False, installer=Installer(install.parcel(), show_progress))


def _run_session(plan: Plan, login: Login) -> int:
    target = plan.target
    command = target.command if target.is_plain_command else None
    config = replace(plan.flags.config, max_connections=max(plan.flags.config.max_connections, _LEAST_STREAMS))
    request = Request(config, plan.ports, command, session=None if target.needs_ssh else target.session())
    # The transport takes as long to load as a login on a short path, so both happen at once.
    # A failed login waits for it too: to exit while a thread loads native code aborts the process.
    with raising_interrupted(), ThreadPoolExecutor(1) as loader:
        for module in _SLOW_TO_LOAD:
            loader.submit(importlib.import_module, module)
        offer = login.start(request)
    from tcpnc_udp.cli.commands.ssh import carrier, direct
    from tcpnc_udp.cli.commands.ssh.reaching import Meeting

    meeting = Meeting(plan, login, request, offer)
    if offer.version == 1 and command is None:
        if login.unread_input and not os.isatty(0):
            raise OSError(f"a start-up file on {target.host} looked like a prompt, and has been given some input")
        return carrier.run_ssh(meeting)
    if target.wants_terminal and not target.has_terminal and not target.quiet:
        os.write(2, b"Pseudo-terminal will not be allocated because stdin is not a terminal.\r\n")
    return direct.run(meeting)
