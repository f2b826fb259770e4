"""Text files, however an editor or a shell saved them, and whether or not they were compressed afterwards."""

import codecs
import contextlib
import importlib
import io
import os
import re
import zlib
from collections.abc import Iterator

from tcpnc_udp.errors import ConfigError

StrPath = str | os.PathLike[str]

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMPRESSORS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY&SY": "bz2", rb"\xfd7zXZ\x00": "lzma"}  # by their first bytes
_ARCHIVES = {rb"PK\x03\x04": "zip", rb"\x28\xb5\x2f\xfd": "zstd", rb"7z\xbc\xaf": "7z", rb"(?s).{257}ustar[\0 ]": "tar"}


def read_text(path: StrPath, label: str, max_mib: int = 1) -> str:
    """The file's text with plain newlines and no blanks round its lines. `label` names the file in errors.

    The limit on its size makes a device or a disk image, named by mistake, fail at once.
    """
    try:
        with open(os.path.expanduser(path), "rb") as file, decompressed(file) as plain:
            data = plain.read((max_mib << 20) + 1)
    except (OSError, ValueError) as error:
        raise ConfigError(f"cannot read {label}: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > max_mib << 20:
        raise ConfigError(f"{label} is larger than {max_mib} MiB; is it the right file?")
    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError:
        # Names and values are ASCII, so a wrong guess spoils only a comment, or a path that then is not found.
        text = data.decode("cp1252", "replace")
    return "\n".join(line.strip() for line in re.split(r"\r*\n|\r", visible(text)))


def visible(text: str) -> str:
    """Without the invisible characters that editors and web pages add."""
    return re.sub("[\ufeff\u200b]", "", text).replace("\u00a0", " ").rstrip("\x1a\0")


def encoding_of(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # These files begin with an ASCII character, so its zero byte gives unmarked UTF-16 away.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(head.find(0), "utf-8")


@contextlib.contextmanager
def decompressed(file: io.BufferedReader) -> Iterator[io.BufferedReader]:
    """The contents of a file that may be compressed. Every reason why they cannot be read is an OSError."""
    if (compressor := _kind(file, _COMPRESSORS)) is None:
        yield _unless_an_archive(file)
        return
    module = importlib.import_module(compressor)  # a Python may have been built without some of them
    damage = (EOFError, zlib.error, getattr(module, "LZMAError", EOFError))
    try:
        with io.BufferedReader(module.open(file)) as plain:
            yield _unless_an_archive(plain)
    except damage:
        raise OSError("it is compressed, and is damaged or cut short") from None


def _unless_an_archive(file: io.BufferedReader) -> io.BufferedReader:
    if archive := _kind(file, _ARCHIVES):
        raise OSError(f"it is a {archive} archive; unpack it first")
    return file


def _kind(file: io.BufferedReader, signatures: dict[bytes, str]) -> str | None:
    head = file.peek()
    return next((kind for signature, kind in signatures.items() if re.match(signature, head)), None)
