import importlib.util
import shlex
import socket
import stat
import sys

import pytest

from tcpnc_udp import __version__
from tcpnc_udp.aio import server
from tcpnc_udp.cli.arguments.addresses import Address, joined_address, listening_address, remote_address
from tcpnc_udp.cli.arguments.options import take_config
from tcpnc_udp.cli.display import units
from tcpnc_udp.cli.exchanges import duplex
from tcpnc_udp.cli.failures import Failure
from tcpnc_udp.cli.root import COMMANDS
from tcpnc_udp.coding import kernel
from tcpnc_udp.config import Config, Emulation, load_key


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "expected a command"),
        ("snd localhost 1 file", "did you mean 'send'"),
        ("-v send localhost 1", "options go after the command"),
        ("localhost", "expected HOST PORT"),
        ("localhost 0", "not a port from 1"),
        ("localhost 65536", "not a port"),
        ("-k localhost 1", "-k needs -l"),
        ("-zl 0", "-z and -l"),
        ("-46 localhost 1", "-4 and -6"),
        ("-w soon localhost 1", "cannot read 'soon'"),
        ("-w -1 localhost 1", "not from"),
        ("-n localhost 1", "-n forbids"),
        ("-lnp 0 -s localhost", "-n forbids"),
        ("receive 9000 -o x", "did you mean 'recv'"),
        ("help sned", "did you mean 'send'"),
        ("::1:9000", "brackets"),
        ("send file localhost 9000", "with the file last"),
        ("send file localhost:9000", "with the file last"),
        ("send localhost 1 one two", "tar c"),
        ("send --connect-timeout 0 localhost 1", "connect_timeout"),
        ("send --max-rate 5 localhost 1", "with its unit"),
        ("recv ./out.bin 9000", "-o ./out.bin"),
        ("recv localhost:9000 out.bin", "-o out.bin"),
        ("recv --resume 127.0.0.1 0", "--resume needs -o"),
        ("recv --resume -o /dev/null 127.0.0.1 0", "regular file"),
        ("recv --resume -o copy --trace copy.tcpnc-partial 127.0.0.1 0", "named twice"),
        ("forward 2222:localhost:22 localhost 1", "give 2222 here, and 'serve --to localhost:22' there"),
        ("forward [::1]:2222:[::1]:22 localhost 1", "give [::1]:2222 here"),
        ("forward localhost 1", "expected LOCALPORT HOST PORT"),
        ("forward -L 2222:localhost:22 localhost 1", "serve --to"),
        ("send file me@localhost:dir/", "rsync -e 'tcpnc ssh' file me@localhost:dir/"),
        ("send --resume localhost 1 file", "belongs to recv"),
        ("send --bwlimit 100 localhost 1", "--max-rate"),
        ("send -w 1 localhost 1", "--connect-timeout"),
        ("-l 0 -o file", "tcpnc recv PORT -o FILE"),
        ("-lu 0", "always uses UDP"),
        ("recv -lp 0", "always listens"),
        ("perf -s", "perf -l PORT"),
        ("-l --via lo 0", "the end that connects"),
        ("perf -l --backup lo 0", "the end that connects"),
        ("recv --via lo 0", "the end that connects"),
        ("serve --backup lo 0 --to 1", "the end that connects"),
        ("-l -p 1 localhost 2", "expected [HOST] PORT"),
        ("send localhost:1:2 file", "not a host name"),
        ("send a..b 1", "not a host name"),
        ("send localhost", "PORT"),
        ("send --redundancy 0.5 localhost 1", "from 1 to 10"),
        ("send --emulate los=5% localhost 1", "did you mean 'loss'"),
        ("send --idle-timeout nan localhost 1", "idle_timeout"),
        ("send --max-overhead 0.1 localhost 1", "ambiguous"),
        ("send --mode fast localhost 1", "adaptive"),
        ("send --emulat loss=5% localhost 1", "--emulate"),
        ("send --config absent localhost 1", "config file absent"),
        ("send --key-file tcpnc-key-1:abcdef localhost 1", "tcpnc-key-1:(hidden)"),
        ("send --trace file localhost 1 file", "named twice"),
        ("recv", "expected [HOST] PORT"),
        ("recv 9000 copy.iso", "-o copy.iso"),
        ("lab", "fairness, redundancy"),
        ("recv --stats - 0", "standard output"),
        ("recv --stats copy -o ./copy 0", "named twice"),
        ("serve 0 --to localhost:1", "--no-key"),
        ("serve 0 --to ::1:22 --no-key", "brackets"),
        ("perf -l -R 0", "the end that connects"),
        ("perf --once localhost 1", "--once needs -l"),
        ("plot trace -o picture.doc", ".png"),
    ],
)
def test_a_usage_error_is_one_line_and_status_2(in_process, line, cause):
    status, output, errors = in_process(*line.split())
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert errors.startswith("tcpnc: ")
    assert cause in errors


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_has_examples(in_process, command):
    status, output, _ = in_process(*command.split(), "-h")
    assert status == 0
    assert output.startswith(f"Usage: tcpnc {command}")
    assert "Example" in output
    assert in_process("help", *command.split()) == (0, output, "")


