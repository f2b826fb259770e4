import bz2
import gzip
import lzma
import pickle
import shutil
from dataclasses import replace

import pytest

from tcpnc_udp.config import Emulation, load_config, parse_emulation
from tcpnc_udp.config.capacity import CapacityTrace
from tcpnc_udp.errors import ConfigError

EXPECTED = Emulation(trace=CapacityTrace([0, 4, 4, 10]))


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "my link.down").write_text("0\n4\n4\n10\n")
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", ["0\r\n4\r\n4\r\n10", "\n0\n\n 4\t\n4.0\n10\n\n", "# ms\r0\r4 # twice\r4\r10\r"])
def test_files_as_people_save_them(file, text, encoding):
    file.write_bytes(text.encode(encoding))
    assert parse_emulation(f"trace={file}, queue=100") == Emulation(trace=file) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        "s\n0\n0.004\n0.004\n0.01",
        "Time (us)\n0\n4000\n4000\n10000",
        "timestamp_ns\n0\n4e6\n4e6\n1e7",
        '"time",\n"0",\n"4",\n,\n"4",\n"10",',
    ],
)
def test_a_heading_may_name_the_unit(file, text, caplog):
    file.write_text(text)
    assert Emulation(trace=file) == EXPECTED
    assert not caplog.messages


MINUTE = range(0, 60_000, 4)  # at 3 Mbit/s


@pytest.mark.parametrize(
    ("written", "warnings"),
    [
        (str, []),
        (lambda time: time / 1000, ["seems to be in seconds, and is read so, as 3 Mbit/s"]),
        (lambda time: time + 3_600_000, ["starts at 3600000"]),
        (lambda time: time + 1_700_000_000_000, ["starts at 1700000000000"]),
        (lambda time: time / 1000 + 3600, ["in seconds", "starts at 3600"]),
        (lambda time: time / 1000 + 1_700_000_000, ["in seconds", "starts at 1700000000"]),
    ],
)
def test_seconds_and_another_clocks_times_are_read_rightly_and_not_in_silence(file, caplog, written, warnings):
    file.write_text("".join(f"{written(time)}\n" for time in MINUTE))
    assert list(Emulation(trace=file).trace) == pytest.approx(MINUTE, abs=1e-3)
    assert all(words in message for words, message in zip(warnings, caplog.messages, strict=True))


@pytest.mark.parametrize(
    ("times", "warning"),
    [
        ([1], None),
        ([200] * 10, None),
        ([0.5 * slot for slot in range(1, 5000)], None),
        ([0, 3_600_000, *[3_600_001] * 30_000], None),
        ([0.012 * slot for slot in range(1, 5001)], "as 1,000 Mbit/s; if its unit is another"),
        ([0.12 * slot for slot in range(1, 501)], "such as 's'"),
        ([second for second in range(1, 60) for _ in range(1000)], "such as 's'"),
        (range(0, 1_000_000, 1000), "such as 'us'"),
        (range(20_000, 60_000, 4), "carries nothing for its first 20 s"),
        ([3_600_000], "carries nothing"),
    ],
)
def test_what_can_be_milliseconds_stays_so_and_a_doubt_is_said(file, caplog, times, warning):
    file.write_text("\n".join(map(str, times)))
    assert list(Emulation(trace=file).trace) == list(times)
    assert [warning in message for message in caplog.messages] == ([True] if warning else [])


@pytest.mark.parametrize("compressor", [gzip, bz2, lzma])
def test_a_compressed_file_opens_unless_it_is_cut_short_or_too_large(file, compressor):
    packed = compressor.compress(file.read_text().encode("utf-16"))
    file.write_bytes(packed)
    assert Emulation(trace=file) == EXPECTED
    file.write_bytes(packed[:-9])
    with pytest.raises(ConfigError, match="cut short"):
        Emulation(trace=file)
    file.write_bytes(compressor.compress(b"1\n" * (1 << 17)) * 65)
    with pytest.raises(ConfigError, match="larger than 16 MiB"):
        Emulation(trace=file)


@pytest.mark.parametrize("kind", ["zip", "tar", "gztar"])
def test_an_archive_is_named(file, tmp_path, kind):
    archive = shutil.make_archive(tmp_path / "links", kind, tmp_path, file.name)
    with pytest.raises(ConfigError, match=f"{kind.removeprefix('gz')} archive; unpack it first"):
        Emulation(trace=archive)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("\ufeff\r\n\r\n", "is empty"),
        ("0\n0\n", "at least 1 ms"),
        ("5\n\n3\n", "line 3: time goes backwards, from 5 to 3"),
        *((f"1\n{word}\n", f"line 2: cannot read '{word}'") for word in ["x", "-2", "nan", "inf", "2 3", "2,5"]),
        ("1700000000000", "since the start"),
        ("0\n60000000\n120000000", "name it on the first line, such as 'us'"),
        ("minutes\n1\n", "line 1: cannot read 'minutes'"),
        ("1\nms\n", "line 2: cannot read 'ms'"),
    ],
)
def test_a_bad_file_is_explained(file, text, message):
    file.write_text(text)
    with pytest.raises(ConfigError, match=f"trace file .*my link.down.*{message}"):
        Emulation(trace=file)


@pytest.mark.parametrize(("trace", "message"), [("/dev/zero", "larger than 16 MiB"), ("/", "directory"), (5, "path")])
def test_what_is_no_trace_is_refused(trace, message):
    with pytest.raises(ConfigError, match=message):
        Emulation(trace=trace)


@pytest.mark.parametrize("text", ['emulate = "trace=my link.down"', '[emulate]\ntrace = "my link.down"'])
def test_a_trace_is_relative_to_the_config_file(file, text):
    (config := file.with_name("tcpnc.toml")).write_text(text)
    assert load_config(config).emulate == EXPECTED


def test_the_file_is_read_once(file):
    emulation = Emulation(trace=file)
    file.unlink()
    assert (emulation.trace.path, list(emulation.trace)) == (str(file), [0, 4, 4, 10])
    assert {replace(emulation), pickle.loads(pickle.dumps(emulation))} == {EXPECTED}


@pytest.mark.parametrize("times", [[-1, 5], [5, 4], [1, float("nan")], [float("inf")], [10**400], ["5"]])
def test_times_that_do_not_come_from_a_file_are_checked_too(times):
    with pytest.raises(ConfigError, match="must consist of times"):
        CapacityTrace(times)
