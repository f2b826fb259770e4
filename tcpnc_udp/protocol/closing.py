"""How a connection ends.

    state     event                                            next state  sends
    OPEN      our stream is acknowledged, and the peer's is    CLOSING     CLOSE, repeatedly
              whole or no longer wanted
    OPEN      CLOSE has arrived; it counts as the last ACK     FINISHED    CLOSED
    CLOSING   CLOSE arrives                                    FINISHED    CLOSED
    CLOSING   CLOSED or RESET arrives, or the tries run out    FINISHED
    OPEN      RESET arrives                                    FINISHED
    OPEN      abort(), a timeout, or a protocol violation      FINISHED    RESET

Invariant: a connection that finishes without `error` had all its bytes acknowledged, or was aborted by its owner.
"""

import math
from enum import Enum, auto

from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.protocol.path.paths import Paths
from tcpnc_udp.protocol.stream.receiver import Receiver
from tcpnc_udp.protocol.stream.sender import Sender
from tcpnc_udp.wire.frames import CLOSE, LOW_32, Kind, Reason, expand, reset_error, unpack

TRIES = 16
PAUSE = (0.01, 0.2)  # seconds between tries: from the path's timeout upwards, within these bounds
BACKOFF = 1.5
COPIES = {Kind.CLOSE: 2, Kind.CLOSED: 4, Kind.RESET: 8}  # a last word may get no second chance


class State(Enum):
    OPEN = auto()
    CLOSING = auto()
    FINISHED = auto()


class Closing:
    def __init__(self, sender: Sender, receiver: Receiver, paths: Paths, idle_timeout: float) -> None:
        self.state = State.OPEN
        self.error: OSError | None = None
        self.frames: list[bytes] = []  # to be sent
        self._sender, self._receiver, self._paths, self._idle_timeout = sender, receiver, paths, idle_timeout
        self.peer_closed = False
        self._reason = b""
        self._tries = 0
        self._try_at = -math.inf
        self._give_up_at = math.inf

    def abort(self, reason: Reason | None) -> None:
        self._reason = bytes([reason] if reason and self.state is State.OPEN else [])
        self._finish(None, Kind.RESET if self.state is State.OPEN else Kind.CLOSE)

    def fail(self, error: OSError) -> None:
        self._finish(error, Kind.RESET)

    def on_frame(self, frame: bytes, now: float) -> None:
        """Take in CLOSE, CLOSED or RESET."""
        if frame[0] == Kind.CLOSE:
            decoded = expand(unpack(CLOSE, frame)[1], self._sender.encoder.first)
            self._sender.acknowledge(decoded, decoded, now)
            self.peer_closed = True
            self._answer_close()
        elif frame[0] == Kind.RESET:
            self.on_peer_gone(reset_error(int.from_bytes(frame[1:2])))
        elif self._done:
            self._finish(None)

    def on_peer_gone(self, error: OSError) -> None:
        self._finish(None if self._done else error)

    def heard(self) -> None:
        """The peer is still there and has not had our CLOSE, so the tries so far do not count."""
        self._tries = min(self._tries, 1)

    def poll(self, now: float) -> None:
        if self.state is State.OPEN and self.peer_closed:
            self._answer_close()
        elif self.state is State.OPEN and self._done:
            self.state, self._give_up_at = State.CLOSING, now + self._idle_timeout
        if self.state is State.CLOSING and now >= self._try_at:
            self._try_close(now)

    def deadline(self) -> float:
        if self.state is State.CLOSING:
            return self._try_at
        return -math.inf if self.peer_closed or self._done else math.inf

    @property
    def _done(self) -> bool:
        return self._sender.complete and self._receiver.satisfied

    def _answer_close(self) -> None:
        sender, receiver = self._sender, self._receiver
        if not receiver.satisfied:
            if receiver.decoder.has_work:
                return  # all is seen, and decoding it takes more turns of the event loop
            raise ProtocolError("the peer closed the connection before its stream was whole")
        unheard = sender.unacknowledged > 0
        self._finish(
            BrokenPipeError("the peer closed before it had received everything") if unheard else None, Kind.CLOSED
        )

    def _try_close(self, now: float) -> None:
        if self._tries == TRIES or now >= self._give_up_at:
            self._finish(None)
            return
        self._try_at = now + min(max(self._paths.usable[0].rtt.timeout, PAUSE[0]) * BACKOFF**self._tries, PAUSE[1])
        self._tries += 1
        self._say(Kind.CLOSE)

    def _finish(self, error: OSError | None, last_word: Kind | None = None) -> None:
        if self.state is not State.FINISHED:
            self.state, self.error = State.FINISHED, error
            self._sender.source.clear()
            if last_word:
                self._say(last_word)

    def _say(self, kind: Kind) -> None:
        frame = CLOSE.pack(kind, self._receiver.decoder.decoded & LOW_32) if kind is Kind.CLOSE else bytes([kind])
        self.frames += [frame + self._reason] * COPIES[kind]
