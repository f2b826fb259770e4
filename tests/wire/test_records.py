import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.wire.records import Kind, LinkedRecords, OrderedRecords, Record

GOLDEN = bytes.fromhex(
    "01 0000000000000001 00040000"
    "02 0000000000000001 00008000"
    "03 0000000000000001 00000002 6869"
    "04 0000000000000001 00000000"
    "05 0000000000000001 00000000"
)
RECORDS = [
    Record(Kind.OPEN, 1, 262144),
    Record(Kind.CREDIT, 1, 32768),
    Record(Kind.DATA, 1, data=b"hi"),
    Record(Kind.END, 1),
    Record(Kind.RESET, 1),
]


def test_the_records_of_version_1_are_as_released():
    assert list(OrderedRecords().feed(GOLDEN)) == RECORDS
    assert b"".join(map(OrderedRecords.encode, RECORDS)) == GOLDEN


@settings(derandomize=True, deadline=None)
@given(st.lists(st.integers(0, len(GOLDEN))))
def test_version_1_may_be_cut_anywhere(cuts):
    reader, cuts = OrderedRecords(), sorted(cuts)
    pieces = [GOLDEN[start:end] for start, end in zip([0, *cuts], [*cuts, len(GOLDEN)], strict=True)]
    records = [record for piece in pieces for record in reader.feed(piece)]
    assert records[:2] + records[-2:] == RECORDS[:2] + RECORDS[-2:]
    assert b"".join(record.data for record in records[2:-2]) == b"hi"


@pytest.mark.parametrize("version", [OrderedRecords, LinkedRecords])
@settings(derandomize=True, deadline=None)
@given(st.binary(min_size=1, max_size=100), st.integers(14, 40))
def test_data_fills_the_fewest_packets_and_comes_back_whole(version, data, payload_size):
    records = version()
    symbols = records.write(Record(Kind.DATA, 7, data=data), 3, payload_size)
    assert records.capacity(len(symbols) - 1, payload_size) < len(data) <= records.capacity(len(symbols), payload_size)
    assert all(int.from_bytes(symbol[:2]) == len(symbol) - 2 <= payload_size for symbol in symbols)
    assert list(version().read(symbols)) == [Record(Kind.DATA, 7, data=data)]


def test_each_packet_of_a_record_is_linked_to_the_one_before():
    symbols = LinkedRecords().write(Record(Kind.DATA, 7, data=bytes(50)), 300, 27)
    assert [int.from_bytes(symbol[2:4]) for symbol in symbols] == [300, 1, 1]


def test_a_link_beyond_any_window_is_none():
    assert LinkedRecords().write(Record(Kind.END, 7), 65_536, 500)[0][2:4] == bytes(2)


@pytest.mark.parametrize("kind", [0, 6, 255])
@pytest.mark.parametrize("version", [OrderedRecords, LinkedRecords])
def test_an_unknown_kind_is_refused(version, kind):
    with pytest.raises(ProtocolError, match="unknown"):
        list(version().read(version().write(Record(kind, 1), 0, 500)))


@pytest.mark.parametrize("size", range(3, 13))
def test_a_short_record_is_refused(size):
    with pytest.raises(ProtocolError, match="truncated"):
        list(LinkedRecords().read([LinkedRecords().write(Record(Kind.END, 1), 0, 500)[0][:size]]))
