import pickle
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
    ("text", "message"),
    [
        ("", "is empty"),
        ("\ufeff\r\n\r\n", "is empty"),
        ("0\n0\n", "at least 1 ms"),
        ("5\n\n3\n", "line 3: time goes backwards, from 5 to 3 ms"),
        *((f"1\n{word}\n", f"line 2: cannot read '{word}'") for word in ["x", "-2", "nan", "inf", "2 3", "2,5"]),
        ("1700000000000", "since the start"),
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
