"""Finding the far tcpnc. A login for a command reads no profile, so its PATH often lacks where installers put it."""

_PLACES = (
    '"$HOME/.local/share/tcpnc/current/bin/tcpnc"',  # by --install, which is used when the one on the PATH is too old
    "tcpnc",
    *(f'"${variable}/tcpnc"' for variable in ("PIPX_BIN_DIR", "UV_TOOL_BIN_DIR", "XDG_BIN_HOME")),
    '"$PYTHONUSERBASE/bin/tcpnc"',
    '"$HOME/.local/bin/tcpnc"',
    *(f'"$HOME/{tools}/tcpnc-udp/bin/tcpnc"' for tools in (".local/share/pipx/venvs", ".local/share/uv/tools")),
    '"$HOME"/Library/Python/*/bin/tcpnc',
    "/usr/local/bin/tcpnc",
    "/opt/homebrew/bin/tcpnc",
)
# sh, csh and fish pass it on alike, since it has no single quote, backslash, newline or "!".
COMMAND = (
    f"/bin/sh -c 'for place in {' '.join(_PLACES)}; "
    'do found=$(command -v "$place") && test -x "$found" && exec "$found" "$@"; done; '
    "echo tcpnc was not found >&2; exit 127' sh"
)
