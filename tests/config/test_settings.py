import math

import pytest

from tcpnc_udp.config import Config, Emulation, PaperParameters
from tcpnc_udp.errors import ConfigError

LIMITS = [
    (Config, "max_datagram", 548, 1472),
    (Config, "redundancy", 1, 10),
    (Config, "max_overhead", 0, 9),
    (Config, "max_window", 64 << 10, 1 << 30),
    (PaperParameters, "window", 1, 1024),
    (Emulation, "loss", 0, 1),
    (Emulation, "duplicate", 0, 1),
    (Emulation, "corrupt", 0, 1),
]
NUMBERS = [(kind, name) for kind, name, *_ in LIMITS] + [
    *((Config, name) for name in ("max_rate", "idle_timeout", "connect_timeout", "max_connections")),
    *((PaperParameters, name) for name in ("alpha", "beta", "gamma")),
    *((Emulation, name) for name in ("burst", "delay", "jitter", "rate", "queue", "seed", "outage")),
]


@pytest.mark.parametrize(("kind", "name", "least", "most"), LIMITS)
def test_limits_are_inclusive(kind, name, least, most):
    for value in (least, most):
        assert getattr(kind(**{name: value}), name) == value
    for value in (least - 1, most + 1):
        with pytest.raises(ConfigError, match=f"{name} must be .* from {least} to {most}"):
            kind(**{name: value})


@pytest.mark.parametrize(("kind", "name"), NUMBERS)
def test_what_is_not_a_usable_number_is_refused_by_name(kind, name):
    for value in (math.nan, math.inf, -math.inf, -1, True, "5", [1], 1j):
        with pytest.raises(ConfigError, match=name):
            kind(**{name: value})


@pytest.mark.parametrize(
    "settings",
    [{"mode": "fast"}, {"emulate": "loss=5%"}, {"paper": None}, {"max_datagram": 1200.5}, {"idle_timeout": 0}],
)
def test_other_bad_settings_are_named(settings):
    with pytest.raises(ConfigError, match=next(iter(settings))):
        Config(**settings)


def test_beta_is_not_below_alpha():
    with pytest.raises(ConfigError, match=r"paper\.beta .* \(paper\.alpha\)"):
        PaperParameters(alpha=31)


@pytest.mark.parametrize("key", [b"secret", b"secret" * 6, "secret" * 5 + "xx"])
def test_a_bad_key_is_refused_without_being_quoted(key):
    with pytest.raises(ConfigError, match="32 random bytes") as caught:
        Config(key=key)
    assert "secret" not in str(caught.value)


def test_repr_leaves_the_key_out():
    assert "kkk" not in repr(Config(key=b"k" * 32))
