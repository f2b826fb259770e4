from dataclasses import replace

import pytest

from tcpnc_udp.cli.arguments.options import take_config
from tcpnc_udp.config import Config, Emulation, load_config
from tcpnc_udp.config.keys import create_key_file
from tcpnc_udp.config.reading import read_emulations, read_setting
from tcpnc_udp.config.settings import emulation_for
from tcpnc_udp.errors import ConfigError

LOSSY, SLOW = Emulation(loss=0.05), Emulation(rate=5e6)


@pytest.mark.parametrize(
    ("spellings", "value"),
    [
        (["wlan0,wwan0", " wlan0 , wwan0,", ["wlan0", "wwan0"], ("wlan0,wwan0", "wlan0")], ("wlan0", "wwan0")),
        (["auto", "Auto", ["auto"]], "auto"),
        (["", "none", []], ()),
        (["[2001:DB8:0::1],::ffff:192.0.2.7,fe80::1%eth0"], ("2001:db8::1", "192.0.2.7", "fe80::1%eth0")),
    ],
)
def test_via_has_one_form(spellings, value):
    for spelling in spellings:
        assert Config(via=spelling).via == replace(Config(via=spelling)).via == value
    assert read_setting("via", spellings[0]) == value


def test_a_backup_is_not_also_an_active_path():
    config = Config(via="wlan0,wwan0", backup="wwan0")
    assert (config.via, config.backup) == (("wlan0",), ("wwan0",))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"via": "auto,wlan0"}, "'auto' beside"),
        ({"via": "wlan0 wwan0"}, "commas"),
        ({"via": "192.0.2.0/24"}, "cannot read via"),
        ({"via": "a\0"}, "cannot read via"),
        ({"via": 5}, "via must be"),
        ({"backup": [b"wwan0"]}, "backup must be"),
        ({"backup": "auto"}, "cannot be 'auto'"),
        ({"via": "wwan0", "backup": "wwan0"}, "also a backup"),
        ({"emulate_via": [LOSSY]}, "emulate_via must be"),
        ({"emulate_via": {"wlan0": "loss=5%"}}, r"emulate_via\['wlan0'\] must be"),
    ],
)
def test_bad_paths_are_explained(settings, message):
    with pytest.raises(ConfigError, match=message):
        Config(**settings)


def test_a_path_has_its_own_emulation_or_the_common_one():
    config = Config(**read_emulations(["delay=0", "via=127.0.0.2,rate=5mbit", "loss=5%", "queue=100 via=127.0.0.2"]))
    assert emulation_for(config, "127.0.0.2") == emulation_for(config, None, "::ffff:127.0.0.2") == SLOW
    assert emulation_for(config, "wlan0", "127.0.0.3") == emulation_for(config) == LOSSY
    assert config in {replace(config)}


@pytest.mark.parametrize(
    "emulate",
    [
        'emulate = ["loss=5%", "via=b,rate=5mbit"]',
        '[[emulate]]\nloss = "5%"\n[[emulate]]\nvia = "b"\nrate = "5mbit"',
    ],
)
def test_paths_in_a_config_file(tmp_path, emulate):
    (path := tmp_path / "tcpnc.toml").write_text(f'via = ["a", "b"]\nbackup = "c"\n{emulate}')
    assert load_config(path) == Config(via=("a", "b"), backup=("c",), emulate=LOSSY, emulate_via={"b": SLOW})


def load(tmp_path, text):
    (path := tmp_path / "tcpnc.toml").write_text(text)
    return load_config(path)


@pytest.mark.parametrize(
    "caps",
    ['["10mbit", "wwan0=2mbit", "192.0.2.7 = 1MB/s"]', '"10mbit,wwan0=2mbit,192.0.2.7=8mbit"'],
)
def test_exclusions_and_caps_in_a_config_file(tmp_path, caps):
    config = load(tmp_path, f'exclude = ["docker0", "tun*"]\nmax_rate = {caps}')
    assert config == Config(exclude="docker0,tun*", max_rate=1e7, max_rate_via={"wwan0": 2e6, "192.0.2.7": 8e6})


def test_a_flag_changes_one_cap_and_leaves_the_files_others(tmp_path):
    load(tmp_path, 'max_rate = ["9mbit", "a=1mbit", "b=2mbit", "c=3mbit"]')
    config = take_config({"config": tmp_path / "tcpnc.toml", "emulate": (), "max_rate": ("a=none", "b=5mbit")})
    assert (config.max_rate, config.max_rate_via) == (9e6, {"b": 5e6, "c": 3e6})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('max_rate = "wwan0=2"', "max_rate of wwan0 .* with its unit"),
        ('max_rate = "wwan0=1,5mbit"', "comma in a number"),
        ('max_rate = "wwan0=1kbit"', "at least 8000"),
        ('max_rate = "=1mbit"', "names such as wlan0"),
        ('max_rate = "tun*=1mbit"', "name of an interface"),
        ('[max_rate_via]\nwwan0 = "1mbit"', "goes in max_rate"),
        ('exclude = "auto"', "cannot be 'auto'"),
    ],
)
def test_bad_caps_and_exclusions_are_explained(tmp_path, text, message):
    with pytest.raises(ConfigError, match=message):
        load(tmp_path, text)


@pytest.mark.parametrize("line", ["key_file = {}", "relay_key_file = {}", "[emulate]\ntrace = {}"])
@pytest.mark.parametrize(
    ("path", "advice"),
    [
        (r'"C:\Users\me\my.key"', "put it in single quotes"),
        (r'"keys\my.key"', "put it in single quotes"),
        (r'"keys\tcpnc.key"', "put it in single quotes"),  # valid TOML, with a tab
        (r'"\temp\new.key"', "put it in single quotes"),
        (r'"keys\"', "put it in single quotes"),
        (r"keys\my.key", "in single straight quotes"),
        (r"'keys\my.key'", "write / between directories"),
        (r'"keys\\my.key"', "write / between directories"),
    ],
)
def test_backslashes_in_a_path_get_advice_that_helps(tmp_path, line, path, advice):
    with pytest.raises(ConfigError, match=advice):
        load(tmp_path, line.format(path) + "\n")


def test_a_file_whose_name_has_a_backslash_is_read(tmp_path):
    create_key_file(tmp_path / r"my\tcpnc.key")
    assert load(tmp_path, r"key_file = 'my\tcpnc.key'").key
