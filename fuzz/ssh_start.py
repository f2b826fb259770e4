"""The start-up messages of `tcpnc ssh`, with any value in any place.

Each is refused with one of our own errors, or is fit for use and means the same when written again.
"""

import json
from collections.abc import Iterator
from dataclasses import fields
from typing import Any

from fuzz.tape import Tape
from tcpnc_udp.config import Config, Emulation, PaperParameters
from tcpnc_udp.config.capacity import CapacityTrace
from tcpnc_udp.emulation.link import Link
from tcpnc_udp.errors import ConfigError, ProtocolError
from tcpnc_udp.remote.messages import OFFER, Offer, Request

KEY = bytes(range(32))
LINK = Emulation(loss=0.1, trace=CapacityTrace([4, 4, 10]), outage=(5, 8))
REQUEST = Request(Config(max_rate=1e6, emulate=LINK, paper=PaperParameters(alpha=1)), range(60000, 60010), "ls")
NAMES = [field.name for kind in (Config, Emulation, PaperParameters, Request, Offer) for field in fields(kind)]
NUMBERS = ["0", "1", "2", "-1", "0.5", "60000.0", "65536", "1e308", "NaN", "Infinity", "9" * 400]
TEXTS = ['""', '"x"', '"1"', '"paper"', r'"\u0000"', r'"\ud800"', r'"\udc80"', f'"{KEY.hex()}"']
OTHERS = ["null", "true", "[]", "[1]", "[2,1]", "[1,NaN]", "[[]]", '["x","y"]', "{}", '{"x":{}}', "[" * 5000]
VALUES = NUMBERS + TEXTS + OTHERS


def places(value: Any) -> Iterator[tuple[Any, Any]]:
    """Each container within `value`, with each of its keys."""
    if isinstance(value, dict | list):
        for key in list(value) if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


def edited(line: bytes, tape: Tape) -> bytes:
    message, marks = json.loads(line), [f"@{number}@" for number in range(tape.pick((1, 1, 2, 3)))]
    for mark in marks:
        container, key = tape.pick(list(places(message)))
        match tape.byte() % 8:
            case 0:
                del container[key]
            case 1 | 2 | 3 if isinstance(container, dict):
                container[tape.pick(NAMES)] = mark
            case _:
                container[key] = mark
    text = json.dumps(message)
    for mark in marks:
        text = text.replace(f'"{mark}"', tape.pick(VALUES))
    at = tape.byte()
    return text.encode() if tape.byte() < 230 else text.encode()[:at] + tape.blob()


def request(tape: Tape) -> None:
    try:
        read = Request.decode(edited(REQUEST.encode(), tape))
    except (ProtocolError, ConfigError):
        return
    assert 0 < read.ports[0] <= read.ports[-1] < 65536
    assert Request.decode(read.encode()).encode() == read.encode()
    if read.config.emulate:
        assert all(arrival >= 1 for arrival, _ in Link(read.config.emulate).send(b"datagram", 1))


def offer(tape: Tape) -> None:
    mark, _, line = Offer(60001, KEY, "192.0.2.7").encode().partition(b" ")
    assert mark.decode() == OFFER
    try:
        read = Offer.decode(mark + b" " + edited(line, tape))
    except ProtocolError as error:
        assert KEY.hex() not in str(error)
        return
    assert isinstance(read.port, int) and 0 < read.port < 65536 and len(read.key) == len(KEY)
    assert Offer.decode(read.encode()) == read


def check(data: bytes) -> None:
    tape = Tape(data)
    tape.pick((request, request, request, offer))(tape)
