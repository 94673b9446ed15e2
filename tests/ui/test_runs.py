"""The choice of analyzer, and the contact check."""

import pytest


def _routines(user):
    return [m.attrs["setup"]["routine"] for m in user.project.find("measurement")]


@pytest.mark.parametrize("model", ["hp4145", "hp4142"])
def test_the_chosen_analyzer_runs_the_routine(user, model):
    user.window.set_up("diode-iv")
    user.pick(user.window.setup.instruments, model)
    user.measure("diode-iv")
    assert user.table()["N"][1] == "ok"
    emulators = user.window.control.virtual.emulators
    assert emulators[model].received and not emulators["hp4155"].received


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
