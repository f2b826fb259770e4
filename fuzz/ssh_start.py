"""The start-up messages of `tcpnc ssh`, with any value in any place.

Each is refused with one of our own errors, or is fit for use and means the same when written again.
"""

import copy
import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields
from typing import Any

from fuzz.tape import Tape
from tcpnc_udp.config import Config, Emulation, PaperParameters
from tcpnc_udp.emulation.link import Link
from tcpnc_udp.errors import ConfigError, ProtocolError
from tcpnc_udp.remote.channels import decode_message, printable
from tcpnc_udp.remote.messages import OFFER, Offer, Request

KEY = bytes(range(32))
LINK = {"loss": 0.1, "trace": [4, 4, 10], "outage": [5, 8]}
SETTINGS = {"max_rate": 1e6, "emulate": LINK, "paper": {"alpha": 1}}
TERMINAL = {"name": "xterm", "size": [24, 80, 0, 0], "modes": {"ECHO": 1, "VINTR": 3}}
FORWARDS = [["localhost:8080", "example:80"], ["/run/socket", None]]
SESSION = {"work": "command", "argument": "ls", "terminal": TERMINAL, "forwards": FORWARDS, "agent": "/run/agent"}
REQUEST = {"version": 1, "settings": SETTINGS, "ports": [60000, 60010], "command": "ls", "noisy_shell": False}
OFFER_FIELDS = {"version": 1, "port": 60001, "key": KEY.hex(), "address": "192.0.2.7"}
REQUESTS = [REQUEST, REQUEST | {"version": 2, "session": SESSION}]
OFFERS = [OFFER_FIELDS, OFFER_FIELDS | {"version": 2, "forwards": [8080, "refused"]}]
NAMES = [field.name for kind in (Config, Emulation, PaperParameters, Request, Offer) for field in fields(kind)]
NUMBERS = ["0", "1", "2", "-1", "0.5", "60000.0", "65536", "1e308", "NaN", "Infinity", "9" * 400]
TEXTS = [
    '""',
    '"x"',
    '"1"',
    '"paper"',
    '"x:0"',
    '"[::1]:22"',
    '"/"',
    r'"\u0000"',
    r'"\ud800"',
    r'"\udc80"',
    f'"{KEY.hex()}"',
]
OTHERS = ["null", "true", "[]", "[1]", "[2,1]", "[1,NaN]", "[[]]", '["x","y"]', "{}", '{"x":{}}', "[" * 5000]
VALUES = NUMBERS + TEXTS + OTHERS


def places(value: Any) -> Iterator[tuple[Any, Any]]:
    """Each container within `value`, with each of its keys."""
    if isinstance(value, dict | list):
        for key in list(value) if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


def edited(original: object, tape: Tape) -> bytes:
    message, marks = copy.deepcopy(original), [f"@{number}@" for number in range(tape.pick((1, 1, 2, 3)))]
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
        read = Request.decode(edited(tape.pick(REQUESTS), tape))
    except (ProtocolError, ConfigError):
        return
    assert 0 < read.ports[0] <= read.ports[-1] < 65536
    assert Request.decode(read.encode()).encode() == read.encode()
    if read.config.emulate:
        assert all(arrival >= 1 for arrival, _ in Link(read.config.emulate).send(b"datagram", 1))


def offer(tape: Tape) -> None:
    try:
        read = Offer.decode(f"{OFFER} ".encode() + edited(tape.pick(OFFERS), tape))
    except ProtocolError as error:
        assert KEY.hex() not in str(error)
        return
    assert read.port is None or (type(read.port) is int and 0 < read.port < 65536)
    assert len(read.key) == len(KEY)
    assert Offer.decode(read.encode()) == read


def control_message(tape: Tape) -> None:
    with suppress(ProtocolError):
        message = decode_message(edited({"status": 0, "error": "text", "size": [24, 80, 0, 0]}, tape))
        assert printable(message.get("error")).isprintable()  # it goes to the user's terminal


def check(data: bytes) -> None:
    tape = Tape(data)
    tape.pick((request, request, request, offer, control_message))(tape)
