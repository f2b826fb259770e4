"""Resident memory of `tcpnc send` and `tcpnc recv` on the racetrack."""

import contextlib
import re
import time
from pathlib import Path

from bench.flows import Flow, establish, reads
from bench.profiles import PROFILES
from bench.race import clean_up_on_sigterm
from bench.track import Track


def megabytes(pid: int, field: str = "VmRSS") -> float:
    match = re.search(rf"{field}:\s+(\d+) kB", Path(f"/proc/{pid}/status").read_text())
    assert match
    return int(match[1]) * 1024 / 1e6


def report(moment: str, flow: Flow) -> None:
    ends = {"send": flow.sender.pid, "recv": flow.receiver.pid}
    sizes = (f"{name} {megabytes(pid):.0f} MB (peak {megabytes(pid, 'VmHWM'):.0f})" for name, pid in ends.items())
    print(f"{moment}:", ", ".join(sizes), flush=True)


def flooded(stack: contextlib.ExitStack, name: str) -> Flow:
    (flow,) = establish(Track(stack, PROFILES[name], 1), ["tcpnc"])
    flow.flood()
    return flow


def main() -> None:
    clean_up_on_sigterm()
    with contextlib.ExitStack() as stack:
        flow = flooded(stack, "longhaul")
        list(reads([flow], 15))
        report("longhaul, after 15 s", flow)
        for seconds in (5, 10, 15):
            time.sleep(5)
            report(f"  the reader stalled for {seconds} s", flow)
    with contextlib.ExitStack() as stack:
        flow = flooded(stack, "direct")
        for gigabytes in (1, 10):
            while flow.delivered < gigabytes * 1e9:
                flow.read()
            report(f"direct, after {gigabytes} GB", flow)


if __name__ == "__main__":
    main()
