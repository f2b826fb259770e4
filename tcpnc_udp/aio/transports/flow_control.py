"""The write-buffer limits of an asyncio transport, which asyncio implements only in a private class."""

import asyncio
import sys
from typing import TYPE_CHECKING, Any

# `loop.sendfile` insists on two private names. Nothing else depends on them, so they may be missing.
if TYPE_CHECKING:
    _Base = asyncio.Transport
else:
    _Base = getattr(asyncio.transports, "_FlowControlMixin", asyncio.Transport)
_SENDFILE_MODES: Any = getattr(sys.modules.get("asyncio.constants"), "_SendfileMode", None)


class FlowControl(_Base):
    """Keeps the limits, and sees to it that `pause_writing` and `resume_writing` are called in turn."""

    if _Base is not asyncio.Transport and hasattr(_SENDFILE_MODES, "FALLBACK"):
        _sendfile_compatible = _SENDFILE_MODES.FALLBACK

    def __init__(self, high: int, low: int) -> None:
        asyncio.Transport.__init__(self)
        self._protocol: Any = asyncio.Protocol()
        self._limits = low, high
        self._loop = asyncio.get_running_loop()  # `loop.sendfile` reads this and the next by name
        self._protocol_paused = False

    def get_protocol(self) -> asyncio.BaseProtocol:
        protocol: asyncio.BaseProtocol = self._protocol
        return protocol

    def set_protocol(self, protocol: asyncio.BaseProtocol) -> None:
        self._protocol = protocol

    def get_write_buffer_limits(self) -> tuple[int, int]:
        return self._limits

    def set_write_buffer_limits(self, high: int | None = None, low: int | None = None) -> None:
        if high is None:
            high = 64 << 10 if low is None else 4 * low
        if low is None:
            low = high // 4
        if not 0 <= low <= high:
            raise ValueError(f"the limits must be 0 <= low <= high, not low={low!r} and high={high!r}")
        self._limits = low, high
        self._pause_if_full()

    def _pause_if_full(self) -> None:
        if not self._protocol_paused and self.get_write_buffer_size() > self._limits[1]:
            self._protocol_paused = True
            self._tell("pause_writing")

    def _resume(self) -> None:
        self._protocol_paused = False
        self._tell("resume_writing")

    def _tell(self, callback: str) -> None:
        try:
            getattr(self._protocol, callback)()
        except Exception as error:
            self._report(error, f"protocol.{callback}() failed")

    def _report(self, error: Exception, message: str) -> None:
        self._loop.call_exception_handler(
            {"message": message, "exception": error, "transport": self, "protocol": self._protocol}
        )
