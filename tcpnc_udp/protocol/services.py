"""Which command is at each end, so that two that cannot work together find out in the handshake."""

from collections.abc import Mapping

from tcpnc_udp.wire.handshake import OPTION_DATAGRAMS, OPTION_SERVICE, OPTION_TUNNEL

# These clients speak to one kind of server only. All others send a plain stream.
_NEEDS = {"perf": "perf", "forward": "serve", "ssh": "ssh", "relay": "relay"}
_TAKE_NO_PLAIN_STREAM = ("perf", "ssh")
_MAX_NAME = 16
SERVE_UDP = "serveUDP"  # a released client prints this, and only if it is letters and digits

Options = Mapping[int, bytes]


def introduce(name: str) -> dict[int, bytes]:
    """The handshake option of the command with that name."""
    return {OPTION_SERVICE: name.encode("ascii")}


def mismatch(client: Options, server: Options) -> str | None:
    """Why the two cannot work together, in words for the client. An end with no name is given its chance."""
    dialling, listening = _name(client), _name(server)
    if listening == "relay" and dialling != "relay":
        return "what listens there is `tcpnc relay`; name it with --relay"
    if OPTION_DATAGRAMS in server:  # it resets any other client, which tells a released one more than a refusal would
        return None
    if OPTION_DATAGRAMS in client:
        return _takes_no_datagrams(listening)
    if OPTION_TUNNEL in client and listening == SERVE_UDP:
        return "what listens there is `tcpnc serve --udp`; give --udp at both ends, or at neither"
    if OPTION_TUNNEL in client and OPTION_TUNNEL not in server:
        return f"what listens there is {f'{_command(listening)}, ' if listening else ''}not `tcpnc serve`"
    if not (dialling and listening):
        return None
    if (needed := _NEEDS.get(dialling)) and needed != listening:
        return f"what listens there is {_command(listening)}, not {_command(needed)}"
    if not needed and listening in _TAKE_NO_PLAIN_STREAM:
        return f"what listens there is {_command(listening)}, which takes no plain stream"
    return None


def _takes_no_datagrams(listening: str | None) -> str:
    if listening == "serve":
        return "`tcpnc serve` runs there without --udp, or is of a release that carries no datagrams"
    return f"what listens there {f'is {_command(listening)}, which ' if listening else ''}takes no datagrams"


def _name(options: Options) -> str | None:
    name = options.get(OPTION_SERVICE, b"")
    return name.decode() if name.isalnum() and len(name) <= _MAX_NAME else None  # it will be printed


def _command(name: str) -> str:
    return {"netcat": "`tcpnc -l`", "perf": "`tcpnc perf -l`", SERVE_UDP: "`tcpnc serve --udp`"}.get(
        name, f"`tcpnc {name}`"
    )
