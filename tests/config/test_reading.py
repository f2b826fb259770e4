import contextlib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcpnc_udp.config import Config, Emulation, PaperParameters, load_config, load_key, parse_emulation
from tcpnc_udp.config.keys import create_key_file
from tcpnc_udp.config.reading import load_over, read_setting
from tcpnc_udp.errors import ConfigError

CONFIGS = Path(__file__).parents[2] / "configs"
EVERYTHING = Emulation(
    loss=0.05, burst=4, delay=0.05, jitter=0.005, rate=10e6, queue=100, duplicate=0.01, corrupt=0.01, seed=1
)
KEY = bytes(range(32))
KEY_LINE = f"tcpnc-key-1:{KEY.hex()}"


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "file"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def test_a_whole_emulation_phrase():
    phrase = "loss=5%,burst=4,delay=50ms,jitter=5ms,rate=10mbit,queue=100,duplicate=1%,corrupt=1%,seed=1"
    assert parse_emulation(phrase) == EVERYTHING


@pytest.mark.parametrize(
    ("name", "spellings", "value"),
    [
        ("loss", ["5%", "5 %", "0.05", ".05", "5e-2", "5.0%", "5\u00a0%", "5 percent", "5\uff05"], 0.05),
        ("delay", ["50ms", "50 MS", "0.05s", "50000us", "50000\u00b5s", "50 msec"], 0.05),
        ("delay", ["0"], 0),
        ("rate", ["10mbit", "10Mbit", "10 mbps", "10 Mb/s", "10Mbit/s", "10000kbit", "1.25MB/s", "0.01 Gbps"], 10e6),
        (
            "outage",
            ["60s-120s", "60-120", "1-2min", "60 s - 2 min", "60..120", "60s to 120s", "60\u2013120s"],
            (60, 120),
        ),
        ("queue", ["1000", "1_000", "1e3", "1000.0"], 1000),
    ],
)
def test_values_as_people_type_them(name, spellings, value):
    for spelling in spellings:
        assert parse_emulation(f"{name}={spelling}") == Emulation(**{name: value}), spelling


@pytest.mark.parametrize("phrase", [" Loss = 5 % , delay = 1 s, ", "loss=5%;delay=1s", "loss=5% delay=1s"])
def test_separators_as_people_type_them(phrase):
    assert parse_emulation(phrase) == Emulation(loss=0.05, delay=1)


@pytest.mark.parametrize(
    ("phrase", "message"),
    [
        ("loss=5", "loss = '5'.*ambiguous.*5%"),
        ("loss=1", "loss = '1'.*ambiguous"),
        ("loss=0,5%", "loss = '0,5%'.*comma"),
        ("loss=120%", "loss must be.*100%"),
        ("loss=nan", "loss = 'nan'"),
        ("loss=", "loss = ''"),
        ("delay=50", "delay = '50'.*50ms or 50s"),
        ("delay=5m", "delay = '5m'.*units"),
        ("rate=10", "rate = '10'.*unit"),
        ("rate=10M", "rate = '10M'.*unit"),
        ("rate=10mb", "rate = '10mb'.*unit"),
        ("rate=10MBPS", "bits or bytes"),
        ("queue=1.000", "queue = '1.000'.*whole"),
        ("los=5%", "unknown setting 'los'; did you mean 'loss'"),
        ("latency=50ms", "'latency'; write 'delay', which is one way"),
        ("RTT=50ms", "'RTT'; write 'delay', which is one way.*delay=25ms"),
        ("bandwidth=1mbit", "did you mean 'rate'"),
        ("outage=5s", "outage = '5s'.*5s-8s"),
        ("outage=5s-", "outage = '5s-'.*5s-8s"),
        ("outage=8s-5s", "outage's end must be.*its start"),
        ("trace=", "trace = ''.*path"),
        ("trace=absent", "cannot read trace file absent: No such file"),
        ("trace=x,rate=1mbit", "only one"),
        ("via=wlan0,loss=1%", "emulate_via"),
        ("xyzzy=1", "unknown setting 'xyzzy'.*loss, burst"),
        ("loss=1%,LOSS=2%", "loss is given twice"),
        ("5%", "NAME=VALUE"),
    ],
)
def test_unclear_values_are_refused_by_name(phrase, message):
    with pytest.raises(ConfigError, match=message):
        parse_emulation(phrase)


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("redundancy", "Auto", None),
        ("redundancy", "1.25", 1.25),
        ("max_overhead", "10", 0.1),
        ("max_overhead", "0.5 %", 0.005),
        ("max_overhead", "0", 0),
        ("max_rate", "2MB/s", 16e6),
        ("max_rate", "None", None),
        ("idle_timeout", "90", 90),
        ("idle_timeout", "1.5 min", 90),
        ("max_window", "2 MiB", 2 << 20),
        ("max_window", "2M", 2 << 20),
        ("max_window", "2MB", 2_000_000),
        ("max_datagram", "1200 bytes", 1200),
    ],
)
def test_single_settings(name, text, value):
    assert read_setting(name, text) == value


