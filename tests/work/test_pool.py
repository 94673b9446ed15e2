import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from workbench.data import Cancelled, Dataset, MissingMetadata, UserError
from workbench.data.errors import SettingError
from workbench.document.project import Project
from workbench.extraction import METHODS, Result, extract
from workbench.extraction.cards.registry import CARD_MODELS
from workbench.work import pool
from workbench.work.jobs import Job, result_of

linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


@pytest.fixture(autouse=True)
def enabled():
    pool.enable()


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


def diode(**meta):
    v = np.linspace(0.2, 0.7, 51)
    return Dataset({"v": v, "i": 1e-14 * np.expm1(v / 0.027)}, sweeps=("v",), meta=meta, name="diode")


def own_id(progress):
    return os.getpid()


def endless(progress):
    while True:
        progress(0.5, str(os.getpid()))
        time.sleep(0.005)


def deaf(progress):
    """Starts a child, as a fit starts ngspice, and never reports again."""
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(120)"])
    progress(0.5, f"{os.getpid()} {child.pid}")
    time.sleep(120)


def cancel_once_begun(function):
    """Returns the process ids that the job reported."""
    told = []

    def progress(fraction, text):
        if text:
            told.extend(map(int, text.split()))
            raise Cancelled

    with pytest.raises(Cancelled):
        pool.call(function, progress=progress)
    return told


def test_a_job_gives_the_result_of_extract_with_its_plots():
    there, here = Job("diode-iv", [diode(TEMP=27.0)]).run(), extract("diode-iv", [diode(TEMP=27.0)])
    assert there.to_json() == here.to_json()
    assert np.array_equal(there.plots[0].series[-1].y, here.plots[0].series[-1].y)


def test_a_projects_extraction_is_computed_in_a_worker_by_a_method_added_at_run_time(tmp_path, monkeypatch):
    method = replace(METHODS["diode-iv"], name="mine", run=lambda request: Result("mine", {}, rms=os.getpid()))
    monkeypatch.setitem(METHODS, "mine", method)
    with Project.create(tmp_path / "p.pwb") as project:
        data = project.add_measurement(project.add("device", "D"), diode(TEMP=27.0))
        fit = project.add_extraction(data, "mine", [data])
        assert result_of(project, fit).rms in pool.worker_ids()
        assert not project.is_stale(fit)
    monkeypatch.delitem(METHODS, "mine")
    with pytest.raises(UserError, match="no method"):
        Job("mine", [diode()]).run()


def test_a_card_model_that_a_script_replaces_reaches_the_worker_for_that_job_only(monkeypatch):
    def titles(progress):
        from workbench.extraction.cards.registry import CARD_MODELS
        from workbench.extraction.registry import method_named

        return CARD_MODELS["mos1"].title, method_named("mos1").title

    usual = CARD_MODELS["mos1"].title, METHODS["mos1"].title
    with monkeypatch.context() as patch:
        patch.setitem(CARD_MODELS, "mos1", replace(CARD_MODELS["mos1"], title="Mine"))
        assert pool.call(titles) == ("Mine", usual[1])
    assert pool.call(titles) == usual


def test_errors_keep_their_kind_and_fields():
    with pytest.raises(MissingMetadata) as missing:
        pool.call(lambda data, _: data.require("W"), diode())
    assert missing.value.keys == ("W",)
    with pytest.raises(SettingError) as wrong:
        Job("diode-iv", [diode(TEMP=27.0)], hold={"N": -1}).run()
    assert wrong.value.key == "N"

    class Odd(UserError):
        def __init__(self, line, what):
            super().__init__(f"Line {line}: {what}")
            self.line = line

    def refuse(progress):
        raise Odd(3, "no")

    with pytest.raises(Odd) as odd:
        pool.call(refuse)
    assert (str(odd.value), odd.value.line) == ("Line 3: no", 3)
    with pytest.raises(ZeroDivisionError, match="In the worker process"):
        pool.call(lambda progress: 1 / 0)


def test_what_cannot_be_sent_is_computed_here():
    assert pool.call(lambda lock, progress: os.getpid(), threading.Lock()) == os.getpid()


def test_a_worker_follows_the_folder_and_the_environment_and_may_print(tmp_path, monkeypatch):
    pool.call(own_id)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SOMETHING", "new")
    found = pool.call(lambda _: print("noise", flush=True) or (Path.cwd(), os.environ["SOMETHING"]))
    assert found == (tmp_path, "new")


