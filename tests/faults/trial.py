"""One run into a project, with or without a fault, and what the emulators and the file say afterwards."""

import tempfile
import threading
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tests.faults.setups import bench_for
from tests.instruments.patience import Stop, simulated_time
from workbench.data import Dataset
from workbench.document.project import Project
from workbench.document.recording import record
from workbench.measurement.device import default_device
from workbench.measurement.job import prepare
from workbench.measurement.routines import find_routine
from workbench.work.wafer.run import WaferControl, run_wafer

_REAL_SECONDS = 120
_SIMULATED_SECONDS = 600


class Hang(Exception):
    """The run's thread is still going, so nothing more can be tried in this process."""


@dataclass
class Trial:
    """`stored` holds (place, state, data) for each measurement in the reopened file. `commands` are by model."""

    outcome: object = None
    struck: bool = False
    left_on: bool = False
    repeated: bool = False
    commands: dict = field(default_factory=dict)
    stored: list = field(default_factory=list)
    verdicts: list = field(default_factory=list)
    problems: list = field(default_factory=list)


def attempt(setup, victim=None, fault=None, *, again=False, on_traffic=None):
    """With `again`, the instrument is then mended and the same is run once more, as a user would."""
    trial, committed = Trial(), defaultdict(list)
    with (
        tempfile.TemporaryDirectory() as folder,
        simulated_time() as clock,
        bench_for(setup) as (virtual, bench, emulators),
    ):
        path = Path(folder) / "faults.pwb"
        with Project.create(path) as project:
            _note_blocks(project, committed)
            run = _runner(setup, virtual, bench, project, clock, trial, on_traffic)
            if fault:
                emulators[victim].inject(fault)
            trial.outcome = _watched(run, clock)
            _let_commands_arrive()
            trial.commands = {model: emulator.received for model, emulator in emulators.items()}
            trial.struck = bool(fault) and not emulators[victim]._faults._waiting
            trial.left_on = any(emulator.outputs_on for emulator in virtual.emulators.values())
            trial.problems += _unsafe(setup, virtual, trial.outcome)
            # A wafer whose devices are all finished has nothing to resume, and is not touched again.
            trial.repeated = again and (setup.plan is None or "to resume" in trial.outcome.message)
            if trial.repeated:
                emulators[victim].clear_faults()
                if (second := _watched(run, clock)).state != "done":
                    trial.problems.append(f"no recovery: {second.message}")
                _let_commands_arrive()
                trial.problems += _unsafe(setup, virtual, second)
        _read_back(path, committed, trial)
    return trial


def _note_blocks(project, committed):
    append = project.append_block

    def noted(id, block):
        append(id, block)
        committed[id].append(block)

    project.append_block = noted


def _runner(setup, virtual, bench, project, clock, trial, on_traffic):
    if setup.plan is None:
        job = prepare(setup.routine, setup.settings, default_device(find_routine(setup.routine).device_kind), bench)
        virtual.mount(job)
        device = project.add("device", "dut", None, job.device.facts())
        return lambda: record(project, device, job, stop=Stop(clock), on_traffic=on_traffic)[1]
    control = WaferControl()
    control.interrupt.wait = Stop(clock).wait

    def attend(event):
        if event.kind == "device":
            trial.verdicts.append((event.status, event.text))
        if event.prompt:
            control.answer()

    return lambda: run_wafer(project, setup.plan, bench, control, attend, on_traffic=on_traffic)


def _watched(run, clock):
    ended, start = [], clock.now

    def work():
        try:
            ended.append(run())
        except BaseException as error:
            ended.append(error)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    thread.join(_REAL_SECONDS)
    if not ended or clock.now - start > _SIMULATED_SECONDS:
        raise Hang(f"The run took more than {_REAL_SECONDS} s, or {_SIMULATED_SECONDS} s of the instruments' time.")
    if isinstance(ended[0], BaseException):
        raise ended[0]
    return ended[0]


def _let_commands_arrive():
    """A connection's thread ends when it has obeyed all that the closed link had sent."""
    for thread in threading.enumerate():
        if thread.name == "emulator-client" and thread.is_alive():
            thread.join(_REAL_SECONDS)


def _unsafe(setup, virtual, outcome):
    message = outcome.message
    for model, emulator in virtual.emulators.items():
        if emulator.outputs_on and (outcome.outputs_off or not message.startswith("THE OUTPUTS MAY STILL BE ON")):
            yield f"output on unreported: the {model}, after “{message}”"
    if "Unexpected" in message:
        yield f"unexplained: {message}"
    if setup.plan:
        station = virtual.station
        yield from (f"violation: {violation}" for violation in station.violations)
        if station.prober.in_contact and outcome.separated:
            yield f"violation: the probes were left down unreported, after “{message}”"
        if station.matrix and station.matrix.closed and outcome.outputs_off and "relays closed" not in message:
            yield f"violation: relays were left closed unreported, after “{message}”"


def _read_back(path, committed, trial):
    with Project.open(path) as project:
        found = {node.id: node for node in project.find("measurement")}
        for id, blocks in committed.items():
            if id not in found or not _same(project.dataset(id), Dataset.concatenate(blocks)):
                trial.problems.append(f"lost block: measurement {id} differs from its {len(blocks)} committed blocks")
        read = getattr(trial.outcome, "dataset", None)
        if read is not None and not _same(project.dataset(min(found)), read):
            trial.problems.append("lost block: the file lacks points that the run has read")
        for id, node in found.items():
            place = tuple(each.name for each in project.ancestors(id))
            trial.stored.append((place, node.attrs["state"], project.dataset(id) if id in committed else None))


def _same(one, other):
    return (
        one.columns.keys() == other.columns.keys()
        and np.array_equal(one.flags, other.flags)
        and all(np.array_equal(one[name], other[name], equal_nan=True) for name in one.columns)
    )
