"""ssh's escape sequences: the escape character at the start of a line, and one more key."""

from collections.abc import Iterator
from enum import Enum


class Escape(Enum):
    QUIT = b"."
    SUSPEND = b"\x1a"
    LIST = b"#"
    HELP = b"?"


_KEYS = {escape.value: escape for escape in Escape}
_HELP = """\
Supported escape sequences:
 {0}.   - terminate connection
 {0}^Z  - suspend tcpnc
 {0}#   - count forwarded connections
 {0}?   - this message
 {0}{0}   - send the escape character by typing it twice
(Escapes are recognized only right after a newline.)
"""


class Escapes:
    """With no `character`, there are none."""

    def __init__(self, character: bytes) -> None:
        self._character = character
        self._at_line_start, self._begun = True, False

    @property
    def name(self) -> str:
        return "".join(f"^{chr(code ^ 0x40)}" if code < 0x20 or code == 0x7F else chr(code) for code in self._character)

    @property
    def help(self) -> str:
        return _HELP.format(self.name)

    def read(self, typed: bytes) -> Iterator[bytes | Escape]:
        """What is to be sent, and the sequences in between."""
        keys = bytearray()
        for key in (typed[at : at + 1] for at in range(len(typed))):
            begun, self._begun = self._begun, False
            if begun and key in _KEYS:
                yield from [bytes(keys)] if keys else []
                keys.clear()
                yield _KEYS[key]
            elif not begun and self._at_line_start and key == self._character:
                self._begun = True
            else:
                keys += self._character + key if begun and key != self._character else key
                self._at_line_start = key in b"\r\n"
        yield from [bytes(keys)] if keys else []
