"""The right-click menu, formulas and copying, on data whose answers are known."""

import numpy as np
import pytest
from PySide6.QtCore import QPointF
from PySide6.QtGui import QContextMenuEvent
from PySide6.QtWidgets import QApplication

from workbench import formats
from workbench.data import Dataset
from workbench.document.filing import die_near
from workbench.document.project import Project
from workbench.ui.common import dialogs

VG = np.linspace(0, 1, 51)


def add_ramps(project, siemens=1e-3):
    ramp = siemens * np.maximum(VG - 0.4, 0)
    data = Dataset(
        {"vg": np.tile(VG, 2), "vd": np.repeat([0.1, 1.0], 51), "id": np.r_[ramp, 2 * ramp]}, sweeps=("vg", "vd")
    )
    return project.add_measurement(project.add("device", "M1", die_near(project, None)), data, "Ramps")


@pytest.fixture
def view(user):
    user.window.session.select([add_ramps(user.project)])
    user.settle()
    if user.window.plots.log_y.isChecked():
        user.click("Log y")
    return user.window.plots.views[0]


def choose(user, view, *texts, at=(0.8, 4e-4)):
    user.choose(view.fill_menu(QPointF(*at)), *texts)
    user.settle()


def add_formula(user, text):
    if not user.window.plots.formulas.isVisible():
        user.click("Formulas")
    user.type((row := user.window.plots.formulas.rows[-1]).field, text)
    user.settle()
    return row


def test_a_right_click_opens_the_menu(view):
    at = view.rect().center()
    QApplication.sendEvent(view, QContextMenuEvent(QContextMenuEvent.Reason.Mouse, at, view.mapToGlobal(at)))
    assert view.menu.isVisible()
    view.menu.close()


def test_markers_the_delta_cursor_and_a_dragged_line(user, view):
    choose(user, view, "Pin a marker", at=(0.6, 2e-4))
    assert "200 µA" in view.readings.text() and "slope 1 mS" in view.read_at(QPointF(0.9, 5e-4))
    choose(user, view, "Fit a line")
    assert "slope 1 mS" in view.readings.text() and "= 400 mV at" in view.readings.text()
    view.marks.handles[1].setPos(0.5, 1e-4)
    assert "Line through 19 points: slope 1 mS" in view.readings.text()
    choose(user, view, "Remove the markers")
    assert not view.marks.handles


def test_typed_limits_hidden_and_joined_curves_outlast_a_restart(open_window, user, view, monkeypatch):
    def typed(parent, title, intro, form):
        form.set_values({"x_low": "300m", "y_high": "0.5 mA"})
        form.deleteLater()
        return form.value()

    monkeypatch.setattr(dialogs, "ask_settings", typed)
    choose(user, view, "Axis limits")
    choose(user, view, "Curves", view.plot.series[1].label)
    choose(user, view, "Join the points")
    user.window.quit_now()
    from workbench.ui.plots import choices

    choices._known.cache_clear()
    (user := open_window()).window.session.select([add_ramps(user.project)])
    user.settle()
    view = user.window.plots.views[0]
    (low, _), (_, high) = view.box.viewRange()
    assert (low, high) == pytest.approx((0.3, 5e-4)) and len(view.shown.series) == 1 and view.choices.joined


def test_a_formula_is_explained_in_place_and_goes_to_the_second_axis_the_table_and_an_export(user, view, tmp_path):
    plots, title = user.window.plots, user.window.plots.strip.title
    row = add_formula(user, "gm = dif(id, vg)")
    assert "Did you mean diff" in row.verdict.text() and not user.window.session.formulas
    user.type(row.field, "gm = diff(id, vg)")
    user.wait(lambda: plots.strip.title == "gm")
    assert row.verdict.text() == "✓ gm is in S." and view.plot.series[1].y[-1] == pytest.approx(2e-3)
    plots.show_one_of([title])
    choose(user, view, "Second Y axis", "gm")
    assert view.second.y.unit == "S"
    plots.strip.open(plots.tabs.count() - 1)
    user.settle()
    user.window.menus.copy.trigger()
    user.settle()
    assert "gm (S)" in QApplication.clipboard().text().splitlines()[0].split("\t")
    user.answers.append(tmp_path / "out.csv")
    user.window.menus.export_data.trigger()
    user.settle()
    assert formats.read(tmp_path / "out.csv")["gm"][-1] == pytest.approx(2e-3)


def test_a_formula_grows_with_a_run(open_window):
    user = open_window(time_scale=0.2)
    user.window.set_up("mos-id-vg")
    user.fill(user.window.setup.form, vd="0.1:1:0.1")
    add_formula(user, "gm = diff(id, vg)")
    user.click("Run")
    user.wait(lambda: any("gm" in table for table in user.window.analysis.view.tables))
    assert user.window.control.busy


def test_a_reference_and_a_run_of_another_project_stay_on_the_plot(user, view, tmp_path, monkeypatch):
    with Project.create(tmp_path / "last year.pwb") as other:
        add_ramps(other, 5e-3)
    monkeypatch.setattr(dialogs, "pick_several", lambda *_: [0])
    user.answers += ["Golden", [tmp_path / "last year.pwb"]]
    choose(user, view, "Keep as a reference")
    choose(user, view, "Overlay from another project")
    user.window.session.select([add_ramps(user.project, 2e-3)])
    user.settle()
    tops = {each.label.split(":")[0]: np.nanmax(each.y) for each in view.shown.series if each.kind == "guide"}
    assert tops == pytest.approx({"Golden": 1.2e-3, "last year": 6e-3})
