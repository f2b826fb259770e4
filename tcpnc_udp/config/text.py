"""Small text files, however an editor or a shell saved them."""

import codecs
import os
import re

from tcpnc_udp.errors import ConfigError

StrPath = str | os.PathLike[str]

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: StrPath, label: str, max_mib: int = 1) -> str:
    """The file's text with plain newlines and no blanks round its lines. `label` names the file in errors.

    The limit on its size makes a device or a disk image, named by mistake, fail at once.
    """
    try:
        with open(os.path.expanduser(path), "rb") as file:
            data = file.read((max_mib << 20) + 1)
    except (OSError, ValueError) as error:
        raise ConfigError(f"cannot read {label}: {getattr(error, 'strerror', error)}") from None
    if len(data) > max_mib << 20:
        raise ConfigError(f"{label} is larger than {max_mib} MiB; is it the right file?")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        # Names and values are ASCII, so a wrong guess spoils only a comment, or a path that then is not found.
        text = data.decode("cp1252", "replace")
    text = re.sub("[\ufeff\u200b]", "", text).replace("\u00a0", " ").rstrip("\x1a\0")
    return "\n".join(line.strip() for line in re.split(r"\r*\n|\r", text))


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # These files begin with an ASCII character, so its zero byte gives unmarked UTF-16 away.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(data.find(0), "utf-8")
