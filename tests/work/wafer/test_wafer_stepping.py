"""Wafer runs on the emulated probers and matrices, which record whatever would have harmed probes or wafer."""

from dataclasses import replace
from functools import partial
from itertools import cycle

import pytest

from instruments.catalog import MODELS
from instruments.emulators.faults import Fault
from instruments.emulators.velox import VeloxEmulator
from tests.instruments.stations import MATRICES, PROBERS
from workbench.data import UserError
from workbench.document.project import Project
from workbench.measurement.device import Device
from workbench.measurement.virtual.bench import VirtualBench
from workbench.measurement.wafer.plan import PlannedDevice, PlannedExtraction, PlannedTest, example_plan
from workbench.work.wafer.run import WaferControl, run_wafer

A, B = (0, 0), (1, -1)
EXAMPLE = example_plan()
PLAN = replace(
    EXAMPLE,
    map=replace(EXAMPLE.map, dies=(A, B)),
    devices=EXAMPLE.devices[:1],
    tests=(PlannedTest("mos-id-vg", settings={"step": 0.05}),),
    limits=(),
    contact_check=False,
)
DIODE = PlannedDevice(
    "diode", Device.parse({"kind": "diode", "AREA": 1e-8, "PERIM": 4e-4, "vmax": 6}), pins={"anode": 9, "cathode": 10}
)


class Rig:
    def __init__(self, virtual, project):
        self.virtual, self.project, self.analyzer = virtual, project, virtual.emulators["hp4155"]
        self.control, self.events = WaferControl(), []

    def load(self, plan=PLAN, timeout=10.0, **options):
        self.plan, self.wafer = plan, self.virtual.load_wafer(plan, **({"dead": 0} | options))
        self.station, bench = self.virtual.station, self.virtual.wafer_bench
        kept = (i for i in bench.instruments if i.model in ("hp4155", "hp4284a", *PROBERS, *MATRICES))
        self.bench = replace(bench, instruments=tuple(i.model_copy(update={"timeout": timeout}) for i in kept))

    def run(self, hook=lambda event: None):
        def attend(event):
            self.events.append(event)
            hook(event)
            if event.prompt:
                if self.station.prober is None:
                    self.virtual.place(event.die, event.device, event.temperature)
                self.control.answer()

        return run_wafer(self.project, self.plan, self.bench, self.control, attend)

    def seen(self, kind):
        return [event for event in self.events if event.kind == kind]

    def assert_parked(self):
        assert self.station.violations == []
        assert not self.analyzer.outputs_on
        assert not (self.station.prober and self.station.prober.in_contact)
        assert not (self.station.matrix and self.station.matrix.closed)


@pytest.fixture
def rig(tmp_path):
    with VirtualBench() as virtual, Project.create(tmp_path / "wafer.pwb") as project:
        yield Rig(virtual, project)


@pytest.mark.slow
@pytest.mark.parametrize(("prober", "matrix"), [*zip(cycle(PROBERS), MATRICES)])
def test_no_prober_or_matrix_records_a_violation(rig, prober, matrix):
    plan = replace(PLAN, temperatures=(-10, 85))
    rig.load(plan, prober=prober, matrix=matrix, dead=[(A, "short")], spread=3)
    outcome = rig.run()
    assert outcome.state == "done", outcome.message
    rig.assert_parked()
    assert [event.status for event in rig.seen("device")] == ["dead", "passed"] * 2
    cold, hot = (event.values["VTH"] for event in rig.seen("device") if event.die == B)
    assert cold > hot + 0.03
    assert rig.project.find("device")[0].attrs["excluded"]["temperatures"] == [-10, 85]


@pytest.mark.slow
def test_a_bad_contact_gets_a_second_touchdown_and_a_dead_device_is_passed_by(rig):
    rig.load(replace(PLAN, contact_check=True), dead=[(A, "short")], bad_contacts=[(B, "short")])
    rig.run()
    assert [event.status for event in rig.seen("device")] == ["dead", "passed"]
    assert sum("Checking" in event.text for event in rig.events if event.die == B) == 2
    rig.assert_parked()


