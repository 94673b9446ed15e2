import subprocess

import pytest

from tests.benchmarks import __main__ as command
from tests.benchmarks import figures


@pytest.fixture
def page(tmp_path, monkeypatch):
    copy = tmp_path / "speed.md"
    copy.write_bytes(command.PAGE.read_bytes())
    monkeypatch.setattr(command, "PAGE", copy)
    return copy


def rows_of(page, name, section="Figures"):
    lines = page.read_text("utf-8").partition(f"## {section}")[2].partition("## ")[0].splitlines()
    return [line for line in lines if line.startswith(f"| {name} |")]


@pytest.mark.parametrize(("value", "verdict", "status"), [(1.1, "met", 0), (1.3, "MISSED", 1)])
def test_a_figure_gets_its_verdict_and_replaces_its_own_rows(page, monkeypatch, capsys, value, verdict, status):
    figures.figure("Loading", value, at_most=1.25)
    printed, others = capsys.readouterr().out, rows_of(page, "tables")
    monkeypatch.setattr(subprocess, "run", lambda call, **_: subprocess.CompletedProcess(call, 0, printed, ""))
    assert command.main(["touchstone", "--write"]) == status
    assert verdict in capsys.readouterr().out
    assert rows_of(page, "touchstone") == [f"| touchstone | Loading | {value} times | at most 1.25 | {verdict} |"]
    assert rows_of(page, "tables") == others != []


def test_without_ngspice_its_benchmark_says_so_and_keeps_its_figures(page, monkeypatch, capsys, tmp_path):
    before = page.read_text("utf-8")
    monkeypatch.setenv("PATH", str(tmp_path))
    assert command.main(["vbic", "--write"]) == 0
    assert "skipped   Needs ngspice" in capsys.readouterr().out
    assert page.read_text("utf-8") == before


def test_the_manual_gives_the_method_of_every_benchmark():
    assert [name for name in command.NAMES if not rows_of(command.PAGE, name, "Methods")] == []
