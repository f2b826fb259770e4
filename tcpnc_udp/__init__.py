"""Network-coded streams and datagrams over UDP."""

from importlib import import_module
from typing import TYPE_CHECKING

from tcpnc_udp.config import Config, Emulation, PaperParameters, load_config, load_key, parse_emulation
from tcpnc_udp.errors import ConfigError, ProtocolError

__version__ = "0.3.0"

__all__ = [
    "Config",
    "ConfigError",
    "Emulation",
    "PaperParameters",
    "ProtocolError",
    "Server",
    "Statistics",
    "__version__",
    "create_connection",
    "create_datagram_endpoint",
    "create_server",
    "load_config",
    "load_key",
    "open_connection",
    "parse_emulation",
    "start_server",
]

if TYPE_CHECKING:
    from tcpnc_udp.aio.api import create_connection, create_server, open_connection, start_server
    from tcpnc_udp.aio.datagrams import create_datagram_endpoint
    from tcpnc_udp.aio.server import Server
    from tcpnc_udp.protocol.statistics import Statistics
else:
    # These load on first use, so that a command that opens no socket does not wait for asyncio and the ciphers.
    _MODULES = {
        "Server": "aio.server",
        "Statistics": "protocol.statistics",
        "create_datagram_endpoint": "aio.datagrams",
    }

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f"{__name__}.{_MODULES.get(name, 'aio.api')}"), name)
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