@pytest.mark.slow
def test_a_probe_card_needs_one_prompt_for_each_die_and_the_matrix_changes_instruments(rig):
    tests, methods = (*PLAN.tests, PlannedTest("junction-cv")), (*PLAN.extractions, PlannedExtraction("junction-cv"))
    rig.load(replace(PLAN, devices=(*PLAN.devices, DIODE), tests=tests, extractions=methods), prober=None)
    assert rig.run().passed == 4
    assert [event.prompt for event in rig.seen("prompt")] == [
        f"Separate, go to die {die}, and lower the probe card." for die in (A, B)
    ]
    assert ["VTH" in event.values for event in rig.seen("device")] == [True, False] * 2
    rig.assert_parked()


@pytest.mark.slow
def test_a_prober_without_a_thermal_chuck_asks_for_the_temperature(rig, monkeypatch):
    monkeypatch.setitem(MODELS, "velox", replace(MODELS["velox"], emulator=partial(VeloxEmulator, thermal=False)))
    rig.load(replace(PLAN, temperatures=(85,)), matrix=None)
    assert rig.run(lambda event: event.prompt and rig.assert_parked()).passed == 2
    (asked,) = rig.seen("prompt")
    assert "Set the chuck to 85 °C" in asked.prompt


@pytest.mark.parametrize(
    ("pins", "words"),
    [
        ({"source": 1, "body": 2, "gate": 3}, "no pin for the drain"),
        ({"source": 1, "body": 2, "gate": 3, "drain": 3}, "would short"),
        ({"source": 1, "body": 2, "gate": 3, "drain": 999}, "no pin 999"),
    ],
)
def test_the_last_devices_pins_are_checked_before_the_first_move(rig, pins, words):
    rig.load(replace(PLAN, devices=(*PLAN.devices, replace(EXAMPLE.devices[1], pins=pins))))
    with pytest.raises(UserError, match=f"on long: .*{words}"):
        rig.run()
    assert not (rig.station.prober.received or rig.station.matrix.received or rig.analyzer.received)


def test_a_pause_and_a_stop_lift_the_probes(rig):
    def hook(event):
        if event.kind == "measuring":
            assert rig.station.prober.in_contact
            (rig.control.pause if event.die == A else rig.control.stop)()
        elif event.kind == "paused":
            rig.assert_parked()
            rig.control.resume()

    rig.load()
    outcome = rig.run(hook)
    assert (outcome.state, outcome.passed, len(rig.seen("paused"))) == ("stopped", 1, 1), outcome.message
    rig.assert_parked()


@pytest.mark.slow
def test_retry_takes_the_bench_in_a_sitting_that_began_without_it(rig):
    rig.load(replace(PLAN, map=replace(PLAN.map, dies=(B,))))
    rig.run()
    rig.plan, rig.events = replace(rig.plan, limits=EXAMPLE.limits[:1]), []
    rig.run(lambda event: event.kind == "device" and not rig.seen("measured") and rig.control.retry())
    assert (len(rig.seen("measured")), rig.seen("prompt")) == (1, [])
    rig.assert_parked()


@pytest.mark.parametrize("which", ["prober", "matrix"])
def test_a_garbled_reply_ends_the_run_parked(rig, which):
    rig.load()
    outcome = rig.run(lambda e: e.kind == "measured" and getattr(rig.station, which).inject(Fault("garble")))
    assert (outcome.state, outcome.separated, outcome.excluded) == ("failed", True, 0), outcome.message
    rig.assert_parked()


def test_outputs_that_will_not_go_off_stop_the_wafer_and_nothing_moves(rig):
    def hook(event):
        if event.kind == "measured":
            for _ in range(20):
                rig.analyzer.inject(Fault("garble", r"\?"))
            sent.extend(len(each.received) for each in machines)

    rig.load()
    sent, machines = [], (rig.station.prober, rig.station.matrix)
    outcome = rig.run(hook)
    assert (outcome.state, outcome.outputs_off, outcome.separated, outcome.excluded) == ("failed", False, False, 0)
    assert outcome.message.startswith("THE OUTPUTS MAY STILL BE ON")
    assert [len(each.received) for each in machines] == sent


@pytest.mark.slow
def test_a_chuck_that_will_not_separate_is_reported(rig):
    def hook(event):
        for _ in range(5 * (event.kind == "measured")):
            rig.station.prober.inject(Fault("error", "Separation"))

    rig.load()
    outcome = rig.run(hook)
    assert (outcome.state, outcome.outputs_off, outcome.separated) == ("failed", True, False)
    assert outcome.message.startswith("THE PROBES MAY STILL BE ON THE WAFER")
    assert rig.station.violations == []
