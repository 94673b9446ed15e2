import os
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.work.test_pool import wait_until
from workbench.data import Cancelled, Dataset, UserError
from workbench.document.card_fits import card_fit, new_card_fit
from workbench.document.project import Project
from workbench.extraction import extract
from workbench.extraction.core.method import no_progress
from workbench.work import pool as workers
from workbench.work.comparison.gather import extract_each
from workbench.work.pool import Failure, run_jobs
from workbench.work.reextract import extractions_in, reextract


def transistor(vto, kp=1e-4):
    vg, vd = (grid.ravel() for grid in np.meshgrid(np.linspace(0, 3, 31), [0.1, 1.5, 3]))
    over = np.maximum(vg - vto, 0)
    across = np.minimum(vd, over)
    current = 10 * kp * (over - across / 2) * across * (1 + 0.03 * vd)
    meta = {"W": 1e-5, "L": 1e-6, "TYPE": "n", "TEMP": 27.0}
    return Dataset({"vg": vg, "vd": vd, "vb": 0 * vg, "id": current}, sweeps=("vg", "vd"), meta=meta, name="Id-Vg")


@pytest.fixture
def lot(tmp_path):
    """Four transistors, of which the second is dead, each with an extraction that has not been computed."""
    with Project.create(tmp_path / "lot.pwb") as project:
        for k, vto in enumerate((0.5, 9.0, 0.6, 0.7)):
            project.add_measurement(project.add("device", f"N{k}"), transistor(vto))
        extract_each(project, "mos1", [node.id for node in project.find("measurement")])
        yield project


@pytest.fixture
def at_once(monkeypatch):
    """Processes take over even from short work."""
    monkeypatch.setattr(workers, "_WORTH_PROCESSES", -1.0)


def check(project, outcomes):
    assert [bool(each.problem) for each in outcomes] == [False, True, False, False]
    assert outcomes[1].title.startswith("N1 / ") and "No transistor can be fitted" in outcomes[1].problem
    for each in (outcomes[0], outcomes[3]):
        serial = extract("mos1", [project.dataset(i) for i in project.node(each.id).attrs["inputs"]])
        stored = project.stored_result(each.id)
        assert (stored.to_json(), stored.card) == (serial.to_json(), serial.card)
    assert extractions_in(project, stale=True) == [outcomes[1].id]


def test_any_executor_gives_the_serial_results_and_stays_open(lot):
    with ThreadPoolExecutor(2) as executor:
        check(lot, reextract(lot, executor=executor))
        assert executor.submit(int).result() == 0


@pytest.mark.slow
def test_processes_give_the_serial_results(lot, at_once):
    workers.stop()
    check(lot, reextract(lot, workers=2))
    assert len(workers.worker_ids()) == 2


def test_a_staged_card_is_fitted_again(lot):
    measurement = lot.find("measurement")[0]
    fit = new_card_fit(lot, "mos1", [measurement.id])
    reextract(lot, [fit])
    steps = len(card_fit(lot, fit).runs)
    lot.update(measurement.parent, {"W": 2e-5})
    assert lot.result(fit).values()["KP"] == pytest.approx(1e-4, rel=0.02)  # the old card, laid over the new data
    assert fit in extractions_in(lot, stale=True)
    assert not reextract(lot, [fit])[0].problem
    assert lot.stored_result(fit).values()["KP"] == pytest.approx(5e-5, rel=0.02)
    assert len(card_fit(lot, fit).runs) == steps and fit not in extractions_in(lot, stale=True)
    lot.undo()
    assert lot.result(fit).values()["KP"] == pytest.approx(1e-4, rel=0.02)


def test_cancelling_keeps_what_has_ended(lot):
    def cancel(fraction, text):
        if text == "Extracting 3 of 4":
            raise Cancelled

    with pytest.raises(Cancelled):
        reextract(lot, None, cancel, workers=1)
    assert extractions_in(lot, stale=True) == extractions_in(lot)[1:]


def test_a_result_is_not_kept_for_settings_that_changed_meanwhile(lot):
    first, second = extractions_in(lot)[::2]
    lot.remove(lot.node(second).attrs["inputs"][0])
    outcomes = reextract(lot, [first, second], lambda *_: lot.update(first, {"hold": {"VTO": 0.4}}), workers=1)
    assert "changed" in outcomes[0].problem and "removed" in outcomes[1].problem
    assert lot.is_stale(first)


def test_a_read_only_project_is_refused(lot):
    with Project.open(lot.path, read_only=True) as other, pytest.raises(UserError, match="read-only"):
        reextract(other)


def inverse(number, progress):
    if number == "crash":
        os._exit(3)
    while number == "endless":
        progress(0, "")
        time.sleep(0.01)
    return 1 / number


def test_jobs_are_read_only_a_few_ahead_and_a_defect_stops_no_other():
    taken, found = [], {}
    jobs = (taken.append(k) or k for k in range(100))
    with ThreadPoolExecutor(2) as executor:
        for job, value in run_jobs(inverse, jobs, 100, no_progress, executor, 2):
            assert len(taken) - len(found) <= 4
            found[job] = value
    assert "ZeroDivisionError" in found.pop(0).message
    assert found == {k: 1 / k for k in range(1, 100)}


@pytest.mark.slow
def test_a_process_that_dies_fails_only_its_own_job(at_once):
    found = dict(run_jobs(inverse, [1, 2, "crash", 4, 5, 8, 10], 7, no_progress, workers=2))
    assert isinstance(found.pop("crash"), Failure)
    assert found == {k: 1 / k for k in (1, 2, 4, 5, 8, 10)}


@pytest.mark.slow
def test_cancelling_ends_the_jobs_under_way(at_once):
    def cancel(fraction, text):
        if fraction:
            raise Cancelled

    with pytest.raises(Cancelled):
        list(run_jobs(inverse, ["endless", 1, "endless"], 3, cancel, workers=2))
    wait_until(lambda: sorted(workers.worker_ids(idle=True)) == sorted(workers.worker_ids()))
