import numpy as np
import pytest

from tests.document.samples import block, measure, snapshot
from workbench.data.dataset import Dataset
from workbench.data.errors import UserError
from workbench.document.project import Change, Project


def test_tree(project):
    wafer = project.add("wafer", "W1")
    die = project.add("die", "3,4", wafer, {"x": np.int64(3)})
    first, second = (project.add("device", name, die) for name in "BA")
    other = project.add("device", "C")
    assert [n.id for n in project.children(die)] == [first, second]
    assert [n.id for n in project.ancestors(first)] == [wafer, die]
    assert [n.id for n in project.find("device", under=wafer)] == [first, second]
    assert [n.id for n in project.find("device")] == [first, second, other]
    assert project.node(die).attrs == {"x": 3}
    project.remove(wafer)
    assert first not in project
    assert [n.id for n in project.find("device")] == [other]
    with pytest.raises(UserError, match="not in the project"):
        project.node(first)


def test_wrong_edits_are_refused_and_change_nothing(project, device):
    run = measure(project, device)
    before = snapshot(project)
    for edit, message in [
        (lambda: project.add("wafer", "W", device), "cannot go under the device"),
        (lambda: project.add("lot", "L"), "holds no"),
        (lambda: project.move(run, None), "at the top"),
        (lambda: project.rename(device, " "), "empty"),
        (lambda: project.update(device, {"W": "-1u"}), "W: must be above"),
        (lambda: project.update(run, {"setup": {}}), "cannot be changed"),
        (lambda: project.append_block(run, block(1)), "never change"),
        (lambda: project.add_extraction(None, "sum", []), "at least one"),
        (lambda: project.add_extraction(None, "sum", [device]), "holds no data"),
        (lambda: project.result(run), "not an extraction"),
    ]:
        with pytest.raises(UserError, match=message):
            edit()
    assert snapshot(project) == before
    assert project.undo_label is None


def test_attrs_are_snapshots(project, device):
    project.update(device, {"pins": {"anode": 1}})
    pins = project.node(device).attrs["pins"]
    pins["anode"] = 2
    assert project.node(device).attrs["pins"] == {"anode": 1}


def test_arrays_come_back_bit_for_bit(project, device):
    rng = np.random.default_rng(0)
    data = Dataset(
        {"freq": [1e9, 2e9, 3e9], "s": rng.normal(size=(3, 2, 2)) * (1 + 2j), "x": [np.nan, -np.inf, 5e-324]},
        units={"x": "Ω"},
        sweeps=("freq",),
        curve=[0, 0, 4],
        flags=[0, 65, 0],
        meta={"AREA": 1e-8, "TEMP": 85.0, "NOTE": "µ", "COLUMNS": {"a": [1, None]}},
        name="hbt",
    )
    id = project.add_measurement(device, data, source="hbt.mdm")
    project.close()
    with Project.open(project.path) as again:
        assert again.dataset(id) == data
        assert again.dataset(id).name == "D1: hbt"
        assert again.node(id).attrs["state"] == "imported"


def test_facts_lie_in_layers(project, device):
    hot = project.add_measurement(device, block(TEMP=85.0, AREA=5e-9, W=1e-6))
    plain = project.add_measurement(device, block())
    assert project.dataset(hot).meta == {"TEMP": 85.0, "AREA": 1e-8, "W": 1e-6}
    assert project.dataset(plain).meta == {"TEMP": 27.0, "AREA": 1e-8}
    project.update(hot, {"facts": {"TEMP": "125", "AREA": 2e-8}})
    assert project.dataset(hot).meta == {"TEMP": 125.0, "AREA": 2e-8, "W": 1e-6}


def test_a_measurement_grows_block_by_block(project, device):
    id = project.begin_measurement(device, "IV", {})
    assert len(project.dataset(id)) == 0
    for number in range(3):
        project.append_block(id, block(number, VIRTUAL=True))
        assert len(project.dataset(id).curves()) == number + 1
    with pytest.raises(ValueError, match="same columns"):
        project.append_block(id, Dataset({"c": [1.0]}))
    with pytest.raises(UserError, match="Stop the run"):
        project.remove(device)
    assert (project.node(id).attrs["state"], project.node(id).attrs["virtual"]) == ("running", True)
    project.finish_measurement(id, "stopped", "By hand.")
    assert project.node(id).attrs["message"] == "By hand."


def test_changes_are_announced_once_stored(project, device):
    heard = []
    project.subscribe(lambda change: 1 / 0)
    unsubscribe = project.subscribe(heard.append)
    with project.edit("Both"):
        die = project.add("die", "A")
        project.move(device, die)
        assert heard == []
    run = measure(project, device)
    project.remove(die)
    project.undo()
    unsubscribe()
    project.redo()
    assert [(c.kind, c.id) for c in heard] == [
        *[("added", die), ("removed", device), ("added", device)],
        *[("added", run), ("data", run), ("changed", run)],
        *[("removed", die), ("added", die)],
    ]


def test_a_failed_group_leaves_nothing(project, device):
    before, heard = snapshot(project), []
    project.subscribe(heard.append)
    with pytest.raises(UserError), project.edit("Many"):
        project.begin_measurement(device, "IV", {})
        project.rename(device, "D2")
        project.rename(device, "")
    assert (snapshot(project), project.undo_label, heard) == (before, "Add D1", [Change("reset", None)])
    project.remove(project.add("die", "takes the id of the run"))
