import pytest

from tests.ui.user import texts
from workbench.measurement.wafer.plan import load_sequence
from workbench.measurement.wafer.steps import PlannedTest, Repeat, Stress, Vary


def with_steps(user, *routines, name=""):
    for routine in routines:
        user.window.set_up(routine)
        user.window.setup.name.setText(name)
        user.click("Add to sequence")
    user.window.menus.sequence.trigger()
    return user.window.sequence.page.editor


def test_loops_are_built_round_steps_and_saved_in_a_file_and_in_the_project(user, tmp_path):
    editor = with_steps(user, "mos-id-vg", "mos-id-vd")
    steps, (transfer, output) = editor.tests, (PlannedTest(name) for name in ("mos-id-vg", "mos-id-vd"))
    steps.list.setCurrentRow(0)
    user.choose(steps.add.menu(), "Loop: vary")
    user.pick(steps.form.fields["varied"], "vb")
    user.fill(steps.form, values="0; -1x")
    editor.check()
    assert editor.plan is None and "-1x" in steps.form.problem.text()
    user.fill(steps.form, values="0:-1:0.5")
    user.choose(steps.add.menu(), "Loop: repeat")
    user.fill(steps.form, count="3")
    steps.list.setCurrentRow(3)
    user.click("Into the loop")
    user.click("Up", steps)
    vary = Vary("vb", (0, -0.5, -1), (transfer,))
    assert editor.finished_plan().tests == (Repeat(3, (output, vary)),) and "12 measurements" in editor.verdict.text()
    user.click("Out of its loop")
    steps.list.setCurrentRow(0)
    user.click("Remove", steps)
    assert editor.finished_plan().tests == (vary, output)
    user.answers.append(tmp_path / "s.toml")
    editor.save()
    editor.save_in_project()
    saved = editor.plan
    user.click("New")
    assert not steps.entries and load_sequence(tmp_path / "s.toml") == saved
    user.choose(next(b for b in editor.foot.children() if getattr(b, "text", str)() == "Open").menu(), "Sequence")
    assert editor.plan == saved


def test_a_stress_is_checked_as_it_is_typed_and_its_drift_is_drawn(user):
    editor = with_steps(user, "mos-id-vg", name="M1")
    user.choose(editor.tests.add.menu(), "Loop: stress")
    form = editor.tests.form
    user.type(form.fields["gate"].numbers["value"], "4")
    assert "limit" in form.problem.text()
    user.type(form.fields["gate"].numbers["value"], "3")
    user.fill(form, times="1; 3; ten")
    assert "ten" in form.explanation
    user.fill(form, times="1; 3; 10; 30")
    assert isinstance(editor.finished_plan().tests[0], Stress)
    assert ["M1" in text for text in user.run_sequence()] == [True]
    drift = user.window.sequence.page.live.drift
    user.wait(lambda: drift.isVisible() and len(drift.plot.series) == 2 and len(drift.plot.series[0].x) == 5)
    assert (drift.plot.y.label, drift.plot.series[1].label) == ("Drift of VTH", "Power law")


def test_a_formula_has_a_limit_that_stops_the_run_and_a_finished_sequence_runs_anew(user):
    editor, page = with_steps(user, "mos-id-vg"), user.window.sequence.page
    editor.formulas.text.setPlainText("peak = max(id)")
    editor.tabs.setCurrentWidget(editor.limits)
    user.choose(editor.limits.add.menu(), "peak")
    user.fill(editor.limits.form, high="1 uA")
    user.pick(editor.limits.stop, "all")
    user.run_sequence()
    user.wait(lambda: texts(page.live.table)[0][1] == "outside the limits")
    assert "stop condition" in page.view.note.text()
    user.answers.append("Measure as “Sequence (2)”")
    user.run_sequence()
    assert [node.name for node in user.project.find("die")] == ["Sequence", "Sequence (2)"]


def test_an_interrupted_sequence_is_offered_when_its_project_opens(open_window, tmp_path):
    user = open_window()
    editor, view = with_steps(user, "diode-iv", name="D1"), user.window.sequence.page.view
    editor.tabs.setCurrentWidget(editor.devices)
    user.click("Add", editor.devices)
    user.window.run()
    user.wait(view.go.isEnabled)
    assert "left" in view.left.text() and not user.window.control.virtual.emulators["hp4155"].outputs_on
    user.click(view.go)
    user.wait(lambda: view.go.isEnabled() and "device 1" in view.instruction.text())
    user.click("Stop")
    user.settle()
    user.answers.append(tmp_path / "p.pwb")
    user.window.menus.save.trigger()
    user.settle()
    user.window.close()
    (user := open_window()).window.files.open_project(tmp_path / "p.pwb")
    user.wait(user.window.sequence.offer.isVisible)
    user.click("Resume")
    assert len(user.run_sequence()) == 1 and len(user.project.find("measurement")) == 2


@pytest.mark.parametrize("later", ["5", "0.2"])
def test_a_limit_that_is_tightened_in_the_set_up_holds_for_the_table(user, later):
    editor = with_steps(user, "diode-iv", name="D1")
    user.window.set_up("diode-iv")
    user.fill(user.window.setup.device_form, vmax="0.2")
    user.fill(user.window.setup.device_form, vmax=later)
    user.window.menus.sequence.trigger()
    user.window.menus.run.trigger()
    assert "limit of 200 mV" in user.banner and not user.window.control.virtual.emulators["hp4155"].received
    assert editor.plan is None


def test_the_set_up_takes_a_device_from_the_table(user):
    user.click("A stress sequence")
    user.window.set_up("diode-iv")
    user.choose(user.window.setup.device.table.menu(), "M2")
    assert (user.window.setup.name.text(), user.window.setup.job.device.L) == ("M2", 1e-6)
