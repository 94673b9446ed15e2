"""The fitting workspace, on square-law transistors whose parameters are known."""

import time

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QPushButton

from tests.extraction.cards.strategy.toy_cards import evaluated_by
from tests.ui.user import texts
from workbench.data import Dataset, UserError
from workbench.data.folders import user_folder
from workbench.document import staged
from workbench.document.project import Project
from workbench.extraction import extract
from workbench.extraction.cards.registry import CARD_MODELS
from workbench.extraction.cards.strategy.format import load_strategy, shipped_strategy
from workbench.extraction.cards.strategy.steps import REVIEW
from workbench.ui.results import analysis
from workbench.ui.results.parameter_table import HOLD
from workbench.ui.strategy import workspace
from workbench.ui.strategy.panel import PARAMETERS, STEP
from workbench.ui.strategy.step_editor import StepEditor
from workbench.work import pool

TRUE = {"VTO": 0.7, "KP": 1e-4, "GAMMA": 0.5, "PHI": 0.7, "LAMBDA": 0.04, "LD": 1e-7}
CARD = f".model theirs nmos level=1 {' '.join(f'{name}={value}' for name, value in TRUE.items())}\n"


def _sweeps(w, length):
    ramp = np.linspace(0, 5, 26)
    for biases in ([(ramp, 0.1, vb) for vb in (0, -1, -3)], [(vg, ramp, 0) for vg in (2, 3.5, 5)]):
        vg, vd, vb = np.hstack([np.broadcast_arrays(*curve) for curve in biases])
        drive = np.maximum(vg - 0.7 - 0.5 * (np.sqrt(0.7 - vb) - np.sqrt(0.7)), 0)
        v = np.minimum(vd, drive)
        columns = {
            "vg": vg,
            "vd": vd,
            "vb": vb,
            "id": 1e-4 * w / (length - 2e-7) * (drive - v / 2) * v * (1 + 0.04 * vd),
        }
        swept = "vg" if np.ndim(biases[0][0]) else "vd"
        meta = {"W": w, "L": length, "TYPE": "n", "TEMP": 27}
        yield Dataset(columns, meta=meta, sweeps=(swept,), curve=np.repeat(range(3), 26), name=f"Id-{swept}")


def _fill(project, wafer=None):
    die = project.add("die", "Die", wafer)
    for w, length in ((20e-6, 20e-6), (20e-6, 1.5e-6)):
        device = project.add("device", f"L {length:g}", die)
        for data in _sweeps(w, length):
            project.add_measurement(device, data)
    return die


def _choose_model(user, die, model="mos1"):
    user.window.session.select([die])
    user.settle()
    buttons = user.window.results.findChildren(QPushButton)
    chooser = next(b for b in buttons if b.text().startswith("Fit a model card") and not b.isHidden())
    next(action for action in chooser.menu().actions() if action.data() == model).trigger()
    user.settle()
    return user.window.results.workspace


@pytest.fixture
def steps_run(monkeypatch):
    """The titles of the steps that are run, each of them in the pool."""
    titles, stream = [], pool.stream

    def noted(*arguments, progress):
        for run in stream(*arguments, progress=progress):
            if run.result.step.title != REVIEW.title:
                titles.append(run.result.step.title)
            yield run

    monkeypatch.setattr(staged, "run_step", lambda *_: pytest.fail("a step ran in the window's process"))
    monkeypatch.setattr(pool, "stream", noted)
    return titles


@pytest.fixture
def panel(user, steps_run):
    return _choose_model(user, _fill(user.project))


def _do(user, target):
    user.click(target) if isinstance(target, str) else target.trigger()
    user.settle()


def _states(panel):
    return [line[2].removesuffix(" ⚠") for line in texts(panel.steps)]


def _type(user, field, text):
    field.selectAll()
    user.qtbot.keyClicks(field, text)
    user.qtbot.keyClick(field, Qt.Key.Key_Return)
    user.settle()


