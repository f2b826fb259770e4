"""`tcpnc lab`, and what each experiment makes of its rows."""

import csv
import importlib.util

import pytest
from click.testing import CliRunner

from tcpnc_udp.cli.commands.lab import lab
from tcpnc_udp.lab.paper import experiments
from tcpnc_udp.lab.paper.experiments import Settings, chain, fairness, field, loss, pairs, redundancy


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # click keeps a command's help option from its first use, so name it as the root command does.
    return lambda line: CliRunner().invoke(lab, line.split(), help_option_names=["-h", "--help"])


@pytest.mark.slow
def test_all_writes_a_plot_a_table_and_findings_for_each_experiment(run, tmp_path, monkeypatch):
    monkeypatch.setattr(Settings, "duration", lambda *_: 5)
    monkeypatch.setattr(pairs, "PAPER_SECONDS", 300)
    monkeypatch.setattr(chain, "LOADS", dict.fromkeys(chain.LOADS, 2000))
    monkeypatch.setattr(chain, "RATE_SLOTS", 300)
    monkeypatch.setattr(field, "ORDERS", (2, 16))
    monkeypatch.setattr(field, "DRAWS", 100)
    result = run("all --quick --out new/results")
    assert (result.exit_code, result.stderr) == (0, "")
    tables = {}
    for name in experiments.NAMES:
        assert f"paper-{name}.csv\n  " in result.stdout
        assert (tmp_path / f"new/results/paper-{name}.png").read_bytes().startswith(b"\x89PNG")
        tables[name] = list(csv.DictReader((tmp_path / f"new/results/paper-{name}.csv").read_text().splitlines()))
    assert len(tables["fairness"]) == 2 * len(fairness.CASES)
    assert [row["redundancy"] for row in tables["redundancy"]] == [
        *(f"{r:g}" for r in redundancy.QUICK_FACTORS),
        "",
        "",
    ]
    assert {row["protocol"] for row in tables["loss"]} == {"paper", "adaptive", "tcp"}
    assert {row["measure"] for row in tables["chain"]} == {"rate", "queue"}
    assert [row["lemma"] for row in tables["field"]] == ["0.5", "0.9375"]


def test_the_best_r_is_chosen_for_each_loss():
    runs = [(0.02, 0.3), (0.01, 0.1), (0.01, 0.4), (0.02, 0.2)]
    rows = [{"protocol": "paper", "loss": rate, "mbit": mbit} for rate, mbit in runs]
    assert loss.best_rows(rows, "paper") == [rows[2], rows[0]]


def test_the_options_reach_the_experiment_and_an_interruption_keeps_the_old_results(run, tmp_path, monkeypatch):
    calls = []

    def interrupted(*arguments):
        calls.append(arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(fairness, "share", interrupted)
    (tmp_path / "paper-fairness.csv").write_text("old")
    assert run("fairness --quick --seed 7 --seconds 90 --out .").exit_code == 1
    assert calls == [("paper", "paper", 90, 7)]
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"paper-fairness.csv": "old"}


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("speed --out results", 2, "not one of"),
        ("loss", 2, "--out"),
        ("loss --out file", 2, "is a file"),
        ("loss --seconds 1 --out results", 2, "--seconds"),
        ("chain --seconds 100 --out results", 2, "slots"),
        ("loss --out file/results", 1, "cannot create file/results"),
        ("loss --out .", 1, "paper-loss.png: it is a directory"),
    ],
)
def test_bad_input_is_refused_before_any_run(run, tmp_path, line, status, cause):
    (tmp_path / "file").touch()
    (tmp_path / "paper-loss.png").mkdir()
    result = run(line)
    assert (result.exit_code, result.stdout) == (status, "")
    assert cause in result.stderr


def test_a_missing_extra_is_named(run, monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None if name == "galois" else find(name))
    result = run("all --out results")
    assert result.exit_code == 1
    assert "needs galois" in result.stderr
