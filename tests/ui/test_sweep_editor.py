import pytest
from PySide6.QtCore import Qt

from tests.measurement.rigs import job_for
from workbench.data import UserError
from workbench.measurement.presets import presets
from workbench.measurement.routines.free_sweep import SweepSettings
from workbench.measurement.terminals import TERMINALS_OF_KIND
from workbench.ui.setup.sweep_editor import SweepEditor, TerminalRow


@pytest.fixture
def editor(qtbot):
    qtbot.addWidget(made := SweepEditor())
    made.show()
    return made


@pytest.fixture
def enter(qtbot):
    def enter_(row, **texts):
        for part, text in texts.items():
            field = row.numbers[part.replace("_", " ")]
            assert field.isVisible()
            field.selectAll()
            qtbot.keyClick(field, Qt.Key.Key_Delete)
            qtbot.keyClicks(field, text)
            qtbot.keyClick(field, Qt.Key.Key_Return)

    return enter_


def pick(choice, text):
    assert choice.isVisible() and choice.findText(text) >= 0
    choice.setCurrentText(text)
    choice.activated.emit(choice.currentIndex())


@pytest.mark.parametrize("kind", TERMINALS_OF_KIND)
def test_each_kind_shows_its_terminals_and_starts_at_the_defaults(editor, kind):
    editor.set_kind(kind)
    shown = {row.terminal for row in editor.findChildren(TerminalRow) if row.isVisible()}
    assert shown == set(TERMINALS_OF_KIND[kind])
    assert editor.value() == SweepSettings()
    assert editor.minimumSizeHint().width() <= 345


def test_a_family_of_output_curves_is_built_by_hand(editor, enter, qtbot):
    gate, drain = editor.fields["gate"], editor.fields["drain"]
    with qtbot.waitSignals([editor.edited, editor.committed]):
        pick(gate.role, "Step")
    enter(gate, values="0,6; 1,2", compliance="100n")
    pick(drain.role, "Sweep")
    enter(drain, start="0", stop="1", step="500m")
    drain.double.click()
    pick(editor.fields["body"].role, "Open")
    assert gate.numbers["values"].text() == "600 mV; 1.2 V"
    assert editor.texts()["gate"] == "step 600mV; 1.2V compliance 100nA"
    preview = job_for("sweep", editor.value()).preview
    assert preview.grid("vd").tolist() == [[0, 0.5, 1, 1, 0.5, 0]] * 2
    assert preview.grid("vg")[:, 0].tolist() == [0.6, 1.2] and "vb" not in preview


def test_volts_never_turn_into_amperes(editor, enter):
    editor.set_kind("diode")
    anode, before = editor.fields["anode"], editor.texts()
    pick(anode.forces, "I")
    assert editor.value() is None and editor.problem.text() == "Start: needs a number."
    pick(anode.spacing, "Log")
    enter(anode, start="1n", stop="1u", per_decade="1")
    assert job_for("sweep", editor.value(), kind="diode").preview["i"].tolist() == [1e-9, 1e-8, 1e-7, 1e-6]
    pick(anode.forces, "V")
    pick(anode.spacing, "Linear")
    assert editor.texts() == before


@pytest.mark.parametrize("text", ["low", "1 2", "", "1 mA", "1 double"])
def test_a_wrong_number_is_explained_at_its_field_and_cannot_be_saved(editor, enter, text):
    gate = editor.fields["gate"]
    enter(gate, stop=text)
    assert editor.value() is None
    assert editor.problem.parent() is gate and editor.problem.isVisible() and editor.problem.text().startswith("Stop: ")
    assert gate.numbers["stop"].property("role") == "error" and gate.numbers["stop"].text() == text
    with pytest.raises(UserError, match="gate"):
        SweepSettings.parse(editor.texts())
    enter(gate, stop="1")
    assert editor.value() and not editor.problem.isVisible() and not gate.numbers["stop"].property("role")


def test_a_refusal_appears_under_its_terminal(editor, enter):
    enter(editor.fields["drain"], value="5")
    with pytest.raises(UserError) as refused:
        job_for("sweep", editor.value())
    assert editor.owns(refused.value)
    editor.mark(refused.value)
    assert editor.problem.parent() is editor.fields["drain"] and "“Voltage limit”" in editor.problem.text()


def test_timing_is_checked_too(editor):
    editor.fields["hold"].setText("-1")
    assert editor.value() is None and editor.fields["hold"].property("role") == "error"


def test_presets_load_unchanged(editor):
    for settings in presets("sweep").values():
        editor.set_values(settings)
        shown, stored = job_for("sweep", editor.value()), job_for("sweep", settings)
        assert shown.routine.plan(shown.settings, shown.device) == stored.routine.plan(stored.settings, stored.device)


def test_a_preset_for_another_kind_is_refused_until_the_kind_is_chosen(editor):
    editor.set_values({"base": "list 0.6; 0.7"})
    with pytest.raises(UserError, match="no base"):
        job_for("sweep", editor.value())
    editor.set_kind("bjt")
    assert job_for("sweep", editor.value(), kind="bjt").points == 2
    editor.set_kind("mos")
    assert editor.value() == SweepSettings()
