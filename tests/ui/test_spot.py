import pytest

from instruments.emulators.faults import Fault


def hold(user, routine="spot", **settings):
    user.window.set_up(routine)
    user.fill(user.window.setup.form, interval="50m", **settings)
    user.click("Run")
    user.wait(user.window.spot.keep.isEnabled)
    return user.window.spot


def test_the_readouts_follow_a_nudge_within_the_limits_and_nothing_is_filed_unasked(user):
    spot, window = hold(user), user.window
    assert window.menus.lamp.text == "BIAS ON" and window.width() == 1366
    user.type(spot.nudgers["gate"].field, "1")
    user.click("Gate up")
    user.wait(lambda: spot.numbers["gate", "V"].text() == "1.01 V")
    assert spot.numbers["drain", "I"].text().endswith("µA") and spot.numbers["drain", "R"].text().endswith("Ω")
    user.type(spot.nudgers["gate"].field, "5")
    assert "limit" in spot.problem.text() and spot.nudgers["gate"].field.text() == "1.01 V"
    user.click("Stop")
    user.settle()
    assert window.menus.lamp.text == "Outputs off" and not window.control.virtual.emulators["hp4155"].outputs_on
    assert window.setup.job.preview["vg"][0] == 1.01 and not user.project.find("measurement")
    user.click("Keep the readings")
    (kept,) = user.project.find("measurement")
    assert user.project.dataset(kept.id)["vg"][-1] == 1.01 and kept.attrs["virtual"]


def test_the_time_out_switches_a_capacitance_spot_off(user):
    spot = hold(user, "c-spot", timeout="0.3", bias="-1")
    user.settle()
    shown = [number.text() for number in spot.numbers.values()]
    assert shown[0].endswith("pF") and shown[1].endswith("S") and shown[2] == "-1 V"
    assert "ended" in spot.state.text() and user.window.menus.lamp.text == "Outputs off"


@pytest.mark.parametrize("way", ["fault", "close", "off"])
def test_every_way_out_of_a_spot_switches_off(user, way):
    hold(user)
    window, analyzer = user.window, user.window.control.virtual.emulators["hp4155"]
    {
        "fault": lambda: analyzer.inject(Fault("error", match="TI")),
        "close": window.close,
        "off": window.menus.off.trigger,
    }[way]()
    user.wait(lambda: not window.control.busy)
    assert not analyzer.outputs_on and not window.spot.holding


def test_the_spot_button_leads_there_and_back(user):
    user.window.set_up("junction-cv")
    for routine in ("c-spot", "junction-cv"):
        user.window.menus.spot.trigger()
        assert user.window.setup.routine.name == routine and user.window.plots.isVisible() == (routine != "c-spot")


def test_sampling_is_plotted_against_time(user):
    user.measure("sampling")
    assert user.window.plots.views[0].plot.x.unit == "s" and len(user.drawn("measured")[0].x) == 41


def test_a_project_opens_on_its_data_after_a_spot(user):
    user.window.set_up("spot")
    user.window.new_project()
    assert user.window.plots.isVisible() and user.window.tree.isVisible()