def test_version_names_the_kernel_and_imports_nothing_slow(tcpnc):
    process = tcpnc("--version", env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert process.succeeds().decode() == f"tcpnc {__version__} (GF(256) kernel: {kernel.NAME})\n"
    imported = {line.rpartition("|")[2].strip() for line in process.lines()}
    assert "click" in imported
    assert not imported & {"asyncio", "cryptography", "galois", "matplotlib", "rich", "structlog"}


def test_an_unknown_kernel_is_one_line(tcpnc):
    tcpnc("--version", env={"TCPNC_KERNEL": "abacus"}).fails("TCPNC_KERNEL")


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("se", ["plain,send", "plain,serve"]),
        ("help rec", ["plain,recv"]),
        ("--ver", ["plain,--verbose", "plain,--version"]),
        ("recv --ou", ["plain,--output"]),
        ("send --mode p", ["plain,paper"]),
        ("send host 1 fi", ["file,fi"]),
    ],
)
def test_completion(in_process, monkeypatch, typed, offered):
    monkeypatch.setenv("_TCPNC_COMPLETE", "bash_complete")
    monkeypatch.setenv("COMP_WORDS", f"tcpnc {typed}")
    monkeypatch.setenv("COMP_CWORD", str(len(typed.split())))
    assert in_process()[1].split() == offered


def test_keygen_writes_a_private_key_and_never_overwrites(in_process, tmp_path):
    assert in_process("keygen", "one") == in_process("keygen", "two") == (0, "", "")
    key = load_key("one")
    assert key != load_key("two")
    assert stat.S_IMODE((tmp_path / "one").stat().st_mode) == 0o600
    assert in_process("keygen", "one") == (1, "", "tcpnc: one exists already, and keygen never overwrites\n")
    assert load_key("one") == key


def test_a_trace_does_not_overwrite_the_key_that_a_config_file_names(in_process, tmp_path, key):
    before = load_key("key")
    (tmp_path / "config").write_text('key_file = "key"')
    status, _, errors = in_process("recv", "--config", "config", "--trace", "key", "127.0.0.1", 0)
    assert (status, load_key("key")) == (2, before)
    assert "is a key file" in errors


def test_flags_override_the_config_file(tmp_path):
    (tmp_path / "config").write_text("mode = 'paper'\nredundancy = 2\nidle_timeout = 5\nemulate = 'burst=2'")
    given = dict.fromkeys(["mode", "idle_timeout", "key_file"])
    given |= {
        "config": tmp_path / "config",
        "redundancy": "auto",
        "max_overhead": "5",
        "emulate": ("loss=1%", "seed=2"),
        "max_rate": "1mbit",
        "via": ("one,two", "three"),
        "backup": ("two",),
    }
    assert take_config(given) == Config(
        mode="paper",
        idle_timeout=5,
        max_overhead=0.05,
        emulate=Emulation(loss=0.01, seed=2),
        max_rate=1e6,
        via=("one", "three"),
        backup=("two",),
    )


def test_a_missing_extra_names_a_command_that_needs_no_index_entry_of_ours(in_process, monkeypatch):
    find_spec = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None if name == "matplotlib" else find_spec(name))
    status, _, errors = in_process("plot", "trace", "-o", "picture.png")
    words = shlex.split(errors.partition("run: ")[2])
    assert status == 1
    assert sys.executable in words
    assert words[-1].startswith("matplotlib")


def test_a_mistyped_command_that_looks_like_a_host(in_process, monkeypatch):
    def unresolvable(*_):
        raise Failure("cannot connect") from socket.gaierror()

    monkeypatch.setattr(duplex, "dial", unresolvable)
    assert in_process("recieve", 9000) == (1, "", "tcpnc: cannot connect; did you mean the command 'recv'?\n")


def test_a_file_that_looks_like_the_host_to_listen_on(in_process, monkeypatch):
    async def unresolvable(*_, **__):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr(server, "listen", unresolvable)
    assert "give '-o out.bin'" in in_process("recv", "out.bin", 9000)[2]


@pytest.mark.parametrize(
    ("line", "seconds"),
    [("help 9", 15), ("-w 0 help:9", 15), ("-w 3 help 9", 3), ("-w 3 --connect-timeout 7 help 9", 7)],
)
def test_how_long_netcat_tries_to_connect(in_process, monkeypatch, line, seconds):
    dialled = []
    monkeypatch.setattr(duplex, "dial", lambda flags, address, *_: dialled.append((address, flags.config)))
    assert in_process(*line.split())[0] == 0
    assert dialled == [(("help", 9), Config(connect_timeout=seconds))]


def test_addresses():
    assert remote_address(["far:9"]) == remote_address(["far", "9"]) == Address("far", 9)
    assert remote_address(["[::1]:9"]) == remote_address(["::1", "9"]) == Address("::1", 9)
    assert listening_address(["[::1]:9"]) == Address("::1", 9)
    assert listening_address([":9"]) == Address("", 9)
    assert listening_address(["[::1]", "9"]) == Address("::1", 9)
    assert listening_address(["0"]) == Address("", 0)
    assert joined_address("[::1]:22") == Address("::1", 22)
    assert joined_address("22") == Address("localhost", 22)
    assert str(Address("::1", 22)) == "[::1]:22"


def test_units():
    assert [units.size(count) for count in (0, 999, 1000, 999_999, 12_345_678)] == [
        *("0 B", "999 B", "1.00 kB", "1.00 MB", "12.3 MB")
    ]
    assert [units.clock(seconds) for seconds in (59.6, 3725)] == ["1:00", "1:02:05"]


@pytest.mark.parametrize(
    ("flags", "warned"), [("", True), ("--via wlan1", True), ("--via wlan0", False), ("--via auto", False)]
)
def test_an_emulation_for_a_link_that_is_not_used_gets_a_warning(in_process, monkeypatch, caplog, flags, warned):
    monkeypatch.setattr(duplex, "dial", lambda *_: None)
    assert in_process("--emulate", "via=wlan0,loss=5%", *flags.split(), "localhost", 1)[0] == 0
    assert ("via=wlan0, but" in caplog.text) == warned
