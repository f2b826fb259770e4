"""A Bonded pair that carries a tunnel's streams, and checks the promise for each of them."""

from tcpnc_udp.wire.handshake import OPTION_TUNNEL
from tests.protocol.bonded import Bonded, RejoiningClient
from tests.protocol.pair import ADAPTIVE, Server


class Half:
    """One end's application on one stream."""

    def __init__(self, end, stream):
        self.end, self.stream = end, stream
        self.written, self.received = bytearray(), 0
        self.reading = True
        self.ended = self.was_reset = self.aborted = self.saw_eof = False
        self.error = None
        stream.owner = self

    @property
    def peer(self):
        return self.end.peer.halves.get(self.stream.number)

    @property
    def has_all(self):
        return self.received == len(self.peer.written)

    def write(self, size):
        if not (self.ended or self.was_reset):
            self.written += (data := self.end.pair.random.randbytes(size))
            self.stream.write(data)
        self.end.wake()

    def write_eof(self):
        self.ended |= not self.was_reset
        self.stream.write_eof()
        self.end.wake()

    def reset(self, reason=None):
        self.was_reset = True
        self.stream.reset(reason)
        self.end.wake()

    def abort(self):
        self.was_reset = self.aborted = True
        self.stream.abort()
        self.end.wake()

    def resume(self):
        self.reading = True
        self.read()
        self.end.wake()

    def read(self):
        stream = self.stream
        if not self.reading or self.was_reset:
            return
        if data := stream.read(self.end.pair.now):
            assert data == self.peer.written[self.received : self.received + len(data)], "not a prefix"
            self.received += len(data)
        if stream.at_eof:
            assert self.peer.ended and self.has_all, "EOF before the whole stream"
            self.saw_eof = True
        self.error = stream.error
        if self.error and self.peer and not (self.peer.aborted or self.peer.stream.peer_reset):
            assert self.peer.was_reset and self.has_all, "a reset overtook what was written before it"


class Streaming:
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.halves = {}

    def _read(self):
        for stream in self.connection.streams.take_news():
            if stream.owner is None:
                self.halves[stream.number] = Half(self, stream)
            stream.owner.read()
        self.saw_eof = self.connection.at_eof


class Tunnelled(Bonded):
    client_kind = type("StreamingClient", (Streaming, RejoiningClient), {})
    server_kind = type("StreamingServer", (Streaming, Server), {})

    def __init__(self, client=ADAPTIVE, server=None, *, versions=(2, 2), **options):
        super().__init__(client, server, options=[{OPTION_TUNNEL: bytes([version])} for version in versions], **options)

    def open(self):
        stream = self.client.connection.streams.open()
        half = self.client.halves[stream.number] = Half(self.client, stream)
        self.client.wake()
        return half

    def open_answered(self):
        half = self.open()
        assert self.run(30, lambda: half.stream.answered)
        return half
