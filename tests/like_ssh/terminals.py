"""The user's terminal: a bare pseudo-terminal for bytes and modes, and tmux for what a screen shows."""

import fcntl
import os
import re
import select
import shlex
import termios
import time

from tests.like_ssh.machines import PATIENCE, eventually, finish


class Terminal:
    def __init__(self):
        self.ours, self.theirs = os.openpty()
        self.resize(24, 80)
        self._unread = b""

    def attach(self):
        """The options with which a new process gets this as its controlling terminal."""
        streams = dict.fromkeys(["stdin", "stdout", "stderr"], self.theirs)
        return streams | {"preexec_fn": lambda: fcntl.ioctl(self.theirs, termios.TIOCSCTTY, 0)}

    def resize(self, rows, columns):
        termios.tcsetwinsize(self.ours, (rows, columns))

    def modes(self):
        return termios.tcgetattr(self.theirs)

    def until_raw(self):
        eventually(lambda: not self.modes()[3] & (termios.ICANON | termios.ISIG))

    def type(self, keys):
        os.write(self.ours, keys)

    def expect(self, pattern, seconds=PATIENCE):
        """Returns what was shown since the last match, up to the end of this one."""
        deadline = time.monotonic() + seconds
        while not (match := re.search(pattern, self._unread)):
            assert select.select([self.ours], [], [], max(0, deadline - time.monotonic()))[0], self._unread
            self._unread += os.read(self.ours, 65536)
        shown, self._unread = self._unread[: match.end()], self._unread[match.end() :]
        return shown

    def close(self):
        os.close(self.ours)
        os.close(self.theirs)


class Screen:
    """A window of 80 by 24, in which the client runs with these words."""

    def __init__(self, client, *words):
        self._client = client
        line = f"{shlex.join(client.words(*words))}; echo status $?; exec cat"
        self.tmux("-f", os.devnull, "new-session", "-d", "-x", "80", "-y", "24", line)

    def tmux(self, *words):
        outcome = finish(self._client.spawn("tmux", "-u", "-S", "tmux-socket", *words))
        assert outcome.status == 0, outcome
        return outcome.output.decode()

    def text(self):
        """With its scrollback."""
        return self.tmux("capture-pane", "-p", "-S", "-").rstrip()

    def state(self):
        """The text with its colours, and the cursor's place."""
        state = self.tmux("capture-pane", "-e", "-p", "-S", "-", ";", "display", "-p", "#{cursor_x},#{cursor_y}")
        return re.sub(r"( |\x1b\[[\d;]*m)+$", "", state, flags=re.MULTILINE)  # tmux tells erased cells from unused

    def shows(self, pattern):
        eventually(lambda: re.search(pattern, self.text(), re.MULTILINE), otherwise=self.text)

    def press(self, *keys):
        self.tmux("send-keys", *keys)
