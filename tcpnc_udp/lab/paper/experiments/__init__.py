"""The paper's experiments. Each module has the three functions of `Experiment`."""

import csv
import importlib
import io
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, cast

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NAMES = ("fairness", "redundancy", "loss", "chain", "field")

Row = dict[str, Any]
Run = Callable[[], list[Row]]


@dataclass(frozen=True)
class Settings:
    seed: int = 1
    quick: bool = False
    seconds: float | None = None  # of each run on the paper's network

    def duration(self, usual: float, quick: float) -> float:
        return self.seconds or (quick if self.quick else usual)


class Experiment(Protocol):
    def plan(self, settings: Settings) -> list[Run]:
        """Independent runs, each of which gives some rows of the CSV file."""

    def draw(self, rows: list[Row]) -> "Figure": ...

    def findings(self, rows: list[Row]) -> list[str]:
        """The main figures, beside the paper's."""


def load(name: str) -> Experiment:
    """Only now are matplotlib and galois imported."""
    return cast(Experiment, importlib.import_module(f"{__name__}.{name}"))


def where(rows: list[Row], **wanted: object) -> list[Row]:
    return [row for row in rows if all(row[name] == value for name, value in wanted.items())]


def column(rows: list[Row], name: str, scale: float = 1) -> list[float]:
    return [row[name] * scale for row in rows]


def as_csv(rows: list[Row]) -> str:
    """A column that does not apply to a row is left empty."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(name for row in rows for name in row)), lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow({name: f"{value:.6g}" if isinstance(value, float) else value for name, value in row.items()})
    return text.getvalue()
