"""Trouble with files, and errors of the program's own, as the window shows them."""

import contextlib
import errno
import os
import shutil
import sqlite3
import sys
import threading
from pathlib import Path

import pytest
from PySide6.QtCore import QTimer

from workbench.document.project import Project
from workbench.document.recent import recoverable_projects
from workbench.ui.app import catch_errors

FORMAT1 = Path(__file__).parents[1] / "document" / "format1"


@pytest.fixture
def lot(tmp_path):
    return Path(shutil.copyfile(FORMAT1 / "project.pwb", tmp_path / "lot.pwb"))


def open_file(user, path):
    user.window.session.attempt(lambda: user.window.files.open_paths([path]))
    user.settle()


def test_a_project_that_cannot_be_opened_leaves_the_present_one(user, lot, tmp_path):
    newer, damaged = shutil.copyfile(lot, tmp_path / "newer.pwb"), tmp_path / "damaged.pwb"
    with contextlib.closing(sqlite3.connect(newer)) as connection:
        connection.execute("PRAGMA user_version = 99")
    damaged.write_bytes(lot.read_bytes()[:50_000])
    with Project.open(lot):
        user.answers.append("Open read-only")
        open_file(user, lot)
    assert user.project.read_only and user.result.values()["VTH"]
    for path, words in ((newer, "Update Probe Workbench"), (damaged, "is damaged")):
        open_file(user, path)
        assert words in user.banner and user.project.path == lot.resolve()
    user.window.set_up("diode-iv")
    user.window.menus.run.trigger()
    user.settle()
    assert "read-only" in user.banner


def test_a_full_disk_during_a_run_and_an_export(user, lot, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    open_file(user, lot)
    (old := tmp_path / "old.csv").write_bytes(b"precious")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        user.answers.append(old)
        user.window.session.attempt(user.window.files.export_data)
        user.settle()
    assert "disk is full" in user.banner and old.read_bytes() == b"precious"

    project = user.project
    project.subscribe(lambda change: change.kind == "data" and project._database.run("PRAGMA max_page_count = 1"))
    user.window.set_up("int-bjt")
    user.click("Run")
    user.settle()
    (rescued,) = recoverable_projects()
    assert "is full" in user.banner and str(rescued) in user.banner
    assert not user.window.control.virtual.emulators["hp4155"].outputs_on


@pytest.mark.parametrize("where", [pytest.param("window", marks=pytest.mark.slow), "lane", "thread"])
def test_an_unexpected_error_anywhere_ends_the_run(open_window, user_home, monkeypatch, where):
    def fail(*_):
        raise KeyError(where)

    user = open_window(time_scale=5)
    for module in (sys, threading):
        monkeypatch.setattr(module, "excepthook", module.excepthook)
    catch_errors(user.window)
    user.window.set_up("int-bjt")
    user.click("Run")
    analyzer = user.window.control.virtual.emulators["hp4155"]
    user.wait(lambda: analyzer.outputs_on)
    if where == "window":
        QTimer.singleShot(0, fail)
    elif where == "lane":
        user.window.files.lane.start(fail, print, print)
    else:
        threading.Thread(target=fail).start()
    user.wait(lambda: user.banner)
    user.settle()
    assert not analyzer.outputs_on and user.project.newest("measurement").attrs["state"] == "stopped"
    assert str(user_home / "errors.log") in user.banner
    assert f"KeyError: '{where}'" in (user_home / "errors.log").read_text("utf-8")
