from concurrent.futures import ThreadPoolExecutor

import pytest

import workbench
from tests.document.samples import block, measure
from workbench.data.errors import Cancelled, UserError
from workbench.document.kinds import KINDS, Kind
from workbench.document.project import Project


def total(project, id, progress=None):
    return project.result(id, progress).values()["SUM"]


def test_recomputed_only_when_something_that_matters_changed(project, device, calls, monkeypatch):
    run = project.begin_measurement(device, "IV", {})
    project.append_block(run, block())
    fit = project.add_extraction(device, "sum", [run])
    assert project.is_stale(fit) and project.stored_result(fit) is None
    assert total(project, fit) == 3
    project.update(device, {"vmax": 9})
    project.rename(run, "other")
    assert not project.is_stale(fit)
    assert (total(project, fit), len(calls)) == (3, 1)
    for count, change in enumerate(
        [
            lambda: project.append_block(run, block(1)),
            lambda: project.update(device, {"AREA": 2e-8}),
            lambda: project.update(run, {"facts": {"TEMP": 50}}),
            lambda: monkeypatch.setattr(workbench, "__version__", "99"),
            lambda: project.update(fit, {"hold": {"N": 1}}),
            lambda: project.update(fit, {"settings": {"scale": 2}}),
        ],
        start=2,
    ):
        change()
        assert project.is_stale(fit)
        project.result(fit)
        assert len(calls) == count and not project.is_stale(fit)
    assert total(project, fit) == 18
    project.undo()
    assert (total(project, fit), len(calls)) == (9, 7)


def test_numbers_and_card_are_in_the_file(project, device, calls):
    fit = project.add_extraction(device, "sum", [measure(project, device)])
    result = project.result(fit)
    project.close()
    with Project.open(project.path, read_only=True) as again:
        stored = again.stored_result(fit)
        assert (stored.to_json(), stored.card, len(calls)) == (result.to_json(), result.card, 1)
        assert not again.is_stale(fit)
        assert total(again, fit) == 3


def test_removing_an_input_keeps_the_last_result(project, device, calls):
    first, second = measure(project, device), measure(project, device)
    fit = project.add_extraction(None, "sum", [first, second])
    project.result(fit)
    assert project.dependents(device) == project.dependents(second) == [fit]
    project.remove(second)
    assert project.is_stale(fit) and project.stored_result(fit).values() == {"SUM": 6}
    assert ("Input", "removed from the project") in project.provenance(fit)
    with pytest.raises(UserError, match="has been removed"):
        project.result(fit)
    project.undo()
    assert not project.is_stale(fit)
    project.update(fit, {"inputs": [first]})
    assert project.dependents(second) == []
    project.undo()
    assert project.dependents(second) == [fit]


def test_a_result_overtaken_by_an_edit_is_not_stored(project, device, calls):
    fit = project.add_extraction(device, "sum", [measure(project, device)])
    with ThreadPoolExecutor() as pool:

        def edit(*_):
            pool.submit(project.update, fit, {"settings": {"scale": 2}}).result(60)

        assert total(project, fit, edit) == 3
    assert project.is_stale(fit) and project.stored_result(fit) is None
    assert total(project, fit) == 6


def test_cancelling_stores_nothing(project, device, calls):
    def cancel(*_):
        raise Cancelled

    fit = project.add_extraction(device, "sum", [measure(project, device)])
    with pytest.raises(Cancelled):
        project.result(fit, cancel)
    assert project.is_stale(fit)


def test_a_kind_that_gives_data_is_one_entry(project, device, calls, monkeypatch):
    def subtract(datasets, attrs, progress):
        return datasets[0].with_columns({"i": datasets[0]["i"] - datasets[1]["i"]})

    monkeypatch.setitem(KINDS, "difference", Kind(("device",), gives_data=True, compute=subtract))
    raw, dummy, better = (project.add_measurement(device, block(n)) for n in (9, 0, 1))
    bare = project.add("difference", "bare", device, {"inputs": [raw, dummy]})
    fit = project.add_extraction(device, "sum", [bare])
    assert total(project, fit) == 27
    assert project.dataset(bare).name == "D1: bare"
    assert project.dependents(dummy) == [bare, fit]
    project.update(bare, {"inputs": [raw, better]})
    assert project.is_stale(fit) and total(project, fit) == 24
    assert [label for label, _ in project.provenance(fit)].count("Measurement") == 2
    second = project.add("difference", "twice", device, {"inputs": [bare, dummy]})
    with pytest.raises(UserError, match="computed from"):
        project.update(bare, {"inputs": [second, dummy]})


def test_provenance_leads_back_to_the_bench(project, device, calls):
    run = project.begin_measurement(device, "IV", {"routine": "iv", "settings": {"stop": 1.5}})
    project.append_block(run, block(INSTRUMENT="HP,4155,0,VIRTUAL", TIME="2025-01-02T03:04:05", VIRTUAL=True))
    fit = project.add_extraction(device, "sum", [run], hold={"N": 1.0})
    project.result(fit)
    lines = dict(project.provenance(fit))
    assert lines["Held"] == "N = 1" and lines["Measurement"] == "D1 / IV"
    assert (lines["Instrument"], lines["Time"]) == ("HP,4155,0,VIRTUAL", "2025-01-02T03:04:05")
    assert "stop: 1.5" in lines["Set-up"] and "TEMP = 27 °C" in lines["Facts"]
    assert workbench.__version__ in lines["Computed"] and "virtual bench" in lines["Virtual"]
