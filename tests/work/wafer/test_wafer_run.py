"""Wafer runs with a manual prober, whose operator is played by `Operator`."""

import threading
from dataclasses import replace

import pytest

from instruments.emulators.faults import Fault
from workbench.data import UserError
from workbench.document.filing import measurements_in
from workbench.document.project import Project
from workbench.document.recent import recoverable_projects
from workbench.measurement.device import Device
from workbench.measurement.runner import outputs_off
from workbench.measurement.virtual.bench import VirtualBench
from workbench.measurement.wafer.plan import (
    Limit,
    PlannedDevice,
    PlannedExtraction,
    PlannedTest,
    example_plan,
    parse_plan,
)
from workbench.work.wafer.run import WaferControl, run_wafer

A, B, C = (0, 0), (1, 0), (2, 0)
EXAMPLE = example_plan()
SWEEP = PlannedTest("mos-id-vg", settings={"step": 0.05})
BARE = PlannedDevice("bare", Device.parse({"kind": "mos", "TYPE": "n"}))
PLAN = replace(
    EXAMPLE,
    map=replace(EXAMPLE.map, dies=(A, B)),
    devices=EXAMPLE.devices[:1],
    tests=(SWEEP,),
    limits=(),
    contact_check=False,
)


class Operator:
    def __init__(self, virtual, project):
        self.virtual, self.project, self.analyzer = virtual, project, virtual.emulators["hp4155"]
        used = [each.model_copy(update={"timeout": 5.0}) for each in virtual.bench.instruments]
        self.bench = replace(virtual.bench, instruments=tuple(i for i in used if i.model in ("hp4155", "hp4284a")))

    def run(self, plan=PLAN, *, once=(), faults=None, **options):
        """`once` holds (kind, die, action): the action takes the place of the answer, the first time only."""
        self.virtual.load_wafer(plan, **({"dead": 0} | (faults or {})))
        self.control, self.events, waiting = WaferControl(), [], list(once)

        def attend(event):
            self.events.append(event)
            if event.kind in ("prompt", "paused"):
                assert not self.analyzer.outputs_on
            if due := next((each for each in waiting if each[:2] == (event.kind, event.die)), None):
                waiting.remove(due)
                due[2](self.control)
            elif event.prompt:
                self.virtual.place(event.die, event.device, event.temperature)
                self.control.answer()

        outcome = run_wafer(self.project, plan, self.bench, self.control, attend, **options)
        assert not waiting, outcome.message
        return outcome

    def seen(self, kind):
        return [event for event in self.events if event.kind == kind]

    def verdicts(self):
        return [(event.die, event.status) for event in self.seen("device")]

    def marks(self, kind):
        return [(node.attrs.get("excluded") or {}).get("reason") for node in self.project.find(kind)]


@pytest.fixture
def operator(tmp_path):
    with VirtualBench() as virtual, Project.create(tmp_path / "wafer.pwb") as project:
        yield Operator(virtual, project)


def test_the_operator_is_told_each_temperature_die_and_device(operator):
    plan = replace(PLAN, map=replace(PLAN.map, dies=(B,)), devices=EXAMPLE.devices, temperatures=(25, 85))
    outcome = operator.run(plan)
    assert (outcome.state, outcome.total, outcome.passed) == ("done", 4, 4)
    steps = ["Separate, go to die (1, 0), and put the probes on short.", "and put the probes on long (x 0 m, y 200 µm"]
    wanted = ["Separate the chuck, then set the chuck to 25 °C", *steps, "set the chuck to 85 °C", *steps]
    for event, words in zip(operator.seen("prompt"), wanted, strict=True):
        assert words in event.prompt
    fractions = [event.fraction for event in operator.events]
    assert fractions == sorted(fractions)
    assert (fractions[0], fractions[-1], operator.events[-1].seconds_left) == (0, 1, 0)
    project = operator.project
    assert [project.dataset(n.id).meta["TEMP"] for n in project.find("measurement")] == [25, 25, 85, 85]
    assert [(n.attrs["column"], n.attrs["row"]) for n in project.find("die")] == [B]
    assert parse_plan(project.node(outcome.wafer).attrs["plan"]) == plan
    assert project.undo_label is None