def test_a_card_is_fitted_on_request_exported_and_kept(user, panel, steps_run, tmp_path):
    assert not steps_run and set(_states(panel)) == {""}
    assert "TOX" in panel.checks.text()
    _do(user, "Run all")
    assert set(_states(panel)) == {"done"}
    values, node = user.result.values(), user.window.workspace.node
    assert {name: values[name] for name in TRUE} == pytest.approx(TRUE, rel=1e-3)
    scripted = extract("mos1", [user.project.dataset(each) for each in node.attrs["inputs"]]).values()
    assert values == pytest.approx(scripted, rel=1e-9, abs=0)  # another process may round its sums differently
    assert [line[0] for line in texts(panel.outcome.parameters)] == ["VTO", "KP"]
    assert 0 < float(texts(panel.outcome.correlations)[0][1]) < 1

    errors, long = user.window.workspace_bar.errors, user.drawn("measured")[0].y.max()
    assert errors.rowCount() == 2
    errors.setCurrentCell(1 - errors.currentRow(), 0)
    user.settle()
    assert user.drawn("measured")[0].y.max() / long == pytest.approx(19.8 / 1.3)
    assert user.window.size().toTuple() == (1366, 768)

    assert ".model n_1v8 nmos" in user.export_card(tmp_path / "n.lib", "n_1v8")
    user.answers.append(tmp_path / "p.pwb")
    assert CARD_MODELS["mos1"].read((tmp_path / "n.lib").read_text())["VTO"] == pytest.approx(0.7, rel=1e-3)
    _do(user, user.window.menus.save_as)
    before, steps_run[:] = user.result.to_json(), []
    _do(user, user.window.menus.close)
    with Project.open(tmp_path / "p.pwb") as project:
        assert project.result(node.id).to_json() == before
    user.window.files.open_project(tmp_path / "p.pwb")
    user.settle()
    assert user.result.to_json() == before and set(_states(panel)) == {"done"}

    user.project.update(user.project.find("device")[1].id, {"L": 2e-6})
    user.settle()
    assert set(_states(panel)) == {"old data"} and "have changed" in panel.warnings.text()
    assert not steps_run


@pytest.mark.slow
def test_a_step_is_edited_run_and_undone(user, panel, tmp_path):
    start = user.result.values()
    with pytest.raises(UserError, match="No step"):
        user.project.result(user.window.workspace.node.id)
    panel.tabs.setCurrentIndex(STEP)
    user.click(user.window.workspace_bar.marking)
    user.pick(panel.editor.ranges.adder, "vgs")
    _type(user, panel.editor.ranges.fields["vgs"][0], "2,9 V")
    unbiased, biased = user.drawn("measured")[:2]
    assert np.array_equal(~unbiased.unused, unbiased.x > 2.9) and biased.unused.all()

    _type(user, panel.editor.free.fields["VTO"][1], "oops")
    _do(user, "Run step")
    assert "VTO" in panel.problem.text() and "Correct the step" in user.banner and not _states(panel)[0]
    _type(user, panel.editor.free.fields["VTO"][1], "600m")
    _do(user, "Run step")
    assert user.result.values()["VTO"] == pytest.approx(0.6) and "bound" in panel.outcome.notices.text()
    panel.editor.free.remove("VTO")
    assert _states(panel)[:2] == ["edited", ""]
    _do(user, "Undo step")
    assert user.result.values() == start and not _states(panel)[0]

    for name in ("Add", "Down", "Down", "Up"):
        user.click(name, panel._tools)
    user.answers += [tmp_path / "mine.toml", [tmp_path / "mine.toml"]]
    _do(user, panel.entries["Save as…"])
    saved, shipped = load_strategy(tmp_path / "mine.toml").steps, shipped_strategy("mos1").steps
    assert saved[1] == shipped[1] and (saved[2].free, saved[2].ranges) == (("KP",), {"vgs": (2.9, np.inf)})
    _do(user, panel.entries["Reset to the shipped strategy"])
    assert user.window.workspace.fit.strategy.steps == shipped
    _do(user, panel.entries["Open…"])
    user.click("Remove", panel._tools)
    assert user.window.workspace.fit.strategy.steps == saved[1:]
    _do(user, user.window.menus.undo)
    assert user.window.workspace.fit.strategy.steps == saved

    (tmp_path / "mine.toml").write_text('model = "mos1"\n[[steps]]\nfree = ["VT0"]\n')
    user.answers.append([tmp_path / "mine.toml"])
    _do(user, panel.entries["Open…"])
    assert "VT0" in user.banner and user.window.workspace.fit.strategy.steps == saved


