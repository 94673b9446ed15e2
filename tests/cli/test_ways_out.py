"""However `workbench measure` ends, the outputs are off and the points already read are in OUT."""

import signal
import sys
import threading
from pathlib import Path

import pytest

from instruments.emulators.faults import Fault
from tests.measurement.rigs import rig, wait_for
from workbench.cli import console
from workbench.cli.files import read_all
from workbench.data import UserError
from workbench.document.project import Project
from workbench.measurement.bench import save_bench

START = {"int-bjt": "SCON:SING", "junction-cv": "TRIG:IMM"}
BLOCK = {"int-bjt": 11, "junction-cv": 10}
# Minutes long, so that the end never comes before the signal does.
LONG = {"int-bjt": "--set TYPE=n --set step=0.1 --set vgs=-1:0:0.01 --set hold=2", "junction-cv": "--set step=0.2m"}
SHORT = {"int-bjt": "--set TYPE=n --set step=0.1", "junction-cv": "--set step=0.1"}


def kept(out, routine):
    """The points in OUT, which must be the true ones of the rig's loads, and how their run ended."""
    (data,) = read_all(Path(out))
    good = data.select(data.good)
    if routine == "int-bjt":
        assert good["id"] == pytest.approx(-good["vs"] / 1e3, rel=0.02, abs=1e-6)
    else:
        assert good["c"] == pytest.approx(100e-12, rel=0.02, abs=0)
    if out.endswith(".csv"):
        return good, data.meta["INCOMPLETE"]
    with Project.open(out) as project:
        (run,) = project.find("measurement")
        return good, run.attrs["state"]


def under_bias(spawn, r, routine, out):
    """A process that has read two blocks or more, and is measuring the next."""
    save_bench(r.bench, "bench.toml")
    process = spawn(f"measure {routine} --bench bench.toml {LONG[routine]} -o {out}")
    wait_for(lambda: process.poll() is not None or (r.starts(routine) >= 3 and r.emulator(routine).outputs_on))
    assert process.poll() is None, process.stderr.read()
    return process


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals to one process")
@pytest.mark.parametrize(
    ("name", "routine", "out"),
    [
        ("SIGINT", "int-bjt", "out.csv"),
        ("SIGTERM", "junction-cv", "out.pwb"),
        pytest.param("SIGINT", "junction-cv", "out.csv", marks=pytest.mark.slow),
        pytest.param("SIGTERM", "int-bjt", "out.csv", marks=pytest.mark.slow),
        pytest.param("SIGQUIT", "int-bjt", "out.csv", marks=pytest.mark.slow),
        pytest.param("SIGTSTP", "int-bjt", "out.pwb", marks=pytest.mark.slow),
        pytest.param("SIGHUP", "int-bjt", "out.pwb", marks=pytest.mark.slow),
    ],
)
def test_a_signal(spawn, name, routine, out):
    number = getattr(signal, name)
    with rig(time_scale=0.1) as r:
        # A process inherits the signals that nohup or a shell's background job ignores.
        before = signal.signal(number, signal.SIG_DFL)
        try:
            process = under_bias(spawn, r, routine, out)
        finally:
            signal.signal(number, before)
        process.send_signal(number)
        err = process.communicate()[1]
        assert not r.emulator(routine).outputs_on
    assert process.returncode == 128 + number, err
    assert "Stopped after" in err and "Traceback" not in err
    data, ending = kept(out, routine)
    assert len(data) >= 2 * BLOCK[routine] and ending.lower().startswith("stopped")


@pytest.mark.parametrize("routine", ["int-bjt", pytest.param("junction-cv", marks=pytest.mark.slow)])
def test_after_a_kill_the_project_has_every_committed_block(spawn, workbench, routine):
    with rig(time_scale=0.1) as r:
        process = under_bias(spawn, r, routine, "out.pwb")
        process.kill()
        process.wait()
        data, state = kept("out.pwb", routine)
        # A block is committed before the next one is started.
        assert len(data) >= (r.starts(routine) - 1) * BLOCK[routine]
        assert state == "interrupted"

        r.emulator(routine).time_scale = 0.0
        workbench(f"measure {routine} --bench bench.toml {SHORT[routine]} -o out.pwb")
        assert not r.emulator(routine).outputs_on
    assert len(read_all(Path("out.pwb"))) == 2


@pytest.mark.parametrize(
    ("kind", "routine", "out"),
    [
        ("error", "int-bjt", "out.pwb"),
        ("error", "junction-cv", "out.csv"),
        ("timeout", "int-bjt", "out.csv"),
        ("timeout", "junction-cv", "out.pwb"),
    ],
)
def test_trouble_at_the_instrument(workbench, kind, routine, out):
    with rig(timeout=2.0) as r:
        save_bench(r.bench, "bench.toml")
        r.emulator(routine).inject(Fault(kind, START[routine], skip=1))
        ran = workbench(f"measure {routine} --bench bench.toml {SHORT[routine]} -o {out}", status=1)
        assert not r.emulator(routine).outputs_on
    assert ran.err.count("Error:") == 1 and f"written to {out}" in ran.err
    data, ending = kept(out, routine)
    assert len(data) >= BLOCK[routine] and (ending == "failed" or "points were read" in ending)


@pytest.mark.slow
@pytest.mark.usefixtures("fair_timeouts")
def test_outputs_that_may_be_on_have_their_own_exit_status(workbench):
    with rig(timeout=1.0) as r:
        save_bench(r.bench, "bench.toml")
        r.meter.inject(Fault("dead", START["junction-cv"], skip=1))
        ran = workbench("measure junction-cv --bench bench.toml -o out.csv", status=3)
    assert "Error: THE OUTPUTS MAY STILL BE ON" in ran.err
    assert len(kept("out.csv", "junction-cv")[0]) == 10


def test_a_second_copy_is_refused_but_can_switch_off(spawn, workbench):
    with rig(time_scale=0.1) as r:
        first = under_bias(spawn, r, "int-bjt", "out.pwb")
        said = workbench(f"measure int-bjt --bench bench.toml {SHORT['int-bjt']} -o second.csv", status=1).err
        assert "busy with another copy of Probe Workbench" in said
        starts = r.starts("int-bjt")
        wait_for(lambda: r.starts("int-bjt") > starts)
        workbench("off --bench bench.toml")
        assert "Stopped after" in first.communicate()[1]
        assert not r.emulator("int-bjt").outputs_on
    assert kept("out.pwb", "int-bjt")[1] == "stopped"


def test_a_console_that_blocks_does_not_hold_up_the_run(workbench, monkeypatch):
    printing, seen = threading.Event(), []

    def selected(*_, **__):
        if r.starts("int-bjt") and not printing.is_set():
            printing.set()
            wait_for(Path("out.csv").exists)
            seen.append(r.emulator("int-bjt").outputs_on)

    monkeypatch.setattr("workbench.cli.console.print", selected, raising=False)
    monkeypatch.setattr("workbench.cli.console.progress", console.note)
    with rig() as r:
        save_bench(r.bench, "bench.toml")
        workbench(f"measure int-bjt --bench bench.toml {SHORT['int-bjt']} -o out.csv")
    assert seen == [False]


def test_a_project_that_took_no_data_is_not_called_written(workbench, monkeypatch):
    def full(*_):
        raise UserError("The disk is full.")

    monkeypatch.setattr(Project, "append_block", full)
    said = workbench("measure diode-iv --bench virtual -o out.pwb", status=1).err
    assert "in memory only" in said and "written to" not in said