@pytest.mark.slow
def test_the_operator_is_told_to_change_the_cables(operator):
    diode = PlannedDevice("d", Device.parse({"kind": "diode", "AREA": 1e-8, "PERIM": 4e-4, "vmax": 6}))
    plan = replace(PLAN, devices=(diode,), tests=(PlannedTest("junction-cv"),), extractions=(), contact_check=True)
    assert operator.run(replace(plan, map=replace(PLAN.map, dies=(A,)))).passed == 1
    _, first, second = (event.prompt for event in operator.seen("prompt"))
    assert "Connect the" in first
    assert "4155" in first
    assert "4284" in second


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"tests": (SWEEP, PlannedTest("mos-id-vg", settings={"stop": 9}))}, "mos-id-vg on short"),
        ({"devices": (BARE,), "extractions": (PlannedExtraction("soi-bjt", devices=("bare",)),)}, "needs W, L, TSI"),
    ],
)
def test_a_bad_plan_is_refused_before_anything_happens(operator, change, words):
    with pytest.raises(UserError, match=words):
        operator.run(replace(PLAN, **change))
    assert not operator.analyzer.received
    assert not operator.project.children()


@pytest.mark.slow
def test_a_fact_that_an_extraction_misses_can_be_added_without_measuring_again(operator):
    plan = replace(PLAN, devices=(BARE,), extractions=(PlannedExtraction("mos-dc", {"threshold": "constant-current"}),))
    outcome = operator.run(plan)
    assert (outcome.state, outcome.excluded) == ("failed", 0)
    assert "needs W, L" in outcome.message
    sized = replace(BARE, device=PLAN.devices[0].device)
    assert operator.run(replace(plan, devices=(sized,))).passed == 2
    assert [event.die for event in operator.seen("measured")] == [B]


@pytest.mark.slow
def test_faulty_devices_are_marked_and_can_be_measured_again(operator):
    plan = replace(PLAN, map=replace(PLAN.map, dies=(A, B, C)), contact_check=True)
    outcome = operator.run(plan, faults={"dead": [(A, "short")], "bad_contacts": [(B, "short")]})
    assert (outcome.state, outcome.excluded) == ("done", 2)
    assert operator.marks("device") == ["dead", "contact", None]
    assert len(operator.project.find("measurement")) == 1
    assert operator.run(plan).excluded == 2
    assert not operator.seen("prompt")
    operator.run(plan, faults={"dead": [(A, "short")]}, retry_excluded=True)
    assert operator.verdicts() == [(A, "dead"), (B, "passed")]
    assert operator.marks("device") == ["dead", None, None]


@pytest.mark.slow
def test_a_dead_device_is_found_without_the_contact_check(operator):
    operator.run(faults={"dead": [(A, "short")]})
    assert operator.verdicts() == [(A, "dead"), (B, "passed")]


@pytest.mark.slow
def test_a_limit_holds_at_its_own_temperatures(operator):
    plan = replace(PLAN, temperatures=(25.0, 85.0), limits=(Limit("VTH", high=0.01, temperatures=(85.0,)),))
    operator.run(plan)
    assert {(each.temperature, each.status) for each in operator.seen("device")} == {(25, "passed"), (85, "outside")}
    assert parse_plan(operator.project.find("wafer")[0].attrs["plan"]).limits == plan.limits
    with pytest.raises(UserError, match="85 °C is not among"):
        operator.run(replace(plan, temperatures=(25.0,)))


@pytest.mark.slow
def test_new_limits_are_applied_to_the_stored_data(operator):
    operator.run()
    low, high = sorted(event.values["VTH"] for event in operator.seen("device"))
    sent = len(operator.analyzer.received)
    outcome = operator.run(replace(PLAN, limits=(Limit("VTH", high=(low + high) / 2),)))
    assert (outcome.passed, outcome.outside, outcome.excluded) == (1, 1, 0)
    assert sum("VTH is" in event.text and "above" in event.text for event in operator.seen("device")) == 1
    assert len(operator.analyzer.received) == sent
    assert len(operator.project.find("extraction")) == 2


@pytest.mark.parametrize("when", ["prompt", "measuring"])
def test_skip(operator, when):
    assert operator.run(once=[(when, A, WaferControl.skip)]).state == "done"
    assert operator.marks("device") == ["skipped", None]
    assert len(measurements_in(operator.project, [operator.project.find("wafer")[0].id])) == 1


@pytest.mark.parametrize(
    ("when", "die", "prompts", "marks"),
    [
        ("measuring", A, [A, A, B], ["cut off", None, None]),
        ("prompt", B, [A, B, A, B], ["repeated", None, None]),
        ("device", B, [A, B, B], [None, "repeated", None]),
    ],
)
@pytest.mark.slow
def test_retry_keeps_the_earlier_try_and_does_not_count_it(operator, when, die, prompts, marks):
    outcome, project = operator.run(once=[(when, die, WaferControl.retry)]), operator.project
    assert (outcome.state, outcome.passed) == ("done", 2)
    assert [event.die for event in operator.seen("prompt")] == prompts
    assert operator.marks("measurement") == marks
    inputs = [each for node in project.find("extraction") for each in node.attrs["inputs"]]
    assert inputs == measurements_in(project, [outcome.wafer])
    assert len(inputs) == 2


