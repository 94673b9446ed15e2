"""What is in sight, what it says, and that none of it is stale."""

from dataclasses import replace
from itertools import pairwise

import pytest
from PySide6.QtCore import QPointF, Qt
from PySide6.QtWidgets import QApplication, QComboBox, QLabel, QLineEdit, QMenu

from tests.document.junctions import fill_die
from workbench.data import UserError
from workbench.document import corrections
from workbench.measurement.bench import load_bench, save_bench
from workbench.measurement.routines import ROUTINES
from workbench.ui.bench.dialog import BenchDialog
from workbench.ui.results.parameter_table import HOLD, NAME


def whole(widget):
    return widget.isVisible() and widget.visibleRegion().boundingRect() == widget.rect()


def test_set_up_results_device_and_limits_stay_in_sight_and_the_plot_has_the_most_room(user):
    user.measure("mos-id-vg")
    window, setup = user.window, user.window.setup
    assert all(map(whole, (*setup.device_form.fields.values(), setup.symbol, window.results.parameters.table)))
    assert window.plots.width() > max(setup.width(), window.results.width()) * 1.5
    assert not window.bench_panel.isVisible() and "Outputs off" in window.menus.states.text()
    assert setup.symbol.lines["gate"] == ("Gate · SMU2", "-200 mV to 1.2 V")
    assert setup.symbol.lines["source"] == ("Source · SMU1", "0 V")


def test_no_routine_widens_the_window_or_needs_scrolling_sideways(user):
    for routine in ROUTINES:
        user.window.set_up(routine)
        QApplication.processEvents()
        form = user.window.setup.form
        assert user.window.width() == 1366 and form.visibleRegion().boundingRect().width() == form.width(), routine


def test_a_wrong_field_moves_nothing_and_leaves_no_stale_plan(user):
    user.window.set_up("mos-id-vg")
    setup, plots = user.window.setup, user.window.plots
    QApplication.processEvents()
    plots.views[0].cursor_read.emit("Vg = 1 V")
    fields = [*setup.device_form.fields.values(), *setup.form.fields.values()]
    before = [field.mapTo(setup, field.rect().topLeft()) for field in fields]
    user.fill(setup.form, stop="9")
    QApplication.processEvents()
    assert [field.mapTo(setup, field.rect().topLeft()) for field in fields] == before
    assert "limit" in setup.estimate.text() and not plots.plots and setup.symbol.lines["gate"] == ("Gate", "")
    assert "Vg" not in plots.readout.text()


@pytest.mark.parametrize("routine", ["mos-id-vg", "sweep", "junction-cv"])
def test_tab_goes_through_every_field_from_top_to_bottom(user, routine):
    user.window.set_up("diode-iv")
    user.window.set_up(routine)
    setup, visited = user.window.setup, []
    QApplication.processEvents()
    setup.name.setFocus()
    while setup.isAncestorOf(field := user.window.focusWidget()) and field not in visited:
        visited.append(field)
        user.qtbot.keyClick(field, Qt.Key.Key_Tab)
    fields = [f for kind in (QLineEdit, QComboBox) for f in setup.findChildren(kind) if f.isVisible() and f.isEnabled()]
    assert set(fields) <= set(visited)
    heights = [f.mapTo(setup.form, f.rect().center()).y() for f in visited if setup.form.isAncestorOf(f)]
    assert all(later > earlier - 5 for earlier, later in pairwise(heights))


def test_only_a_model_s_parameter_has_a_hold_box_and_the_rows_can_be_copied(user):
    user.measure("mos-id-vg")
    shown, names = user.window.results.parameters, list(user.table())
    assert [shown.table.horizontalHeaderItem(k).text() for k in (NAME, HOLD)] == ["Name", "Hold"]
    boxes = {name: shown.cell(n, HOLD).data(Qt.ItemDataRole.CheckStateRole) is not None for n, name in enumerate(names)}
    assert boxes["PHI"] and not boxes["ION"]
    shown.table.setFocus()
    user.window.menus.copy.trigger()
    assert QApplication.clipboard().text().splitlines()[1].startswith(f"VTH\t{user.table()['VTH'][0]}")


def test_runs_are_told_apart_and_a_removal_is_announced_marked_and_undone_in_place(user):
    for celsius in ("27", "85"):
        user.measure("diode-iv", TEMP=celsius)
    window, tree, runs = user.window, user.window.tree, user.project.find("measurement")
    assert [tree.detail_of(run.id) for run in runs] == ["27 °C", "85 °C"]
    window.session.select([run.id for run in runs])
    user.settle()
    assert "85 °C" in user.drawn("measured")[-1].label
    window.session.select([runs[0].id])
    window.menus.remove.trigger()
    user.settle()
    assert "cannot be worked out" in user.banner and any("data removed" in row.text(0) for row in tree.rows.values())
    window.menus.undo.trigger()
    user.settle()
    assert tree.rows[runs[0].id].parent().indexOfChild(tree.rows[runs[0].id]) == 0
    assert not any("data removed" in row.text(0) for row in tree.rows.values())


def test_the_origin_is_in_words(user):
    user.measure("mos-id-vg")
    user.click("Origin")
    dialog = next(
        each for each in QApplication.topLevelWidgets() if each.windowTitle().startswith("Origin") and each.isVisible()
    )
    text = "\n".join(each.text() for each in dialog.findChildren(QLabel))
    dialog.close()
    assert "Gate stop" in text and "1.2 V" in text and "{" not in text


