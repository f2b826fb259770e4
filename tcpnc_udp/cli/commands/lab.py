"""`tcpnc lab`"""

import os

import click

from tcpnc_udp.cli.failures import failing_as
from tcpnc_udp.cli.io.output import prepare_output
from tcpnc_udp.cli.running.extras import require_lab_extra
from tcpnc_udp.lab.paper import experiments

_EXAMPLES = """\b
Examples:
  tcpnc lab all --quick --out results
  tcpnc lab redundancy --seconds 10000 --out results
"""


@click.command(epilog=_EXAMPLES)
@click.argument("experiment", type=click.Choice([*experiments.NAMES, "all"]), metavar="EXPERIMENT")
@click.option(
    "-o", "--out", "directory", type=click.Path(file_okay=False), required=True, metavar="DIR", help="Made if need be."
)
@click.option("--quick", is_flag=True, help="Fewer and shorter runs, so rougher figures.")
@click.option("--seed", type=click.IntRange(0), default=1, show_default=True, help="The same seed gives the same run.")
@click.option("--seconds", type=click.IntRange(60), help="Simulated time of each run. Not for chain, which has slots.")
def lab(experiment: str, directory: str, quick: bool, seed: int, seconds: int | None) -> None:
    """Repeat the experiments of "Network coding meets TCP" with the real protocol code, on a virtual clock.

    Each writes paper-EXPERIMENT.png and paper-EXPERIMENT.csv into DIR, and prints its main figures.

    \b
    EXPERIMENT is one of:
      fairness    a second flow joins halfway
      redundancy  throughput and delay against the redundancy R
      loss        throughput and delay against the loss on each link
      chain       rate and queues along a chain of relays that recode
      field       what a small field costs
      all
    """
    if seconds and experiment == "chain":
        raise click.UsageError("--seconds does not apply to chain, which runs in slots")
    names = experiments.NAMES if experiment == "all" else (experiment,)
    require_lab_extra("matplotlib", *(["galois"] if "field" in names else []))
    with failing_as(f"cannot create {directory}"):
        os.makedirs(directory, exist_ok=True)
    for name in names:
        _conduct(name, experiments.Settings(seed, quick, seconds), os.path.join(directory, f"paper-{name}"))


def _conduct(name: str, settings: experiments.Settings, stem: str) -> None:
    from rich.console import Console
    from rich.progress import track

    from tcpnc_udp.lab.paper.experiments.drawing import as_png

    experiment = experiments.load(name)
    with prepare_output(f"{stem}.csv") as table, prepare_output(f"{stem}.png") as picture:
        plan = experiment.plan(settings)
        runs = track(plan, name, console=Console(stderr=True), transient=True) if os.isatty(2) else plan
        rows = [row for run in runs for row in run()]
        table.write_whole(experiments.as_csv(rows).encode())
        picture.write_whole(as_png(experiment.draw(rows)))
    click.echo(f"{name}: {stem}.png, {stem}.csv")
    for line in experiment.findings(rows):
        click.echo(f"  {line}")
