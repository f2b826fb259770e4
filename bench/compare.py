"""tcpnc beside its peers, as a plot and its table.

Each result replaces its row in the table at once, so a comparison can be measured in parts, or again for one contender.
"""

import argparse
import contextlib
import csv
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

from bench import charts, studies
from bench.race import Races, add_race_options, clean_up_on_sigterm, is_noisy, require_recordings
from bench.studies import PERCENTILES, Heat
from bench.workloads import headline
from tcpnc_udp.lab.paper.experiments import Row, as_csv, where
from tcpnc_udp.lab.paper.experiments.drawing import as_png

STUDIES = {
    "goodput": (studies.goodput, charts.goodput),
    "delay": (studies.delay, charts.delay),
    "recorded": (studies.recorded, charts.recorded),
    "bonding": (studies.bonding, charts.bonding),
}


def measure(heat: Heat, seconds: float, races: Races) -> Row:
    """A noisy run is made again, once."""
    name = heat.key.get("profile") or f"loss={heat.profile.loss}"
    for _ in range(2):
        figures = races.run(heat.workload, heat.profile, heat.key["contender"], seconds, name=name)
        print(*heat.key.values(), headline(figures), flush=True)
        if not is_noisy(figures):
            break
    if heat.workload == "bulk" and heat.profile.recordings:
        # A stall can hold seconds of data, which is then delivered in the measured time but was sent before it.
        figures.pop("wire_per_byte", None)
    if delays := figures.pop("delays_ms", None):
        figures |= {f"p{at}_ms": round(delays[int(at / 100 * len(delays))], 1) for at in PERCENTILES}
    return heat.key | {"seconds": seconds, "seed": races.seed} | figures


def read_rows(table: Path) -> list[Row]:
    lines = table.read_text().splitlines() if table.exists() else []
    return [{name: _cell(text) for name, text in row.items() if text} for row in csv.DictReader(lines)]


def store(table: Path, heats: list[Heat], row: Row) -> None:
    """Keep the latest row for each heat, in the heats' order."""
    with _locked(table.parent):
        rows = [*read_rows(table), row]
        latest = [found[-1] for heat in heats if (found := where(rows, **heat.key))]
        (draft := table.with_suffix(".part")).write_text(as_csv(latest))
        draft.replace(table)


def _cell(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """So that runs side by side lose none of each other's rows."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def _successes(table: Path) -> list[Row]:
    return [row for row in read_rows(table) if "failed" not in row]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--out", type=Path, required=True, help="directory for peers-STUDY.png and .csv")
    parser.add_argument("--contenders", nargs="*", metavar="NAME", help="measure only these; with none, only draw")
    parser.add_argument("--links", nargs="+", metavar="NAME", help="measure only on these")
    parser.add_argument("--missing", action="store_true", help="measure only what the table lacks")
    parser.add_argument("--seconds", type=float, help="of each run, in place of its usual length")
    add_race_options(parser)
    args = parser.parse_args()
    plan, draw = STUDIES[args.study]
    table = args.out / f"peers-{args.study}.csv"
    due = heats = plan()
    for name, wanted in (("contender", args.contenders), ("profile", args.links)):
        if unknown := set(wanted or ()) - {heat.key.get(name) for heat in heats}:
            parser.error(f"{args.study} has no {', '.join(sorted(unknown))}")
        due = [heat for heat in due if wanted is None or heat.key[name] in wanted]
    if args.missing:
        due = [heat for heat in due if not where(_successes(table), **heat.key)]
    require_recordings([heat.profile for heat in due], args.recordings)
    print(f"runs: {len(due)}; minutes: {sum(args.seconds or heat.seconds for heat in due) / 60:.1f}", flush=True)
    clean_up_on_sigterm()
    args.out.mkdir(parents=True, exist_ok=True)
    races = Races(args)
    try:
        for heat in due:
            store(table, heats, measure(heat, args.seconds or heat.seconds, races))
    finally:
        if rows := _successes(table):
            table.with_suffix(".png").write_bytes(as_png(draw(rows)))


if __name__ == "__main__":
    main()