@pytest.mark.slow
def test_pause_waits_until_resumed(operator):
    resumed = threading.Event()

    def later(control):
        threading.Timer(0.05, lambda: (resumed.set(), control.resume())).start()

    def expect(control):
        assert resumed.is_set()

    steps = [("measuring", A, WaferControl.pause), ("paused", B, later), ("measuring", B, expect)]
    assert operator.run(once=steps).passed == 2


def test_a_stopped_run_resumes_in_the_middle_of_a_device(operator):
    plan = replace(PLAN, tests=(SWEEP, SWEEP))
    stopped = operator.run(plan, once=[("measured", B, WaferControl.stop)])
    assert (stopped.state, stopped.passed) == ("stopped", 1)
    assert operator.run(plan).passed == 2
    assert len(operator.seen("measured")) == 1
    assert operator.marks("measurement") == [None] * 4


@pytest.mark.slow
def test_another_plan_does_not_join_a_run_of_the_same_name(operator):
    operator.run(once=[("prompt", B, WaferControl.stop)])
    other = replace(PLAN, tests=(PlannedTest("mos-id-vg", settings={"step": 0.1}),))
    with pytest.raises(UserError, match="other tests of short"):
        operator.run(other)
    operator.bench = replace(operator.bench, virtual=False)
    with pytest.raises(UserError, match="on the virtual bench"):
        operator.run()
    operator.run(replace(other, name="Second"), once=[("prompt", A, WaferControl.stop)])
    assert [node.name for node in operator.project.find("wafer")] == [PLAN.name, "Second"]


@pytest.mark.slow
def test_an_instruments_error_costs_one_device_and_three_end_the_run(operator):
    plan = replace(PLAN, map=replace(PLAN.map, dies=(A, B, C, (3, 0), (4, 0), (0, 1))))
    dies = [A, *plan.map.dies[2:5]]
    trouble = [("measuring", die, lambda _: operator.analyzer.inject(Fault("error", "SCON:SING"))) for die in dies]
    outcome = operator.run(plan, once=trouble)
    assert operator.marks("device") == ["failed", None, "failed", "failed", "failed"]
    assert (outcome.state, outcome.outputs_off) == ("failed", True)
    assert "3 devices in a row" in outcome.message


def test_a_listener_that_fails_ends_the_run_in_good_order(operator):
    outcome = operator.run(once=[("measured", A, lambda _: 1 / 0)])
    assert (outcome.state, outcome.outputs_off) == ("failed", True)
    assert "ZeroDivisionError" in outcome.message


def test_a_prompt_that_nobody_can_answer_does_not_hang(operator):
    outcome = run_wafer(operator.project, PLAN, operator.bench)
    assert outcome.state == "failed"
    assert "needs an operator" in outcome.message


def test_switching_the_bench_off_stops_the_wafer(operator):
    outcome = operator.run(once=[("measuring", A, lambda _: outputs_off(operator.bench))])
    assert outcome.state == "stopped"


@pytest.mark.parametrize("pragma", ["max_page_count = 1", "query_only = 1"], ids=["full", "write-protected"])
def test_a_project_that_takes_no_more_ends_the_run_and_blames_no_device(operator, pragma):
    database = operator.project._database
    plan = replace(PLAN, tests=(PlannedTest("mos-id-vg", settings={"step": 0.01}),))
    outcome = operator.run(plan, once=[("measuring", B, lambda _: database.run(f"PRAGMA {pragma}"))])
    assert (outcome.state, outcome.outputs_off, operator.verdicts()) == ("failed", True, [(A, "passed")])
    (rescued,) = recoverable_projects()
    assert str(rescued) in outcome.message and "Run the plan again" in outcome.message
    database.run("PRAGMA query_only = 0"), database.run("PRAGMA max_page_count = 100000")
    assert operator.run(plan).passed == 2


def test_an_unexpected_error_is_logged_and_the_run_resumes(operator, user_home):
    outcome = operator.run(once=[("measured", B, lambda _: {}["oops"])])
    assert (outcome.state, outcome.passed, operator.analyzer.outputs_on) == ("failed", 1, False)
    assert str(user_home / "errors.log") in outcome.message
    assert operator.run().passed == 2 and not operator.seen("measuring")
