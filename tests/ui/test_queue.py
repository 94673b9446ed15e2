"""The choice of analyzer, the queue and the contact check."""

import pytest

from instruments.emulators.faults import Fault
from workbench.measurement.bench import save_bench
from workbench.measurement.virtual.bench import VirtualBench
from workbench.ui.setup.queue import QueueDialog


def _states(user):
    shown = user.window.queue.list
    return [shown.topLevelItem(n).text(2) for n in range(shown.topLevelItemCount())]


def _routines(user):
    return [m.attrs["setup"]["routine"] for m in user.project.find("measurement")]


def _queue(user, *routines):
    for routine in routines:
        user.window.set_up(routine)
        user.click("Add to queue")
    user.window.docks.bring_up(user.window.docks.queue)


@pytest.mark.parametrize("model", ["hp4145", "hp4142"])
def test_the_chosen_analyzer_runs_the_routine(user, model):
    user.window.set_up("diode-iv")
    user.pick(user.window.setup.instruments, model)
    user.measure("diode-iv")
    assert user.table()["N"][1] == "ok"
    emulators = user.window.control.virtual.emulators
    assert emulators[model].received and not emulators["hp4155"].received


def test_a_queue_runs_in_its_order_on_the_right_devices(user):
    _queue(user, "mos-id-vd", "diode-iv", "mos-id-vg")
    user.click("Up")
    user.click("Start queue")
    user.settle()
    assert _routines(user) == ["mos-id-vd", "mos-id-vg", "diode-iv"]
    assert [d.attrs["kind"] for d in user.project.find("device")] == ["mos", "diode"]
    assert _states(user) == ["done"] * 3


def test_stop_ends_the_whole_queue(open_window):
    user = open_window(time_scale=5)
    _queue(user, "mos-id-vg", "mos-id-vd")
    user.click("Start queue")
    analyzer = user.window.control.virtual.emulators["hp4155"]
    user.wait(lambda: analyzer.outputs_on)
    user.click("Stop")
    user.settle()
    assert not analyzer.outputs_on
    assert _states(user) == ["stopped", "waiting"]


def test_a_failure_ends_the_whole_queue(user):
    _queue(user, "mos-id-vg", "mos-id-vd")
    user.window.control.virtual.emulators["hp4155"].inject(Fault("error", match="VAR1"))
    user.click("Start queue")
    user.settle()
    assert _states(user) == ["failed", "waiting"]


def test_an_open_probe_is_told_before_the_run(user, monkeypatch):
    user.window.set_up("mos-id-vg")
    virtual = user.window.control.virtual
    mount = virtual.mount
    user.window.setup.contact.setChecked(True)
    with monkeypatch.context() as patch:
        patch.setattr(virtual, "mount", lambda job: mount(job, defect="open:drain"))
        user.answers.append("Cancel")
        user.click("Run")
        user.settle()
    assert "drain" in user.banner
    assert not _routines(user)
    user.measure("mos-id-vg")
    assert _routines(user) == ["mos-id-vg"]


@pytest.fixture
def confirm(monkeypatch):
    """Takes what the user does in the queue's dialog, in place of its modal loop."""

    def with_(act):
        def exec_(dialog):
            dialog.show()
            act(dialog)
            dialog.hide()
            return dialog.result()

        monkeypatch.setattr(QueueDialog, "exec", exec_)

    return with_


def _filed(user):
    project = user.project
    return [" ".join(n.name for n in project.ancestors(m.id)[1:]) for m in project.find("measurement")]


def _start(user):
    user.window.docks.bring_up(user.window.docks.queue)
    user.click("Start queue")
    user.settle()


def _queue_diode(user, name):
    user.window.set_up("diode-iv")
    user.window.setup.name.setText(name)
    user.click("Add to queue")


def test_a_second_start_names_the_device_before_any_bias_and_files_under_it(user, confirm):
    _queue_diode(user, "D1")
    _start(user)
    analyzer = user.window.control.virtual.emulators["hp4155"]
    sent = len(analyzer.received)

    def cancel(dialog):
        assert dialog.measure.text() == "Measure “D1” again" and not dialog.measure.isDefault()
        user.click("Cancel", dialog)

    confirm(cancel)
    _start(user)
    assert len(analyzer.received) == sent

    def next_device(dialog):
        dialog.pages[0].name.setText("D2")
        user.fill(dialog.pages[0].form, AREA="400 um2")  # Return accepts

    confirm(next_device)
    _start(user)
    confirm(lambda dialog: (user.pick(dialog.die, "new"), user.click("Measure “D2”", dialog)))
    _start(user)
    user.click("Run")  # the set-up has followed the probes
    user.settle()
    assert _filed(user) == ["Die 1 D1", "Die 1 D2", "Die 2 D2", "Die 2 D2"]
    assert [user.project.facts(m.id)["AREA"] for m in user.project.find("measurement")] == [1e-8, *[4e-10] * 3]


def test_a_limit_tightened_after_queueing_holds(user, confirm):
    _queue_diode(user, "D1")
    user.fill(user.window.setup.device_form, vmax="0.2")
    user.fill(user.window.setup.device_form, vmax="5")
    problems = []
    confirm(lambda dialog: (user.click("Measure", dialog), problems.append(dialog.problem.text())))
    _start(user)
    assert "limit of 200 mV" in problems[0]
    assert not user.window.control.virtual.emulators["hp4155"].received


def test_a_real_bench_asks_at_the_first_start_and_takes_no_virtual_size(user, confirm, tmp_path):
    _queue_diode(user, "D1")
    with VirtualBench() as lab:
        save_bench(lab.bench, tmp_path / "lab.toml")
        user.window.control.use(tmp_path / "lab.toml")
        seen = []
        confirm(lambda dialog: seen.append(dialog.pages[0].device()))
        _start(user)
        assert seen[0].AREA is None and not lab.emulators["hp4155"].received


def test_looking_at_another_die_does_not_move_a_running_queue(user):
    wafer = user.project.add("wafer", "W")
    first, second = (user.project.add("die", name, wafer) for name in "AB")
    user.window.session.select([first])
    user.window.session.select([])
    _queue_diode(user, "D1")
    user.click("Add to queue")
    user.window.runs.advanced.connect(lambda: user.window.session.select([second]))
    _start(user)
    assert _filed(user) == ["A D1", "A D1"]
