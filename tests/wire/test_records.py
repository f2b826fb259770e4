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


@pytest.mark.parametrize("version", [OrderedRecords, LinkedRecords])
@settings(derandomize=True, deadline=None)
@given(st.permutations(RECORDS), st.integers(15, 80))
def test_records_share_a_packet_for_as_long_as_there_is_room(version, each, payload_size):
    records, count = version(), 1
    [symbol] = records.write(each[0], 3, payload_size)
    while count < len(each) and records.room(symbol, payload_size) >= len(each[count].data):
        symbol, count = records.join(symbol, each[count]), count + 1
    assert int.from_bytes(symbol[:2]) == len(symbol) - 2 <= payload_size
    assert count == len(each) or len(records.join(symbol, each[count])) - 2 > payload_size
    assert list(version().read([symbol])) == each[:count]


@pytest.mark.parametrize("tail", ["06 00000002 00000003 6869", "03 00000002 00000002 6869", "04 00000002 0000"])
def test_a_joined_record_must_be_whole_and_give_its_length(tail):
    [symbol] = LinkedRecords().write(Record(Kind.END, 1), 0, 500)
    with pytest.raises(ProtocolError, match="truncated"):
        list(LinkedRecords().read([symbol + bytes.fromhex(tail)]))


@pytest.mark.parametrize("kind", [0, 7, 255])
@pytest.mark.parametrize("version", [OrderedRecords, LinkedRecords])
def test_an_unknown_kind_is_refused(version, kind):
    with pytest.raises(ProtocolError, match="unknown"):
        list(version().read(version().write(Record(kind, 1), 0, 500)))


@pytest.mark.parametrize("size", range(3, 13))
def test_a_short_record_is_refused(size):
    with pytest.raises(ProtocolError, match="truncated"):
        list(LinkedRecords().read([LinkedRecords().write(Record(Kind.END, 1), 0, 500)[0][:size]]))
