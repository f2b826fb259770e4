"""Quantities as people type them. Each reader gives base units, or a ValueError that says what to write."""

import re
import unicodedata
from decimal import Decimal

_QUANTITY = re.compile(r"([+-]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?)\s*([^\d.,]*)")
_RATE_UNIT = re.compile(r"([kmg]|kilo|mega|giga)?(?:(bit|byte)s?(?:/s|/sec|ps)?|(b)(?:/s|/sec|ps))", re.IGNORECASE)
_SIZE_UNIT = re.compile(r"([kmg]?)(i?)(b|bytes?)?")
_POWERS = {"": 0, "k": 1, "m": 2, "g": 3}
_PERCENT = ("%", "percent", "pct")
_SECONDS = {
    **dict.fromkeys(("us", "μs", "usec", "microsecond", "microseconds"), Decimal("0.000001")),
    **dict.fromkeys(("ms", "msec", "msecs", "millisecond", "milliseconds"), Decimal("0.001")),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), Decimal(1)),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), Decimal(60)),
    **dict.fromkeys(("h", "hr", "hour", "hours"), Decimal(3600)),
    **dict.fromkeys(("d", "day", "days"), Decimal(86400)),
}


def _split(text: str, advice: str) -> tuple[Decimal, str]:
    """The number and the unit after it."""
    text = unicodedata.normalize("NFKC", text).strip()
    if re.search(r"\d,\d", text):
        raise ValueError("a comma in a number is ambiguous; use a decimal point and no thousands separator")
    if not (match := _QUANTITY.fullmatch(text)):
        raise ValueError(advice)
    return Decimal(match[1]), match[2].replace(" ", "")


def number(text: str) -> float:
    advice = "write a plain number, such as 1.25"
    value, unit = _split(text, advice)
    if unit:
        raise ValueError(advice)
    return float(value)


def whole_number(text: str) -> int:
    advice = "write a whole number, such as 100"
    value, unit = _split(text, advice)
    # 1.000 is a thousand in much of the world.
    if unit or value != int(value) or re.search(r"\.\d{3}", text):
        raise ValueError(advice)
    return int(value)


def share(text: str) -> float:
    """A percentage, or a bare fraction below 1."""
    advice = "write a percentage such as 5%, or a fraction such as 0.05"
    value, unit = _split(text, advice)
    if unit.lower() in _PERCENT:
        return float(value / 100)
    if unit:
        raise ValueError(advice)
    if value >= 1:
        raise ValueError(f"it is ambiguous; write {value}% for a percentage, or a fraction below 1")
    return float(value)


def percentage(text: str) -> float:
    """A percentage whose sign may be left out, unless it could then be a fraction."""
    advice = "write a percentage, such as 10%"
    value, unit = _split(text, advice)
    if unit and unit.lower() not in _PERCENT:
        raise ValueError(advice)
    if not unit and 0 < value <= 1:
        raise ValueError(f"it is ambiguous; write {value}% or {float(value * 100):g}%")
    return float(value / 100)


def seconds(text: str) -> float:
    """A time whose bare number means seconds."""
    advice = "write a time with one of the units ms, s, min, h or d"
    value, unit = _split(text, advice)
    if (scale := _SECONDS.get(unit.lower() or "s")) is None:
        raise ValueError(advice)
    return float(value * scale)


def delay(text: str) -> float:
    """A time that needs its unit, since delays are as often given in milliseconds as in seconds."""
    value, unit = _split(text, "write a time, such as 50ms")
    if value and not unit:
        raise ValueError(f"it is ambiguous; write {value}ms or {value}s")
    return seconds(text)


def span(text: str) -> tuple[float, float]:
    """FROM-UNTIL in seconds. A bare FROM has UNTIL's unit, as in 1-2min."""
    ends = re.split(r"\s*(?:[-\u2013]|\.\.|\bto\b)\s*", text.strip())
    if len(ends) != 2 or not all(ends):
        raise ValueError("write when it starts and when it ends, such as 5s-8s")
    (start, unit), (_, last_unit) = (_split(end, "write two times, such as 5s-8s") for end in ends)
    return seconds(f"{start}{unit or last_unit}"), seconds(ends[1])


def bit_rate(text: str) -> float:
    advice = "write a rate with its unit, such as 500kbit, 10mbit or 2MB/s"
    value, unit = _split(text, advice)
    if not (match := _RATE_UNIT.fullmatch(unit)):
        raise ValueError(advice)
    prefix, word, letter = match.groups("")
    if letter and unit.isupper():
        raise ValueError("in capitals it could be bits or bytes; write mbit or MB/s, for example")
    bits = 8 if letter == "B" or word.lower() == "byte" else 1
    return float(value * bits * 1000 ** _POWERS[prefix[:1].lower()])


def file_name(text: str) -> str:
    if not (name := text.strip()):
        raise ValueError("write the path of a file")
    return name


def size(text: str) -> int:
    """Bytes. As for dd, MB is a million while M and MiB are 2**20."""
    advice = "write a size, such as 1200, 500kB or 64MiB"
    value, unit = _split(text, advice)
    if not (match := _SIZE_UNIT.fullmatch(unit.lower())):
        raise ValueError(advice)
    prefix, binary, byte = match.groups("")
    if not prefix:
        return whole_number(str(value))
    return int(value * (1000 if byte and not binary else 1024) ** _POWERS[prefix])