def test_items_arrive_as_they_are_made():
    def steps(progress):
        yield from (1, 2)
        endless(progress)

    items = pool.stream(steps)
    assert (next(items), next(items)) == (1, 2)
    items.close()


def test_the_newest_job_of_a_subject_wins_and_a_quick_one_waits_for_no_fit():
    begun = threading.Event()
    with ThreadPoolExecutor(1) as thread:
        older = thread.submit(pool.call, endless, progress=lambda _, text: text and begun.set(), subject="plot")
        assert begun.wait(60)
        assert pool.call(own_id, quick=True) and not older.done()
        assert pool.call(own_id, quick=True, subject="plot")
        assert isinstance(older.exception(60), Cancelled)


def test_a_job_that_reports_is_cancelled_without_losing_its_worker(monkeypatch):
    monkeypatch.setattr(pool, "_GRACE", 60)
    (pid,) = cancel_once_begun(endless)
    wait_until(lambda: pid in pool.worker_ids(idle=True))


@linux
def test_a_job_that_never_reports_is_killed_with_its_children(monkeypatch):
    monkeypatch.setattr(pool, "_GRACE", 0.05)
    pids = cancel_once_begun(deaf)
    wait_until(lambda: not any(map(running, pids)))
    assert pool.call(own_id) not in pids


def test_a_crash_costs_one_result():
    with pytest.raises(pool.WorkerCrashed, match="Only this result is lost"):
        pool.call(lambda _: os._exit(3))
    assert pool.call(own_id) in pool.worker_ids()


@linux
def test_a_worker_that_died_while_idle_costs_nothing():
    os.kill(pid := pool.call(own_id, quick=True), signal.SIGKILL)
    wait_until(lambda: not Path(f"/proc/{pid}").exists())
    assert pool.call(own_id, quick=True) != pid


@linux
def test_a_worker_is_modest_and_ignores_ctrl_c():
    pool.stop()
    pool.warm_up()
    pid, nice, modules = pool.call(lambda _: (os.getpid(), os.nice(0), list(sys.modules)))
    assert nice > os.nice(0) and "scipy.optimize" in modules and "PySide6" not in modules
    assert len(list(Path(f"/proc/{pid}/task").iterdir())) == 2  # one computes, and one listens
    os.kill(pid, signal.SIGINT)
    assert pool.call(own_id) == pid


@pytest.mark.slow
def test_extra_workers_end_after_a_batch(monkeypatch):
    pool.stop()
    monkeypatch.setattr(pool, "_WORTH_PROCESSES", -1.0)
    monkeypatch.setattr(pool, "_LINGER", 0.2)
    found = dict(pool.run_jobs(lambda job, _: time.sleep(0.5) or os.getpid(), range(3), 3, lambda *_: None, workers=3))
    assert len(set(found.values())) > 1
    wait_until(lambda: len(pool.worker_ids()) == 1)


def script(tmp_path, text):
    (tmp_path / "script.py").write_text(text)
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    return subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path, env=environment, stdout=subprocess.PIPE)


@linux
@pytest.mark.slow
def test_workers_and_their_children_die_with_a_parent_that_is_killed(tmp_path):
    text = """
from tests.work.test_pool import deaf, pool
pool.enable()
pool.call(deaf, progress=lambda _, text: text and print(text, flush=True))
"""
    with script(tmp_path, text) as parent:
        pids = [int(word) for word in parent.stdout.readline().split()]
        parent.kill()
    assert len(pids) == 2
    wait_until(lambda: not any(map(running, pids)))


@pytest.mark.slow
def test_a_script_without_a_guard_runs_once_and_may_bring_its_own_method(tmp_path):
    text = """
import os
from dataclasses import replace
from tests.work.test_pool import METHODS, Project, Result, diode, pool
from workbench.data.settings import Settings
from workbench.work.comparison.gather import extract_each
from workbench.work.reextract import reextract

print("begun")
class Mine(Settings):
    pass
def run(request):
    return Result("mine", {}, rms=os.getpid())
METHODS["mine"] = replace(METHODS["diode-iv"], name="mine", run=run, settings=Mine)
pool._WORTH_PROCESSES = -1.0
with Project.create("lot.pwb") as project:
    data = [project.add_measurement(project.add("device", name), diode(TEMP=27.0)) for name in "AB"]
    extract_each(project, "mine", data)
    print([project.stored_result(each.id).rms in pool.worker_ids() for each in reextract(project, workers=2)])
"""
    with script(tmp_path, text) as parent:
        assert parent.stdout.read().decode().splitlines() == ["begun", "[True, True]"]
