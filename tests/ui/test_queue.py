"""The choice of analyzer, the queue and the contact check."""

import pytest

from instruments.emulators.faults import Fault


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
