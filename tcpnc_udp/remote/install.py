"""`tcpnc ssh --install`: what the login runs in place of the far tcpnc, and what it is sent.

`COMMAND` finds a Python and has it read the `parcel()`, which holds install_far.py and a wheel. It then becomes the
tcpnc that was installed, with the rest of its input unread, so the session needs no second login.
"""

import base64
import json
import os
from pathlib import Path

from tcpnc_udp.remote import install_far
from tcpnc_udp.remote.install_wheel import wheel_of_this_version

_PYTHONS = "python3 python3.11 python3.12 python3.13 python3.14 python3.15 python"
# Unbuffered, so that it takes no more than its own line.
_LOADER = "import base64, io; exec(base64.b64decode(io.FileIO(0, closefd=False).readline()))"
# A Python that can make an environment is preferred. Any other gets as far as to say what it lacks.
# -P keeps the home directory off the module path. csh and fish would change a backslash, a newline or a "!".
_SCRIPT = f"""
found="there is no python3 on the PATH of the login";
for modules in venv,ensurepip sys; do
    for python in {_PYTHONS}; do
        version=$($python -V 2>&1 </dev/null) || continue;
        found="it has only $version";
        $python -P -c "import sys,$modules; sys.exit(sys.version_info < (3, 11))" >/dev/null 2>&1 </dev/null
            || continue;
        $python -P -c "{_LOADER}" || exit;
        exec "$HOME/{install_far.PLACE}/{install_far.CURRENT}/bin/tcpnc" "$@";
    done;
done;
echo "$found; install Python 3.11 or later there" >&2;
exit 1
"""
COMMAND = f"/bin/sh -c '{' '.join(_SCRIPT.split())}' sh"


def parcel() -> bytes:
    """Three parts: the installer in one line, a line that describes the wheel, and the wheel."""
    installer = base64.b64encode(Path(install_far.__file__).read_bytes())
    name, wheel = wheel_of_this_version()
    return b"\n".join([installer, json.dumps({"name": name, "size": len(wheel)}).encode(), wheel])


def progress(line: bytes) -> str | None:
    """What this line of the login's output has to tell the user, if it is the installer's."""
    _, mark, text = os.fsdecode(line).partition(install_far.NOTE)
    return text.strip() if mark else None