def test_an_overhead_that_could_be_a_fraction_is_refused():
    with pytest.raises(ConfigError, match=r"0\.1% or 10%"):
        read_setting("max_overhead", "0.1")


@settings(derandomize=True, deadline=None)
@given(
    st.sampled_from(["loss", "delay", "rate", "queue", "burst", "outage"]), st.text("0123456789.,e-+_ %msbit/=\u0663")
)
def test_any_phrase_is_read_or_refused_cleanly(name, text):
    with contextlib.suppress(ConfigError):
        assert isinstance(parse_emulation(f"{name}={text}"), Emulation)


def test_the_examples_say_what_they_claim():
    assert {path.stem: load_config(path) for path in CONFIGS.glob("*.toml")} == {
        "default": Config(),
        "paper": Config(mode="paper", redundancy=1.25, paper=PaperParameters(alpha=28, beta=30, gamma=2, window=100)),
        "metered": Config(max_overhead=0.05, idle_timeout=600, connect_timeout=60),
        "lossy-link": Config(emulate=EVERYTHING),
    }


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", " \t\r\n", "\u00a0\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_files_as_people_save_them(saved, encoding, newline):
    def save(text):
        return saved(text.replace("\n", newline).encode(encoding))

    assert load_config(save('# café\nIdle-Timeout = 5\nemulate = "loss=5%"\n')) == Config(
        idle_timeout=5, emulate=Emulation(loss=0.05)
    )
    assert load_key(save(f"# café\n{KEY_LINE}\n\n")) == KEY


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("idle_timout = 5", "unknown setting 'idle_timout'; did you mean 'idle_timeout'"),
        ("[paper]\nalfa = 5", "did you mean 'alpha'"),
        ("[paper]\nmode = 'paper'", "belongs at the top"),
        ("loss = '5%'", r"belongs under \[emulate\]"),
        ("[emulate]\nloss = 5%", "line 2.*quotes"),
        ("paper = true", "must be a table"),
        ("redundancy = nan", "redundancy = nan"),
        ("redundancy = true", "redundancy = True"),
        ("redundancy = [1]", "single value"),
        ("key_file = 5", "path in quotes"),
        ("key_file = 'absent'", "cannot read key file .*absent: No such file"),
        ("version = 2\nnovelty = 1", "format version 2"),
    ],
)
def test_a_bad_config_file_is_explained(saved, text, message):
    with pytest.raises(ConfigError, match=f"config file .*file: .*{message}"):
        load_config(saved(text))


def test_a_file_overrides_only_the_defaults_that_it_names(saved):
    config = load_over(saved("idle_timeout = 60"), {"idle_timeout": 86400, "connect_timeout": 5})
    assert config == Config(idle_timeout=60, connect_timeout=5)


def test_an_endless_file_is_refused():
    with pytest.raises(ConfigError, match="larger than"):
        load_config("/dev/zero")


def test_the_key_file_is_relative_to_the_config_file(saved, tmp_path):
    create_key_file(tmp_path / "key")
    assert load_config(saved("key_file = 'key'")).key == load_key(tmp_path / "key")


def test_a_wrapped_key_is_read(saved):
    assert load_key(saved(f"{KEY_LINE[:40]}\n  {KEY_LINE[40:].upper()}")) == KEY


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no tcpnc key"),
        (KEY.hex(), "holds no tcpnc key"),
        (KEY_LINE[:-1], "damaged"),
        (f"{KEY_LINE}\n{KEY_LINE}", "damaged"),
        (KEY_LINE.replace("-1:", "-2:"), "format version 2"),
    ],
)
def test_a_bad_key_file_is_explained_and_not_quoted(saved, text, message):
    with pytest.raises(ConfigError, match=message) as caught:
        load_key(saved(text))
    assert KEY.hex()[:16] not in str(caught.value)


@pytest.mark.parametrize("text", [KEY_LINE, f"key = '{KEY_LINE}'", f"key_file = '{KEY_LINE}'", f"mode = '{KEY_LINE}'"])
def test_a_key_in_the_wrong_place_is_not_quoted(saved, text):
    with pytest.raises(ConfigError) as caught:
        load_config(saved(text))
    assert KEY.hex()[:16] not in str(caught.value)
