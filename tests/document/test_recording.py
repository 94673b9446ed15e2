import threading

import pytest

from instruments.emulators.faults import Fault
from workbench.document.project import Project, StorageError
from workbench.document.recent import recoverable_projects
from workbench.document.recording import record
from workbench.extraction import extract
from workbench.measurement.device import default_device
from workbench.measurement.job import prepare
from workbench.measurement.virtual.bench import VirtualBench


@pytest.fixture
def bench():
    with VirtualBench() as bench:
        yield bench


@pytest.fixture
def job(bench):
    return prepare("int-bjt", None, default_device("soi"), bench.bench)


@pytest.fixture
def device(project, job):
    return project.add("device", "D1", None, job.device.dump())


def test_each_block_is_in_the_file_before_it_is_shown(project, device, job):
    started, shown = [], []

    def on_block(block):
        shown.append(len(block))
        with Project.open(project.path, read_only=True) as other:
            assert len(other.dataset(started[0])) == sum(shown)

    id, outcome = record(project, device, job, on_block=on_block, on_start=started.append)
    assert (outcome.state, started) == ("done", [id]) and len(shown) > 1
    assert project.dataset(id) == outcome.dataset
    attrs = project.node(id).attrs
    assert (attrs["state"], attrs["virtual"], attrs["setup"]) == ("done", True, job.setup())
    result = project.result(project.add_extraction(device, "soi-bjt", [id]))
    assert result.parameters == extract("soi-bjt", [outcome.dataset]).parameters


def test_stop_and_bench_trouble_keep_the_points(project, device, job, bench):
    stop, analyzer = threading.Event(), bench.emulators["hp4155"]
    for state, act in [("stopped", stop.set), ("failed", lambda: analyzer.inject(Fault("error", match="DATA")))]:
        stop.clear()
        id, outcome = record(project, device, job, stop=stop, on_block=lambda _, act=act: act())
        assert project.node(id).attrs["state"] == state
        assert 0 < len(project.dataset(id)) == len(outcome.dataset) < job.points


def test_ctrl_c_is_recorded_and_passed_on(project, device, job):
    def interrupt(block):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        record(project, device, job, on_block=interrupt)
    assert project.find("measurement")[0].attrs["state"] == "stopped"


def test_a_project_that_fails_stops_the_run_and_loses_nothing(project, device, job, bench):
    id, outcome = record(project, device, job, on_block=lambda _: project._database.run("PRAGMA query_only = 1"))
    assert outcome.state == "failed" and "could not be stored" in outcome.message
    assert outcome.outputs_off and not bench.emulators["hp4155"].outputs_on
    assert 0 < len(project.dataset(id)) < len(outcome.dataset) < job.points
    assert project.node(id).attrs["state"] == "interrupted"
    (rescued,) = recoverable_projects()
    assert str(rescued) in outcome.message
    with Project.open(rescued) as copy:
        assert copy.dataset(copy.find("measurement")[0].id) == outcome.dataset


def test_a_read_only_project_leaves_the_bench_alone(project, device, job, bench):
    with Project.open(project.path, read_only=True) as view, pytest.raises(StorageError, match="read-only"):
        record(view, device, job)
    assert not bench.emulators["hp4155"].received
