"""The whole diode card in the window, and among the extractions for each device."""

import numpy as np
import pytest
from PySide6.QtWidgets import QPushButton

from tests.extraction.cards.diode.junction import AREA, FINGERS, SMALL, cv, iv
from workbench.work.comparison.gather import plan_each

V = np.arange(-9.3, 1, 0.05).round(4)


def _fill(project):
    die = project.add("die", "Die", project.add("wafer", "Wafer", None))
    for name, shape in (("Area", AREA), ("Fingers", FINGERS)):
        device = project.add("device", name, die)
        for data in (iv(shape, 27.0, V), iv(shape, 85.0, V), cv(shape, 27.0)):
            project.add_measurement(device, data)
    project.add_measurement(project.add("device", "Capacitor", die), cv(SMALL, 27.0))
    return die


def test_each_device_means_each_that_has_an_i_v_curve(user):
    _fill(user.project)
    rows = plan_each(user.project, "diode-iv", [node.id for node in user.project.find("measurement")])
    assert [(row.device.name, len(row.inputs)) for row in rows] == [(n, k) for n in ("Area", "Fingers") for k in (2, 1)]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["diode-iv", "diode"])
def test_a_die_gives_one_card(user, method):
    user.window.session.select([_fill(user.project)])
    user.settle()
    buttons = [each for each in user.window.results.findChildren(QPushButton) if each.isVisible()]
    actions = [action for each in buttons if each.menu() for action in each.menu().actions() if action.data() == method]
    if actions:
        actions[0].trigger()
    else:
        next(each for each in buttons if each.accessibleName() == "Extract jointly: Diode I-V").click()
    user.settle()
    if method == "diode":
        user.click("Run all")
        user.settle()
    assert user.result.values()["BV"] == pytest.approx(9.0, abs=0.03)
    assert ".subckt dut anode cathode area=" in user.result.card
