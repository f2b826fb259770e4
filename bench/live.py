"""The `live` workload: a video feed of UDP datagrams, each of which is of no use after its deadline."""

import contextlib
import math
import random
import struct
import threading
import time
from collections.abc import Iterator
from itertools import pairwise

from bench.contenders import start_hysteria, start_udp_tunnel
from bench.track import RECEIVER, Track
from bench.workloads import BYTES_IN_A_MBIT, Figures, percentiles, wire_bytes

NAMES = "udp srt srt-fec rist hysteria tunnel bonded"
DOOR, PORT, SINK = 9000, 9002, 9004  # the feed enters at the sender's DOOR, and leaves for the receiver's SINK
DATAGRAM_BYTES, FRAMES_A_SECOND = 1316, 30
GRACE_MS = 15  # for the programs' own work, since some hold every datagram until its deadline
WARM_UP = -1  # the number of the datagrams that go before the run

_NUMBER = struct.Struct("!i")
_FILLER = random.Random(0).randbytes(DATAGRAM_BYTES - _NUMBER.size)


class Feed:
    """Connects over a calm link. Every delivered datagram is compared with what was sent."""

    def __init__(self, track: Track, name: str) -> None:
        self._source, self._sink = track.udp_socket(track.a), track.udp_socket(track.b)
        self._sink.bind(("", SINK))
        self._sink.settimeout(0.1)
        self._door = (RECEIVER, SINK) if name == "udp" else ("127.0.0.1", DOOR)
        _start(track, name)
        heard, deadline = 0, time.monotonic() + 20
        while heard <= 15:
            if time.monotonic() > deadline:
                raise TimeoutError("no connection in 20 s")
            self.send(WARM_UP)
            heard += len(list(self.arrivals(0.1)))
        track.begin()

    def send(self, number: int) -> None:
        self._source.sendto(_NUMBER.pack(number) + _FILLER, self._door)

    def arrivals(self, seconds: float) -> Iterator[tuple[int, float]]:
        """Each datagram's number, and when it came."""
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            with contextlib.suppress(TimeoutError):
                data = self._sink.recv(65536)
                if data[_NUMBER.size :] != _FILLER:
                    raise ValueError("a datagram was changed")
                yield _NUMBER.unpack_from(data)[0], time.monotonic()


def _start(track: Track, name: str) -> None:
    latency, door, sink = round(track.profile.latency_ms), f"127.0.0.1:{DOOR}", f"127.0.0.1:{SINK}"
    if name in ("tunnel", "bonded"):
        start_udp_tunnel(track, DOOR, PORT, SINK, bonded=name == "bonded", flags=f"--latency {latency}ms")
    elif name in ("srt", "srt-fec"):
        fec = "&packetfilter=fec,cols:5,rows:3,arq:always" if name == "srt-fec" else ""
        options = f"latency={latency}{fec}"
        track.start(track.b, f"srt-live-transmit -q -ll fatal srt://:{PORT}?mode=listener&{options} udp://{sink}")
        track.start(track.a, f"srt-live-transmit -q -ll fatal udp://{door} srt://{RECEIVER}:{PORT}?{options}")
    elif name == "rist":
        options = f"buffer={latency}&reorder-buffer=5&rtt-min=5"
        track.start(track.b, f"ristreceiver -v -1 -i rist://@{RECEIVER}:{PORT}?{options} -o udp://{sink}")
        track.start(track.a, f"ristsender -v -1 -i udp://@{door} -o rist://{RECEIVER}:{PORT}?{options}")
    elif name == "hysteria":
        start_hysteria(track, DOOR, udp_to=SINK)
    elif name != "udp":
        raise SystemExit(f"unknown contender {name}; live has {NAMES}")


def live(track: Track, feed: Feed, seconds: float) -> Figures:
    """Each frame's datagrams leave together."""
    profile = track.profile
    each_frame = round(profile.live_mbit * BYTES_IN_A_MBIT / FRAMES_A_SECOND / DATAGRAM_BYTES)
    sent: list[float] = []

    def send() -> None:
        begin = time.monotonic()
        with contextlib.suppress(OSError):
            for frame in range(int(seconds * FRAMES_A_SECOND)):
                time.sleep(max(0, begin + frame / FRAMES_A_SECOND - time.monotonic()))
                for _ in range(each_frame):
                    sent.append(time.monotonic())
                    feed.send(len(sent) - 1)

    before, cpu = wire_bytes(track), track.cpu_seconds()
    threading.Thread(target=send, daemon=True).start()
    arrivals = [(number, at) for number, at in feed.arrivals(seconds + 2) if number != WARM_UP]
    wire, cores = wire_bytes(track) - before, (track.cpu_seconds() - cpu) / seconds
    first_arrival, counted = dict(reversed(arrivals)), range(len(sent) // 4, len(sent))
    delays_ms = [1000 * (first_arrival[number] - sent[number]) for number in counted if number in first_arrival]
    path_ms = min(link.rtt_ms for link in profile.links) * profile.hops / 2
    in_time = sum(delay <= path_ms + profile.latency_ms + GRACE_MS for delay in delays_ms)
    return {
        "missed": round(1 - in_time / len(counted), 4),
        **percentiles(delays_ms or [math.inf]),
        "disordered": sum(later <= earlier for (earlier, _), (later, _) in pairwise(arrivals)),
        "wire_per_byte": round(wire / (len(sent) * DATAGRAM_BYTES), 2),
        "cores": round(cores, 2),
    }
