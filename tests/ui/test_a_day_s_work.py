"""From landing the probes to measuring again after a restart, with nothing typed twice."""

from PySide6.QtCore import QPointF, Qt
from PySide6.QtWidgets import QApplication

from tests.ui.user import texts


def test_a_day_s_work(open_window, tmp_path):
    user = open_window()
    window = user.window
    user.click("Spot I-V")
    user.click("Run")
    user.wait(lambda: window.spot.numbers["drain", "I"].text().endswith("A"))
    user.click("Stop")
    user.settle()

    window.set_up("mos-id-vg")
    user.fill(window.setup.form, stop="1.1", step="50m")
    user.click("Add to sequence")
    user.choose(window.setup.device.table.menu(), "Edit the table")
    editor = window.sequence.page.editor
    QApplication.clipboard().setText("M1\t10\t0.5\nM2\t10\t1\nM3\t10\t2\n")
    user.answers += ["µm", "Replace"]
    user.qtbot.keyClick(editor.devices.table, Qt.Key.Key_V, Qt.KeyboardModifier.ControlModifier)
    user.fill(editor.head.form, temperatures="27; 85")
    prompts = user.run_sequence()
    assert [name for text in prompts for name in ("M1", "M2", "M3") if name in text] == ["M1", "M2", "M3"] * 2
    table = window.sequence.page.live.table
    user.wait(lambda: [line[1] for line in texts(table)] == ["passed"] * 6)
    assert texts(table)[4][0] == "M2 at 85 °C" and texts(table)[4][2].endswith("mV")

    last = user.project.find("measurement")[-1]
    user.click("Back to the plots")
    window.session.select([last.id])
    user.settle()
    user.click("Formulas")
    user.type(window.plots.formulas.rows[0].field, "gm = diff(id, vg)")
    user.wait(lambda: window.plots.strip.title == "gm")
    view = window.plots.views[0]
    user.choose(view.fill_menu(QPointF(0.8, 1e-5)), "Pin a marker")
    view.setFocus()
    window.menus.copy.trigger()
    assert "M1" in view.readings.text() and QApplication.clipboard().image().width() == 1920
    user.type(window.results.note, "Probe 3 was bent")
    user.answers.append(tmp_path / "day.pwb")
    window.menus.save.trigger()
    user.settle()
    window.close()
    user.wait(lambda: not window.isVisible())

    user = open_window()
    window = user.window
    window.files.open_project(tmp_path / "day.pwb")
    user.settle()
    assert (window.setup.routine.name, window.setup.job.settings.stop) == ("mos-id-vg", 1.1)
    assert window.sequence.make_page().editor.plan.temperatures == (27, 85)
    window.set_up("diode-iv")
    window.session.select([last.id])
    user.settle()
    assert window.results.note.text() == "Probe 3 was bent"
    window.plots.show_one_of(["gm"])
    assert "M1" in window.plots.views[0].readings.text()
    user.click("Measure again")
    assert (window.setup.name.text(), window.setup.job.device.L) == ("M3", 2e-6)
    assert "chuck is at 85 °C" in window.setup.device.note.text()
    user.click("Run")
    user.settle()
    again = user.project.find("measurement")[-1]
    assert again.id != last.id and again.parent == last.parent
    assert again.attrs["setup"]["settings"] == last.attrs["setup"]["settings"]
