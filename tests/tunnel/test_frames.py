import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.tunnel.frames import HEADER, Frame, FrameReader, Kind

# The example in docs/tunnel.md.
GOLDEN = bytes.fromhex(
    "01 0000000000000001 00040000"
    "02 0000000000000001 00008000"
    "03 0000000000000001 00000002 6869"
    "04 0000000000000001 00000000"
    "05 0000000000000001 00000000"
)
FRAMES = [
    Frame(Kind.OPEN, 1, 262144),
    Frame(Kind.CREDIT, 1, 32768),
    Frame(Kind.DATA, 1, 2, b"hi"),
    Frame(Kind.END, 1),
    Frame(Kind.RESET, 1),
]


def test_golden_frames():
    assert list(FrameReader().feed(GOLDEN)) == FRAMES
    assert b"".join(HEADER.pack(*frame[:3]) + frame.data for frame in FRAMES) == GOLDEN


@settings(derandomize=True, deadline=None)
@given(st.lists(st.integers(0, len(GOLDEN))))
def test_the_stream_may_be_cut_anywhere(cuts):
    reader, cuts = FrameReader(), sorted(cuts)
    pieces = [GOLDEN[start:end] for start, end in zip([0, *cuts], [*cuts, len(GOLDEN)], strict=True)]
    frames = [frame for piece in pieces for frame in reader.feed(piece)]
    assert frames[:2] + frames[-2:] == FRAMES[:2] + FRAMES[-2:]
    assert b"".join(frame.data for frame in frames[2:-2]) == b"hi"


@pytest.mark.parametrize("kind", [0, 6, 255])
def test_an_unknown_kind_is_refused(kind):
    with pytest.raises(ProtocolError, match="unknown"):
        list(FrameReader().feed(HEADER.pack(kind, 1, 0)))