def test_a_button_leads_to_the_joint_fit(user):
    for length in ("0.25u", "0.5u"):
        user.measure("int-bjt", L=length)
    user.click("Fit jointly")
    user.settle()
    joint = user.window.analysis.extraction
    assert joint.name.startswith("Joint fit") and len(joint.attrs["inputs"]) == 2 and user.result is not None


def test_compare_opens_on_the_selected_device_s_method_and_shows_whole_error_bars(user):
    die, _ = fill_die(user.project)
    user.window.session.select([die])
    user.settle()
    user.click("Extract for each device: Junction")
    user.settle()
    user.measure("mos-id-vg")
    user.window.session.select([user.project.find("device")[-1].id])
    user.click("Compare devices")
    user.settle()
    plot, found = user.window.compare.plot, user.window.comparison.table.rows[0].parameter("VTH")
    assert user.window.comparison.table.method == "mos-dc" and plot.plot.y.label == "VTH"
    low, high = plot.box.viewRange()[1]
    assert low < found.value - found.stderr and found.value + found.stderr < high
    assert "VTH" in plot.read_at(QPointF(5e-7, found.value))


def test_the_bench_dialog_refuses_a_shared_unit_and_keeps_limits_and_ampersands(user, tmp_path):
    save_bench(replace(user.window.control.bench, name="Lab", limits={"imax": 0.01}), path := tmp_path / "lab.toml")
    user.window.control.use(path)
    (dialog := BenchDialog(user.window, user.window.control)).show()
    entries = [action.text() for menu in dialog.findChildren(QMenu) for action in menu.actions()]
    assert any("Rohde && Schwarz" in text for text in entries)
    user.pick(dialog.wiring["gate"], "SMU3")
    user.click("Use this bench", dialog)
    assert "SMU3 is wired to both" in dialog.problem.text()
    user.pick(dialog.wiring["gate"], "SMU2")
    dialog.limits.fields["vmax"].setText("1")
    user.click("Use this bench", dialog)
    assert load_bench(path).limits == {"vmax": 1.0, "imax": 0.01}
    user.window.set_up("mos-id-vg")
    user.fill(user.window.setup.device_form, TYPE="n")
    with pytest.raises(UserError, match="The bench “Lab” has a voltage limit of 1 V"):
        user.window.setup.order()


def test_limits_are_kept_as_a_process(user):
    user.window.set_up("mos-id-vg")
    setup = user.window.setup
    user.fill(setup.device_form, vmax="1.5")
    user.answers.append("130 nm & up")
    user.choose(setup.device.processes.menu(), "Keep these")
    user.fill(setup.device_form, vmax="5")
    user.choose(setup.device.processes.menu(), "130 nm && up")
    assert setup.job.device.vmax == 1.5


def test_a_missing_calibration_is_no_green_line_and_the_wizard_takes_the_set_up_and_a_kit(user):
    window, setup = user.window, user.window.setup
    window.set_up("s-parameters")
    user.fill(setup.form, correction="off", power="-27", stop="7G")
    assert not setup.estimate.text().startswith("✓") and "No calibration" in setup._cautions.text()
    window.set_up("mos-id-vg")
    window.menus.calibrate.trigger()
    wizard = window.rf.wizard
    assert (wizard.sources.sweep.value().power, wizard.sources.sweep.value().stop) == (-27, 7e9)
    form = wizard.methods.forms["solt"]
    form.set_values({"open_terms": "-310e-27; 23e-36", "port2_open_c": "12f"})
    user.answers.append("Coax")
    user.choose(wizard.methods.kits.menu(), "Keep these")
    form.set_values({})
    user.choose(wizard.methods.kits.menu(), "Coax")
    assert (form.value().open_terms, form.value().port2_open_c) == ((-310e-27, 23e-36), 12e-15)
    wizard.reject()


def test_corrections_are_views_of_one_row_and_can_be_taken_off(user):
    project, window = user.project, user.window
    for structure in ("open", "short"):
        window.setup.choose("s-standard", "dummy")
        user.measure("s-standard", structure=structure)
    roles = dict(zip(("open", "short"), (node.id for node in project.find("measurement")), strict=True))
    corrections.add_correction(project, "deembedding", "open-short", roles)
    user.measure("s-parameters")
    run = project.find("measurement")[-1]
    window.tree.setCurrentItem(window.tree.rows[run.id])
    user.settle()
    assert not any(project.node(each).kind == "corrected" for each in window.tree.rows)
    assert window.results.views.currentText() == "De-embedded"
    user.pick(window.results.views, run.id)
    assert window.session.selection == [run.id]
    device = project.node(run.parent)
    project.add_extraction(device.id, "cold-fet", [run.id], name=f"Cold FET of {device.name}")
    window.menus.remove_series.trigger()
    page = window.rf.wizard.series_page
    user.wait(page.list.count)
    assert [text.count(device.name) for text in (page.source.itemText(0), page.list.item(0).text())] == [1, 1]
    window.rf.close()
    window.menus.remove_corrections.trigger()
    assert not corrections.chain(project, run.id) and project.find("extraction")[0].attrs["inputs"] == [run.id]
