"""Trouble with files, and errors of the program's own: one message, and nothing lost."""

import contextlib
import errno
import os
import shutil
import sqlite3
import threading
from pathlib import Path

import pytest

from workbench import formats
from workbench.document.project import Project
from workbench.measurement.bench import save_bench
from workbench.measurement.virtual.bench import VirtualBench

FORMAT1 = Path(__file__).parents[1] / "document" / "format1"
WRITERS = [
    "measure diode-iv --bench virtual -o lot.pwb",
    "wafer --example --bench virtual -o lot.pwb",
    "convert data.csv -o lot.pwb",
    "reextract lot.pwb",
]
READERS = ["convert lot.pwb -o out.csv", "extract mos-dc lot.pwb", "statistics lot.pwb", "report lot.pwb -o out.html"]


@pytest.fixture
def lot():
    with Project.open(path := Path(shutil.copyfile(FORMAT1 / "project.pwb", "lot.pwb"))) as project:
        formats.write(project.dataset(project.newest("measurement").id), "data.csv")
    return path


def refused(workbench, line, path, words):
    before = path.read_bytes()
    assert words in workbench(line, status=1).err
    assert path.read_bytes() == before


@pytest.mark.parametrize("line", WRITERS + READERS)
def test_a_newer_or_damaged_project(workbench, lot, line):
    whole = lot.read_bytes()
    with contextlib.closing(sqlite3.connect(lot)) as connection:
        connection.execute("PRAGMA user_version = 99")
    refused(workbench, line, lot, "Update Probe Workbench")
    for missing in (100, len(whole) // 2):
        lot.write_bytes(whole[:-missing])
        refused(workbench, line, lot, "is damaged")


@pytest.mark.parametrize("line", WRITERS)
def test_a_project_that_is_open_elsewhere(workbench, lot, line):
    with Project.open(lot):
        refused(workbench, line, lot, "already open")


def fill_disk(monkeypatch, after=0):
    calls = iter(range(after))

    def fsync(descriptor):
        if next(calls, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)


@pytest.mark.parametrize(
    "line",
    [
        "convert data.csv -o old.csv",
        "extract mos1 data.csv --set steps=1 --card old.lib",
        pytest.param("report data.csv -o old.html", marks=pytest.mark.slow),
    ],
)
def test_a_full_disk_leaves_the_old_file(workbench, lot, monkeypatch, line):
    (old := Path(line.split()[-1])).write_bytes(b"precious")
    fill_disk(monkeypatch, after=line.startswith("report"))  # which first makes a project of its files
    ran = workbench(line, status=1)
    assert f"Cannot write {old}" in ran.err and "disk is full" in ran.err
    assert old.read_bytes() == b"precious" and not list(Path().glob("*.part"))
    assert ("VTO" in ran.out) == line.startswith("extract")


def test_half_a_set_of_touchstone_files_is_taken_back(workbench, monkeypatch):
    workbench("measure s-parameters --bench virtual --set points=3 --set vgs=0.8,1.2 -o s.csv")
    with monkeypatch.context() as patch:
        fill_disk(patch, after=1)
        assert "disk is full" in workbench("convert s.csv -o s.s2p", status=1).err
    workbench("convert s.csv -o s.s2p")
    assert len(list(Path().glob("*.s2p"))) == 2


def test_an_unexpected_error_in_a_command(workbench, monkeypatch, user_home):
    monkeypatch.setattr("workbench.cli.files.check_output", lambda *_: {}["µ"])
    said = workbench("convert a.csv -o b.csv", status=1).err
    assert said.count("\n") == 1 and str(user_home / "errors.log") in said
    assert "KeyError: 'µ'" in (user_home / "errors.log").read_text("utf-8")


@pytest.mark.parametrize("on_another_thread", [False, True])
def test_an_unexpected_error_under_bias(workbench, monkeypatch, user_home, on_another_thread):
    def fail():
        raise KeyError("oops")

    def progress(text):
        if text and not biased:
            biased.append(analyzer.outputs_on)
            if not on_another_thread:
                fail()
            (thread := threading.Thread(target=fail)).start()
            thread.join()

    monkeypatch.setattr("workbench.cli.console.progress", progress)
    with VirtualBench() as virtual:
        analyzer, biased = virtual.emulators["hp4142"], []
        save_bench(virtual.bench, "bench.toml")
        said = workbench("measure int-bjt --bench bench.toml --instrument hp4142 --set TYPE=n -o a.pwb", status=1).err
        assert biased == [True] and not analyzer.outputs_on
    assert str(user_home / "errors.log") in said and "in fail" in (user_home / "errors.log").read_text("utf-8")
    with Project.open("a.pwb") as project:
        run = project.newest("measurement")
        assert len(project.dataset(run.id)) and run.attrs["state"] == ("stopped" if on_another_thread else "failed")
