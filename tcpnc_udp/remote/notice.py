"""A line on a screen that the far program owns, which can be taken away again without knowing what the screen holds.

It is inserted into a line, and later deleted from it, so what stood there slides back. Only what it pushed beyond the
right margin is lost. That is blank at a prompt, and a program on the alternate screen is asked to paint itself again.
"""

import re
from collections.abc import Sequence

_SAVE, _RESTORE = b"\x1b7", b"\x1b8"  # the cursor and its colours
_MAKE_LINE_BELOW = b"\x1bD\x1bM"  # down and up again, which scrolls only on the last line
_REVERSE = b"\x1b[0;7m"
_TAIL = 2048  # bytes of output from which the cursor's column is estimated
_SEQUENCE = re.compile(rb"\x1b(?:\[[0-?]*[ -/]*[@-~]|[\]P_^][^\x07\x1b]*(?:\x07|\x1b\\)|[ -/]*[0-~])")
_UNFINISHED = re.compile(
    rb"(?:\x1b(?:\[[0-?]*[ -/]*|[\]P_^][^\x07\x1b]*\x1b?|[ -/]*)|[\xc2-\xdf]|[\xe0-\xef][\x80-\xbf]?"
    rb"|[\xf0-\xf4][\x80-\xbf]{0,2})\Z"
)
_TO_COLUMN = re.compile(rb"\r|\x1b\[(?:\d*(?:;(\d{0,5}))?[Hf]|(\d{0,5})G)")
_REST_IS_BLANK = re.compile(rb"\x1b\[0?K(?:\x1b\[[\d;]*m)*\Z")
_SCREEN_CHANGE = re.compile(rb"\x1b\[\?(?:1049|1047|47)([hl])")


class Notice:
    """Its methods give what is to be written to the terminal."""

    def __init__(self) -> None:
        self.on_alternate_screen = False
        self.needs_redraw = False  # once it is hidden
        self._tail = b""
        self._removal = b""

    @property
    def showing(self) -> bool:
        return bool(self._removal)

    def follow(self, output: bytes) -> None:
        """Call with all that the far program writes."""
        output = self._tail + output
        if changes := _SCREEN_CHANGE.findall(output):
            self.on_alternate_screen = changes[-1] == b"h"
        self._tail = output[-_TAIL:]

    def show(self, wordings: Sequence[str], columns: int) -> bytes:
        """The first wording that fits at the cursor; or else the very first, at the start of a line."""
        fitting = [text for text in wordings if self._column() % columns + len(text) < columns]
        line = (fitting or wordings)[0].encode("ascii")[: columns - 1]
        earlier, room, move = self._removal, b"", b""
        if not fitting:
            room, move = (b"", b"\r") if self.on_alternate_screen else (_MAKE_LINE_BELOW, b"\r\x1b[B")
        self.needs_redraw = self.on_alternate_screen and not (fitting and _REST_IS_BLANK.search(self._tail))
        self._removal = _SAVE + move + b"\x1b[0m\x1b[%dP" % len(line) + _RESTORE
        return earlier + room + _SAVE + move + b"\x1b[%d@" % len(line) + _REVERSE + line + _RESTORE

    def hide(self) -> bytes:
        """If the output had stopped in the middle of a sequence or a character, that is begun again."""
        removal, self._removal = self._removal, b""
        unfinished = removal and _UNFINISHED.search(self._tail)
        return removal + (unfinished[0] if unfinished else b"")

    def _column(self) -> int:
        """Counted from 0, and without regard to the margin."""
        column, since = 0, 0
        for move in _TO_COLUMN.finditer(self._tail):
            column, since = max(int(move[1] or move[2] or 1) - 1, 0), move.end()
        for character in _SEQUENCE.sub(b"", self._tail[since:]).decode(errors="ignore"):
            if character == "\t":
                column += 8 - column % 8
            else:
                column = max(column + character.isprintable() - (character == "\b"), 0)
        return column
