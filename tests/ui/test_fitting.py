import json

import numpy as np
import pytest
from PySide6.QtCore import Qt

from workbench.data import Dataset
from workbench.formats import write
from workbench.ui.results.parameter_table import HOLD, NAME, VALUE


def _line(user, name):
    return list(user.table()).index(name)


@pytest.fixture
def fitted(user):
    user.measure("junction-cv")
    return user


def test_holding_a_parameter_refits_and_can_be_undone(fitted):
    user, shown = fitted, fitted.window.results.parameters
    free = user.result.values()
    shown.cell(_line(user, "M"), VALUE).setText("0,25")
    user.settle()
    assert user.table()["M"] == ("0.25", "fixed")
    assert user.result.values()["VJ"] != pytest.approx(free["VJ"], rel=0.02)
    shown.cell(_line(user, "M"), HOLD).setCheckState(Qt.CheckState.Unchecked)
    user.settle()
    assert user.result.values() == free
    user.window.menus.undo.trigger()
    user.settle()
    assert user.table()["M"] == ("0.25", "fixed")


def test_a_value_that_is_no_number_is_explained_and_put_back(fitted):
    before = fitted.table()
    fitted.window.results.parameters.cell(_line(fitted, "VJ"), VALUE).setText("abc")
    fitted.settle()
    assert fitted.table() == before


def test_the_slider_redraws_the_model_while_it_is_held_down(fitted):
    user, shown = fitted, fitted.window.results.parameters
    before, steps = user.drawn("model")[0].y, user.project.undo_label
    shown.table.setCurrentCell(_line(user, "CJ0"), NAME)
    shown.slider.setSliderDown(True)
    shown.slider.setValue(shown.slider.value() + 30)
    user.settle()
    assert (user.drawn("model")[0].y > before * 1.02).all()
    assert user.project.undo_label == steps
    shown.slider.setSliderDown(False)
    user.settle()
    assert user.table()["CJ0"][1] == "fixed"


def test_dragging_the_fit_window_leaves_points_out(fitted):
    user, view = fitted, fitted.window.plots.views[0]
    low, height = view.region.getRegion()[0], np.mean(view.box.viewRange()[1])
    port, left = view.canvas.viewport(), Qt.MouseButton.LeftButton
    user.qtbot.mouseMove(port, user.on_plot(low, height))
    user.qtbot.wait(30)
    user.qtbot.mousePress(port, left, pos=user.on_plot(low, height))
    for x in np.linspace(low, low / 2, 5)[1:]:
        user.qtbot.wait(30)
        user.qtbot.mouseMove(port, user.on_plot(x, height))
    user.settle()
    assert user.window.analysis.view.stage == "trial"
    user.qtbot.mouseRelease(port, left, pos=user.on_plot(low / 2, height))
    user.settle()
    assert user.window.analysis.extraction.attrs["settings"][view.plot.window.low_key] == pytest.approx(
        low / 2, abs=0.05
    )
    points = user.drawn("measured")[0]
    assert points.unused[points.x < low / 2 - 0.05].all()


def test_missing_facts_are_asked_for(user, tmp_path):
    user.measure("int-bjt")
    (data,), before = user.window.analysis.view.datasets, user.result.values()
    write(data.replace(meta={k: v for k, v in data.meta.items() if k not in ("L", "W")}), tmp_path / "bare.csv")
    user.import_files(tmp_path / "bare.csv")
    user.click("Extract: SOI")
    user.settle()
    assert user.result is None
    assert set(user.window.results.facts.fields) == {"L", "W"}
    user.fill(user.window.results.facts, L="250n", W="10u")
    user.click("Use these")
    user.settle()
    assert user.result.values() == pytest.approx(before, rel=1e-6, abs=0)


def test_a_bad_file_is_listed_and_the_others_open(user, tmp_path):
    v = np.linspace(-3, 0, 20)
    write(Dataset({"v": v, "c": 1e-12 / np.sqrt(1 - v / 0.7)}), tmp_path / "good.csv")
    (tmp_path / "bad.csv").write_text("v,c\n0,1e-12\n1,oops\n")
    user.import_files(tmp_path / "bad.csv", tmp_path / "good.csv")
    assert "bad.csv, line 3" in user.banner
    assert len(user.drawn("measured")[0].x) == 20


def test_real_junctions_open_and_fit(user, shared_data):
    for name, reference in json.loads((shared_data / "reference.json").read_text())["junction_cv"].items():
        user.import_files(shared_data / name)
        user.click("Extract: Junction")
        user.settle()
        assert user.result.rms < 0.01
        user.window.results.parameters.cell(_line(user, "CPAR"), VALUE).setText("0")
        user.settle()
        for key in ("CJ0", "VJ", "M"):
            assert user.result.values()[key] == pytest.approx(reference[key], rel=1e-3, abs=0)


def test_card_and_data_are_exported_and_marked_virtual(fitted, tmp_path):
    fitted.export_card(tmp_path / "dut.lib")
    fitted.answers.append(tmp_path / "data.csv")
    fitted.window.menus.export_data.trigger()
    fitted.settle()
    assert " dut " in (tmp_path / "dut.lib").read_text(encoding="utf-8")
    for name in ("dut.lib", "data.csv"):
        assert "virtual" in (tmp_path / name).read_text(encoding="utf-8").lower()


def test_removing_and_renaming_show_in_the_tree_and_can_be_undone(fitted):
    user, window = fitted, fitted.window
    (device,) = user.project.find("device")
    window.session.select([device.id])
    user.answers.append("D7")
    window.menus.rename.trigger()
    user.settle()
    assert window.tree.rows[device.id].text(0) == "D7"
    window.menus.remove.trigger()
    user.settle()
    assert device.id not in window.tree.rows
    window.menus.undo.trigger()
    user.settle()
    assert window.tree.rows[device.id].text(0) == "D7"
    assert len(user.project.find("measurement")) == 1
