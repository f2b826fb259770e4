"""Figures for people to read."""


def _scaled(value: float, unit: str) -> str:
    for prefix in ("", "k", "M", "G", "T"):
        if value < 999.5 or prefix == "T":
            break
        value /= 1000
    decimals = 0 if value >= 99.95 or not prefix else 1 if value >= 9.995 else 2
    return f"{value:.{decimals}f} {prefix}{unit}"


def size(count: float) -> str:
    return _scaled(count, "B")


def rate(bits_a_second: float) -> str:
    return _scaled(bits_a_second, "bit/s")


def milliseconds(seconds: float) -> str:
    return f"{seconds * 1000:.{1 if seconds < 0.00995 else 0}f} ms"


def clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}" if minutes >= 60 else f"{minutes}:{seconds:02}"
