"""The editor of a step that has several parts."""

from workbench.extraction.cards.registry import CARD_MODELS
from workbench.extraction.cards.strategy.format import Step
from workbench.ui.strategy.step_editor import StepEditor


def test_parts_are_added_edited_and_removed_without_touching_the_main_one(qtbot):
    qtbot.addWidget(editor := StepEditor(CARD_MODELS["mos3"]))
    editor.edited.connect(lambda: setattr(editor, "step", editor.value()))
    main = Step("Mobility", regions=("linear",), targets={"id": 1.0}, free=("UO",), most_points=100)

    def pick(text):
        editor.part.setCurrentText(text)
        editor.part.activated.emit(editor.part.currentIndex())

    def type_in(key, text):
        editor.numbers[key].setText(text)
        editor.numbers[key].editingFinished.emit()

    editor.show_step(main)
    pick("Add a part")
    type_in("weight", "0.5")
    type_in("restrain", "0.003")
    assert editor.step.also == (Step(targets={"id": 1.0}, weight=0.5),)
    assert (editor.step.parts[0], editor.step.restrain) == (main.parts[0], 0.003)
    pick("Main")
    assert editor.regions.chosen == ("linear",)
    type_in("restrain", "")
    assert editor.step.also[0].weight == 0.5
    pick("id")
    editor.remove_part.click()
    assert editor.step == main
