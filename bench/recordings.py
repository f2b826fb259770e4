"""The files that recorded links replay. They are other people's measurements, kept in a folder outside the project."""

import random
from pathlib import Path

CONTENTION = "contention"  # made up here, so it needs no file
_SLOTS_FOR_A_MBIT = 125_000 / 1500


def absent(names: set[str], folder: Path | None) -> list[str]:
    return sorted(name for name in names - {CONTENTION} if not (folder and (folder / name).is_file()))


def playable(name: str, folder: Path | None, scratch: Path) -> Path:
    """The recording as link.c reads it. A `.rates` file has Mbit/s for each second, which are spread evenly."""
    if name == CONTENTION:
        times = _contention()
    elif folder is None:
        raise FileNotFoundError(name)
    elif name.endswith(".rates"):
        counts = [round(float(mbit) * _SLOTS_FOR_A_MBIT) for mbit in (folder / name).read_text().split()]
        times = [1000 * (second + (n + 1) / count) for second, count in enumerate(counts) for n in range(count)]
    else:
        return folder / name
    (made := scratch / Path(name).name).write_text("".join(f"{time:.3f}\n" for time in times))
    return made


def _contention() -> list[float]:
    """Busy Wi-Fi: bunches of up to 32 packets after a random wait, and a 120 ms channel scan every 10 s."""
    draw, now = random.Random(1), 0.0
    times: list[float] = []
    while now < 60_000:
        now += 2 + draw.expovariate(1 / 6)
        if now % 10_000 > 120:
            times += [now] * 32
    return times
