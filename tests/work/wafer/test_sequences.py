from dataclasses import replace

import pytest

from workbench import load_sequence, run_sequence
from workbench.data import UserError
from workbench.document.project import Project
from workbench.measurement.virtual.bench import VirtualBench
from workbench.measurement.wafer.plan import Limit, example_sequence, parse_sequence, plan_text, save_plan
from workbench.work.jobs import result_of
from workbench.work.report import compose, write_report
from workbench.work.wafer.control import WaferControl

LOOPS = """
name = "Loops"
temperatures = [27, 85]
formulas = ["peak = max(id)"]
devices = [{ name = "A", kind = "mos", TYPE = "n", W = "10u", L = "1u" }]
limits = [{ parameter = "peak", high = "1 A" }]

[[steps]]
repeat = 2
[[steps.steps]]
vary = "gate"
values = [0.8, "1.2 V"]
[[steps.steps.steps]]
routine = "spot"
"""


@pytest.fixture
def lab():
    with VirtualBench(ideal=True) as lab:
        yield lab
        assert not lab.emulators["hp4155"].outputs_on


@pytest.fixture
def project(tmp_path):
    with Project.create(tmp_path / "p.pwb") as project:
        yield project


def one_stressed(**changes):
    return replace(example := example_sequence(), devices=example.devices[:1], **changes)


def test_loops_nest_and_every_temperature_and_device_is_named_before_its_bias(lab, project, tmp_path):
    plan, control, prompts = parse_sequence(LOOPS), WaferControl(), []
    save_plan(plan, tmp_path / "s.toml")
    assert load_sequence(tmp_path / "s.toml") == plan

    def answer(event):
        if event.prompt:
            prompts.append((event.prompt, len(project.find("measurement")), lab.emulators["hp4155"].outputs_on))
            control.answer()

    assert run_sequence(project, plan, lab.bench, control, answer).passed == 2
    read = [project.dataset(node.id) for node in project.find("measurement")]
    assert [(data.meta["TEMP"], data["vg"][0]) for data in read] == [(t, v) for t in (27, 85) for v in (0.8, 1.2) * 2]
    assert [("°C" in text and "chuck to" in text, " A" in text, count, on) for text, count, on in prompts] == [
        (heat, not heat, count, False) for count in (0, 4) for heat in (True, False)
    ]


def test_a_stress_loop_finds_the_virtual_transistor_s_power_law_and_can_be_reported(lab, project, tmp_path):
    assert run_sequence(project, one_stressed(), lab.bench).passed == 1
    (fit,) = (node for node in project.find("extraction") if node.attrs["method"] == "drift")
    assert project.dataset(fit.attrs["inputs"][0])["time"] == pytest.approx([0, 0.3, 1, 3, 10, 30], rel=0.1)
    found = result_of(project, fit.id).values()
    assert (found["N"], found["A"]) == pytest.approx((0.25, 13.5e-3), rel=0.08)
    write_report(compose(project), tmp_path / "report.html")
    assert "Drift of VTH" in (tmp_path / "report.html").read_text("utf-8")


def test_a_stop_condition_ends_the_stress_of_a_device_or_the_whole_run(lab, project):
    limit = Limit("VTH", high=0.012, change="absolute", stop="device")
    each = run_sequence(project, replace(example_sequence(), limits=(limit,)), lab.bench)
    assert (each.state, each.outside) == ("done", 2)
    assert sum(node.name.startswith("Stress") for node in project.find("measurement")) == 4
    with VirtualBench(ideal=True) as fresh:
        plan = replace(example_sequence(), name="All", limits=(replace(limit, stop="all"),))
        whole = run_sequence(project, plan, fresh.bench)
    assert (whole.state, whole.outside) == ("stopped", 1) and "stop condition" in whole.message


def test_a_sequence_resumes_from_its_project_and_stresses_for_no_longer_than_it_should(lab, tmp_path):
    def attend(control, stop_at=None):
        def tell(event):
            if event.prompt:
                control.answer()
            elif event.kind == "measuring" and stop_at and stop_at in event.text:
                control.stop()

        return control, tell

    with Project.create(tmp_path / "p.pwb") as project:
        assert run_sequence(project, one_stressed(), lab.bench, *attend(WaferControl(), "to 10 s")).state == "stopped"
    with Project.open(tmp_path / "p.pwb") as project:
        assert run_sequence(project, one_stressed(), lab.bench, *attend(WaferControl())).state == "done"
        runs = project.find("measurement")
        stresses = (project.dataset(node.id) for node in runs if node.name.startswith("Stress"))
        assert sum(data["time"][-1] for data in stresses if len(data)) == pytest.approx(30, rel=0.03)
        assert sum(node.name.startswith("MOS Id-Vg") for node in runs) == 6


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"1.2 V"', '"5 V"', "gate = 5 V.*limit"),
        ('vary = "gate"', 'vary = "gait"', "Did you mean"),
        ("repeat = 2", "repeat = 0", "whole number"),
        ("max(id)", "max(", "is missing"),
    ],
)
def test_what_is_wrong_in_any_round_is_refused_before_the_first(lab, project, old, new, message):
    with pytest.raises(UserError, match=message):
        run_sequence(project, parse_sequence(LOOPS.replace(old, new)), lab.bench)
    assert not lab.emulators["hp4155"].received and not project.children(None)


def test_the_example_reads_back():
    assert parse_sequence(plan_text(example_sequence())) == example_sequence()
