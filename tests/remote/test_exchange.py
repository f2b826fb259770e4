"""The start-up messages and the command's frames, which every later version must still understand."""

import json
from dataclasses import replace

import pytest

from tcpnc_udp import Config, ConfigError, Emulation, PaperParameters, ProtocolError
from tcpnc_udp.config.capacity import CapacityTrace
from tcpnc_udp.remote.messages import Offer, Request, start_line
from tcpnc_udp.remote.places import Forward, Place
from tcpnc_udp.remote.session import Session, Size, Terminal, Work
from tcpnc_udp.remote.streams import ERRORS, OUTPUT, Streams

REQUEST = Request(Config(idle_timeout=86400, emulate=Emulation(loss=0.1)), range(60000, 61001), b"tar x")
OFFER = Offer(60001, bytes(range(32)), "192.0.2.1")


def changed(**changes):
    return json.dumps(json.loads(REQUEST.encode()) | changes).encode()


def test_the_messages_byte_for_byte():
    assert start_line("tcpnc") == "echo tcpnc-ssh-begun && tcpnc ssh --far-end || echo tcpnc-ssh-failed"
    assert REQUEST.encode() == (
        b'{"version":1,"settings":{"idle_timeout":86400,"emulate":{"loss":0.1}},'
        b'"ports":[60000,61000],"command":"tar x","noisy_shell":false}\n'
    )
    line = f'tcpnc-ssh-offer {{"version":1,"port":60001,"key":"{OFFER.key.hex()}","address":"192.0.2.1"}}\n'.encode()
    assert OFFER.encode() == line
    assert Offer.decode(b"noise" + line) == OFFER
    assert "key" not in repr(OFFER)


def test_the_messages_of_version_2_byte_for_byte():
    forwards = Forward(Place(b"", 0), Place(b"::1", 80)), Forward(Place(b"/run/a"), None)
    session = Session(Work.COMMAND, "é".encode(), Terminal(b"xterm", Size(24, 80), {"ECHO": 1}), forwards, Place(b"/a"))
    request = Request(Config(), range(7, 8), None, session=session)
    assert request.encode() == (
        b'{"version":2,"settings":{},"ports":[7,7],"command":null,"noisy_shell":false,"session":{"work":"command",'
        b'"argument":"\\udcc3\\udca9","terminal":{"name":"xterm","size":[24,80,0,0],"modes":{"ECHO":1}},'
        b'"forwards":[[":0","::1:80"],["/run/a",null]],"agent":"/a"}}\n'
    )
    assert Request.decode(request.encode()) == request
    offer = replace(OFFER, version=2, forwards=(4000, "Permission denied"))
    assert offer.encode().endswith(b'"address":"192.0.2.1","forwards":[4000,"Permission denied"],"obstacle":null}\n')
    assert Offer.decode(offer.encode()) == offer


def test_a_released_near_end_writes_its_command_in_utf_8():
    assert Request.decode(changed(command="é \udcff")).command == b"\xc3\xa9 \xff"


@pytest.mark.parametrize("emulate", [None, Emulation(), Emulation(trace=CapacityTrace([1, 1, 5]), outage=(1, 2))])
def test_all_settings_travel_but_those_of_this_machine(emulate):
    shared = Config(
        relay="relay:9",
        relay_key=bytes(32),
        mode="paper",
        redundancy=1.5,
        max_rate=1e6,
        emulate=emulate,
        paper=PaperParameters(window=7),
    )
    local = replace(
        shared, key=bytes(32), via=["lo"], backup=["wwan0"], latency=1, emulate_via={"lo": Emulation(loss=1)}
    )
    request = Request(shared, range(7, 8), b"echo \xff \xc3\xa9\n", noisy_shell=True)
    assert Request.decode(replace(request, config=local).encode()) == request


def test_a_newer_client_is_understood_unless_it_needs_a_new_setting():
    assert Request.decode(changed(version=2, novelty=True)) == REQUEST
    with pytest.raises(ConfigError, match="no setting 'novelty'"):
        Request.decode(changed(settings={"emulate": {"novelty": 1}}))


@pytest.mark.parametrize(
    "line",
    [
        *(b"", b"[]", b"\xff", changed(version=0), changed(ports=[2, 1]), changed(command=1), changed(settings=None)),
        *(b"[" * 5000, changed(command="\0"), changed(version=2, session={"work": "none"})),
    ],
)
def test_a_damaged_request(line):
    with pytest.raises(ProtocolError):
        Request.decode(line)


@pytest.mark.parametrize(
    ("old", "new"), [(b":1,", b":3,"), (b"60001", b"true"), (b"60001", b"0"), (b"1e1f", b""), (b"}", b"")]
)
def test_a_damaged_offer(old, new):
    with pytest.raises(ProtocolError):
        Offer.decode(OFFER.encode().replace(old, new))


class Wire(bytearray):
    aborted = False
    write = bytearray.extend

    def is_closing(self):
        return self.aborted

    def abort(self):
        self.aborted = True


def frame(kind, stream, value, data=b""):
    return bytes([kind]) + stream.to_bytes(8) + value.to_bytes(4) + data


@pytest.fixture
def near():
    streams = Streams(Config(), near=True)
    streams.connection_made(Wire())
    return streams


async def test_the_frames_byte_for_byte_and_what_arrived_before_a_failure(near):
    near.open()
    assert near.transport == frame(1, 1, 256 << 10) + frame(1, 2, 256 << 10)
    near.data_received(frame(3, 1, 2, b"hi") + frame(4, 1, 0) + frame(3, 2, 3, b"cut") + frame(4, 3, 7))
    near.connection_lost(TimeoutError())
    delivered = []

    async def write(chunks):
        delivered.extend(chunks)

    await near.receive(OUTPUT, write)
    with pytest.raises(TimeoutError):
        await near.receive(ERRORS, write)
    assert (delivered, await near.status()) == ([b"hi", b"cut"], 7)


@pytest.mark.parametrize(
    "data",
    [
        pytest.param(frame(3, 1, 1 << 20, bytes(1 << 20)), id="beyond its credit"),
        pytest.param(frame(4, 1, 0) + frame(3, 1, 1, b"x"), id="after its end"),
        pytest.param(frame(3, 0, 1, b"x"), id="the wrong way"),
        pytest.param(frame(4, 3, 256), id="a status that would wrap to success"),
    ],
)
async def test_a_forbidden_frame_resets_the_connection(near, data):
    near.data_received(data)
    with pytest.raises(ProtocolError):
        await near.status()
    assert near.transport.aborted