@pytest.mark.slow
@pytest.mark.parametrize("model", CARD_MODELS)
def test_the_editor_gives_back_every_shipped_step_unchanged(qtbot, model):
    qtbot.addWidget(editor := StepEditor(CARD_MODELS[model]))
    for step in shipped_strategy(model).steps:
        editor.show_step(step)
        assert editor.value() == step


@pytest.mark.slow
def test_a_run_outlasts_the_selection_and_cancel_keeps_the_finished_steps(user, panel, steps_run, monkeypatch):
    def endless(fit, datasets, numbers, progress):
        yield from fit.run(fit.gather(datasets), numbers[:2], progress)
        while True:
            progress(0.5, "The third step")
            time.sleep(0.01)

    monkeypatch.setattr(workspace, "run_steps", endless)
    session, node = user.window.session, user.window.workspace.node
    user.click("Run all")
    user.wait(lambda: len(steps_run) == 2)
    session.select([node.parent])
    session.select([node.id])
    user.wait(lambda: _states(panel)[:4] == ["done", "done", "running", ""])
    assert panel.progress.isVisible() and not panel.run_all.isEnabled()
    _do(user, "Cancel")
    assert _states(panel)[:4] == ["done", "done", "", ""] and len(steps_run) == 2
    monkeypatch.setattr(workspace, "run_steps", staged.run_steps)
    panel.steps.setCurrentCell(2, 0)
    _do(user, panel.entries["Run from this step on"])
    assert steps_run == [step.title for step in shipped_strategy("mos1").steps] and user.result.rms < 1e-3


@pytest.mark.slow
def test_an_imported_card_is_the_start_and_a_slider_redraws_it(user, panel, steps_run, tmp_path):
    (tmp_path / "p.lib").write_text(CARD.replace("nmos", "pmos"))
    (tmp_path / "n.lib").write_text(CARD)
    user.answers += [[tmp_path / "p.lib"], [tmp_path / "n.lib"]]
    _do(user, panel.entries["Import card as the start…"])
    assert "pmos" in user.banner and user.result.rms > 0.01
    _do(user, panel.entries["Import card as the start…"])
    assert user.result.rms < 1e-4

    panel.tabs.setCurrentIndex(PARAMETERS)
    table, before = panel.parameters, user.drawn("model")[0].y.max()
    table.table.setCurrentCell(line := list(user.result.parameters).index("KP"), 0)
    table.slider.setSliderDown(True)
    for _ in range(3):
        table.slider.setValue(table.slider.value() + 30)
    user.settle()
    gain = user.drawn("model")[0].y.max() / before
    assert gain > 1.01 and not user.window.workspace.fit.hold
    table.slider.setSliderDown(False)
    user.settle()
    assert user.result.values()["KP"] == pytest.approx(gain * 1e-4) and not steps_run
    _do(user, "Run step")
    assert user.result.values()["KP"] == pytest.approx(gain * 1e-4)
    table.cell(line, HOLD).setCheckState(Qt.CheckState.Unchecked)
    _do(user, "Run step")
    assert user.result.values()["KP"] == pytest.approx(1e-4, rel=0.01)


