"""Noticing that a file changed while it was being read."""

import os

from tcpnc_udp.cli.display import logs, units


def check_for_changes(descriptor: int, name: str, before: os.stat_result) -> None:
    """Call at the end of a regular file. Raises OSError if that end is not the one that the file had.

    Files in /proc and /sys have sizes unrelated to their contents, so only a change of size is evidence.
    """
    now, position = os.fstat(descriptor), os.lseek(descriptor, 0, os.SEEK_CUR)
    written = now.st_mtime_ns != before.st_mtime_ns and now.st_blocks > 0
    shrank = now.st_size != before.st_size and now.st_size < max(before.st_size, position)
    if shrank or (written and position < before.st_size):  # the second: it has been filled again since
        raise OSError(f"it was truncated while being read, from {units.size(max(before.st_size, position))}")
    if now.st_size > before.st_size:
        logs.warning(f"{name} grew while being read; unless it was only appended to, the copy may mix old and new")
    elif written:
        logs.warning(f"{name} changed while being read, so the copy may mix old and new")
