"""Logs what changed between two samples: paths under -v, and the phase of congestion control under -vv."""

import logging
from collections.abc import Mapping

from tcpnc_udp.protocol.statistics import PathStatistics, Statistics

_logger = logging.getLogger(__name__)


def log_changes(before: Mapping[int, Statistics], now: Mapping[int, Statistics]) -> None:
    """Both give the live connections by their numbers."""
    for connection, statistics in now.items():
        earlier = before.get(connection)
        old = {(path.number, path.name): path for path in earlier.paths} if earlier else {}
        for path in statistics.paths:
            was = old.pop((path.number, path.name), None)
            if was is None and (earlier or len(statistics.paths) > 1):  # a lone first path is no news
                _logger.info("path added", extra=_naming(connection, path) | {"state": path.state})
            elif was and was.state != path.state:
                _logger.info(f"path {path.state}", extra=_naming(connection, path))
            if was is None or was.phase != path.phase:
                _logger.debug("phase", extra=_naming(connection, path) | _control(path))
        for path in old.values():
            _logger.info("path removed", extra=_naming(connection, path))


def _naming(connection: int, path: PathStatistics) -> dict[str, object]:
    return {"connection": connection, "path": path.number, "via": path.name}


def _control(path: PathStatistics) -> dict[str, object]:
    return {
        "phase": path.phase,
        "target_ms": round(path.target * 1e3, 1),
        "queue_ms": round(path.queue * 1e3, 1),
        "pacing_mbit": round(path.pacing_rate / 1e6, 3),
    }
