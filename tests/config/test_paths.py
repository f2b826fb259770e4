from dataclasses import replace

import pytest

from tcpnc_udp.config import Config, Emulation, load_config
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
