import os
import random
import subprocess
import sys
import time

import numpy as np
import pytest

from workbench.document.project import Project, ProjectInUse
from workbench.document.recent import recoverable_projects

WRITER = """
import itertools, sys
from tests.document.samples import block
from workbench.document.project import Project

project = Project.create()
run = project.begin_measurement(project.add("device", "D"), "IV", {})
print(ascii(str(project.path))[1:-1], flush=True)
for number in itertools.count():
    project.append_block(run, block(number, 5000))
    print(number + 1, flush=True)
    if number == 1 and sys.argv[1] == "spill":
        with project.edit("Larger than SQLite's cache, so that part of it reaches the file"):
            project.append_block(run, block(2, 500_000))
            print(2, flush=True)
            sys.stdin.read()
    if sys.argv[1] == "edits":
        with project.edit("Three that belong together"):
            project.add_measurement(project.add("device", "E", die := project.add("die", "E")), block(0, 2000))
        project.remove(die)
        project.undo()
"""
SAVER = """
import sys
from tests.document.samples import block
from workbench.document.project import Project

project = Project.create(f"{sys.argv[1]}/a.pwb")
project.add_measurement(project.add("device", "D"), block(0, 20_000))
while True:
    project.save_as(f"{sys.argv[1]}/b.pwb")
    print(flush=True)
    project.save_as(f"{sys.argv[1]}/a.pwb")
"""


def killed(root, mode, delay=0.0):
    """The unsaved project of a writer that was killed, and the number of blocks that it had reported."""
    command = [sys.executable, "-c", WRITER, mode]
    with subprocess.Popen(command, cwd=root, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as writer:
        try:
            path = writer.stdout.readline().strip().encode().decode("unicode_escape")
            counts = [writer.stdout.readline() for _ in range(3)]
            with pytest.raises(ProjectInUse):
                Project.open(path)
            time.sleep(delay)
        finally:
            writer.kill()
        return path, int([*counts, *writer.stdout.read().split()][-1])


def check(path, reported):
    (offered,) = recoverable_projects()
    assert offered.samefile(path)
    project = Project.open(offered)
    run, *imported = project.find("measurement")
    currents = project.dataset(run.id).grid("i")
    assert run.attrs["state"] == "interrupted"
    assert reported <= len(currents) <= reported + 1
    assert (currents == np.arange(1, len(currents) + 1)[:, None]).all()
    assert project._database.run("PRAGMA integrity_check") == [("ok",)]
    assert [len(project.dataset(each.id)) for each in imported] == [2000] * len(project.find("die"))
    project.remove(run.id)
    project.discard()


def test_a_half_written_transaction_is_rolled_back(pytestconfig, user_home):
    path, reported = killed(pytestconfig.rootpath, "spill")
    assert list(user_home.glob("unsaved/*-journal"))
    check(path, reported)


def test_saving_over_a_crashed_project_ignores_its_journal(pytestconfig, project, device):
    path, _ = killed(pytestconfig.rootpath, "spill")
    project.save_as(path)
    assert [node.name for node in project.find("device")] == ["D1"]
    assert project._database.run("PRAGMA integrity_check") == [("ok",)]


@pytest.mark.timeout(3000)
@pytest.mark.parametrize("kills", [2, pytest.param(int(os.environ.get("KILLS", 10)), marks=pytest.mark.slow)])
def test_killed_at_a_random_moment(pytestconfig, user_home, kills):
    rng, cut = random.Random(kills), 0
    for number in range(kills):
        path, reported = killed(pytestconfig.rootpath, ("loop", "edits")[number % 2], rng.uniform(0, 0.05))
        cut += any(user_home.glob("unsaved/*-journal"))
        check(path, reported)
    print(f"{kills} kills, of which {cut} cut a transaction short")


@pytest.mark.timeout(3000)
@pytest.mark.parametrize("kills", [1, pytest.param(int(os.environ.get("KILLS", 5)), marks=pytest.mark.slow)])
def test_killed_while_saving_over_another_project(pytestconfig, tmp_path, kills):
    rng = random.Random(kills)
    for number in range(kills):
        (folder := tmp_path / str(number)).mkdir()
        command = [sys.executable, "-c", SAVER, folder]
        with subprocess.Popen(command, cwd=pytestconfig.rootpath, stdout=subprocess.PIPE) as saver:
            try:
                assert saver.stdout.readline()
                time.sleep(rng.uniform(0, 0.05))
            finally:
                saver.kill()
        for name in ("a.pwb", "b.pwb"):
            with Project.open(folder / name) as project:
                assert len(project.dataset(project.newest("measurement").id)) == 20_000