@pytest.mark.slow
def test_cards_are_verified_and_laid_over_in_ngspice(user, panel, ngspice, tmp_path):
    work = user.window.workspace
    _do(user, "Run all")
    _do(user, "Verify card")
    assert "less than 0.001 %" in panel.state.text() and work.lines[work.drawn].own == user.result.card
    (tmp_path / "strong.lib").write_text(CARD.replace("KP=0.0001", "KP=0.00012"))
    user.answers.append([tmp_path / "strong.lib"])
    _do(user, panel.entries["Lay a card over the measurements…"])
    assert user.drawn("model")[0].y[-1] / user.drawn("measured")[0].y[-1] == pytest.approx(1.2, rel=1e-4)
    assert "20 %" in panel.state.text() and texts(user.window.workspace_bar.errors)[0][1] == "20 %"
    _do(user, "Undo step")
    assert list(work.lines) == ["strong.lib"]


@pytest.mark.slow
def test_a_model_that_cannot_be_computed_leaves_the_checks_and_the_data(user, monkeypatch):
    def absent(*_):
        raise UserError("ngspice is not installed.")

    pool.enable(False)  # a worker process would not see the changed registry
    monkeypatch.setitem(CARD_MODELS, "mos1", evaluated_by(absent, CARD_MODELS["mos1"]))
    panel = _choose_model(user, _fill(user.project))
    assert "not installed" in panel.state.text() and "TOX" in panel.checks.text()
    assert user.drawn("measured") and not user.drawn("model")
    _do(user, "Run all")
    assert "not installed" in panel.state.text() and not any(_states(panel))


@pytest.mark.slow
def test_a_joint_fit_takes_more_measurements_than_are_drawn(user, monkeypatch):
    monkeypatch.setattr(analysis, "_MOST_OVERLAID", 1)
    die = _fill(user.project)
    user.project.add_measurement(user.project.add("device", "Diode", die), Dataset({"v": [0, 1.0], "i": [0, 1.0]}))
    _choose_model(user, die)
    assert len(user.window.workspace.node.attrs["inputs"]) == len(user.window.workspace.picture.data.points.files) == 4


@pytest.mark.slow
def test_a_missing_size_is_asked_for(user):
    device = user.project.add("device", "Bare")
    data = next(_sweeps(20e-6, 20e-6))
    user.project.add_measurement(device, data.replace(meta={"TYPE": "n"}))
    panel = _choose_model(user, device)
    assert not panel.run_all.isEnabled()
    user.fill(user.window.results.facts, W="20u", L="20u")
    _do(user, "Use these")
    _do(user, "Run all")
    assert _states(panel)[:3] == ["done", "done", "skipped"]
    assert user.result.values()["VTO"] == pytest.approx(0.7, rel=1e-3)


@pytest.mark.slow
def test_the_oxide_comes_from_the_projects_capacitor(user, shared_data):
    user.import_files(next(shared_data.glob("ihp-sg13g2/MOS/*nmos*/*c_oxide*")))
    user.click("Extract: MOS capacitance")
    user.settle()
    tox, wafers = user.result.values()["TOXE"], user.project.find("wafer")
    panel = _choose_model(user, _fill(user.project, wafers[0].id))
    assert user.result.values()["TOX"] == tox and not panel.oxide.isVisible()
    _type(user, panel.settings.fields["tox"], "9n")
    assert user.result.values()["TOX"] == pytest.approx(9e-9)
    _do(user, "Use the measured TOX")
    assert user.result.values()["TOX"] == tox


def test_own_strategies_are_kept_and_chosen_by_name(user, panel):
    (user_folder("strategies") / "cut.toml").write_text("model = ")
    user.click("Remove", panel._tools)
    mine = user.window.workspace.fit.strategy
    user.answers.append("R and D")
    _do(user, panel.entries["Keep among my strategies…"])
    _do(user, panel.entries["Reset to the shipped strategy"])
    panel.own.aboutToShow.emit()
    usable, broken = panel.own.actions()
    assert (usable.text(), broken.text()) == ("R and D", "cut (broken)")
    _do(user, usable)
    assert user.window.workspace.fit.strategy == mine != shipped_strategy("mos1")
    _do(user, broken)
    assert "cut.toml" in user.banner and user.window.workspace.fit.strategy == mine
