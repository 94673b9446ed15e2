import contextlib
import random

import pytest

from tests.document.samples import block, measure, snapshot
from workbench.data.errors import UserError
from workbench.document.project import Project


def random_edit(project, rng):
    ids = [n.id for kind in ("wafer", "die", "device", "measurement", "extraction") for n in project.find(kind)]
    one, other = rng.choice(ids or [0]), rng.choice([None, *ids])
    with contextlib.suppress(UserError):
        rng.choice(
            [
                lambda: project.add(rng.choice(["wafer", "die"]), "new", other),
                lambda: project.add("device", "new", other),
                lambda: project.add("device", "new"),
                lambda: project.add_measurement(one, block()),
                lambda: project.add_extraction(other, "sum", [one]),
                lambda: project.rename(one, f"name {rng.random()}"),
                lambda: project.move(one, other),
                lambda: project.update(one, {rng.choice("ab"): rng.random()}),
                lambda: project.remove(one),
            ]
        )()


@pytest.mark.parametrize("seed", range(3))
def test_undo_and_redo_pass_through_every_state(project, seed):
    rng, states = random.Random(seed), [[]]
    for _ in range(100):
        random_edit(project, rng)
        if snapshot(project) != states[-1]:
            states.append(snapshot(project))
    assert len(states) > 30
    for state in reversed(states[:-1]):
        project.undo()
        assert snapshot(project) == state
    assert project.undo_label is None
    for state in states[1:]:
        project.redo()
        assert snapshot(project) == state
    assert project.redo_label is None
    project.close()
    with Project.open(project.path) as again:
        assert snapshot(again) == states[-1]


@pytest.mark.parametrize("seed", range(3))
def test_no_undo_or_redo_takes_a_finished_run_away(project, seed):
    rng = random.Random(seed)
    for _ in range(4):
        for _ in range(20):
            random_edit(project, rng)
        project.add("device", "new")
        run = measure(project, rng.choice(project.find("device")).id)
        for step, label in ((project.undo, "undo_label"), (project.redo, "redo_label")):
            while getattr(project, label):
                step()
                assert len(project.dataset(run)) == 3
                assert all(n.parent is None or n.parent in project for n in project.find("device"))


def test_undo_during_a_run_keeps_it_and_its_place(project):
    old, new = project.add("wafer", "old"), project.add("wafer", "new")
    device = project.add("device", "D", old)
    project.move(device, new)
    run = project.begin_measurement(device, "IV", {})
    project.update(run, {"facts": {"TEMP": 50}})
    project.finish_measurement(run, "done")
    project.undo()
    assert "facts" not in project.node(run).attrs
    assert project.node(run).attrs["state"] == "done"
    assert project.undo_label == "Add old"
    project.undo()
    project.undo()
    assert [n.name for n in project.ancestors(run)] == ["new", "D"]
    assert old not in project


def test_redo_cannot_remove_a_later_run(project, device):
    project.remove(device)
    project.undo()
    run = measure(project, device)
    project.redo()
    assert run in project


def test_removed_data_return_until_the_project_is_closed(project, device):
    run = measure(project, device)
    project.remove(run)
    assert project.undo_label == "Remove IV"
    project.undo()
    assert len(project.dataset(run)) == 3
    project.redo()
    project.close()
    with Project.open(project.path) as again:
        assert run not in again
        assert again._database.run("SELECT count(*) FROM block") == [(0,)]
        assert measure(again, device) > run


def test_a_drag_is_one_step(project, device):
    for value in (1, 2, 3):
        with project.edit("Drag", merge=True):
            project.update(device, {"vmax": value})
    project.undo()
    assert (project.node(device).attrs["vmax"], project.redo_label) == (5, "Drag")
    project.redo()
    assert project.node(device).attrs["vmax"] == 3
