"""The field in which the user chooses their own BSIMSOI card, for an extraction to put its values into."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from workbench.data import UserError
from workbench.data.text import read_text
from workbench.data.words import first_few
from workbench.extraction import Method
from workbench.extraction.core.start_card import StartCardSettings
from workbench.models.spice.editor import Library
from workbench.ui.common import dialogs
from workbench.ui.common.forms import add_row, form_layout
from workbench.ui.common.widgets import Choice, button, label, panel, refusal_in, row, say
from workbench.ui.results.analysis import Analysis

CARD_FILES = {"SPICE": [".lib", ".mod", ".model", ".cir", ".sp", ".spice", ".txt"]}
START_KEYS = tuple(StartCardSettings.model_fields)


def takes_start_card(method: Method) -> bool:
    return issubclass(method.settings, StartCardSettings)


class StartCardField(QWidget):
    """Chooses the selected extraction's start card. The project keeps the file's text, so the file may go."""

    changed = Signal()

    def __init__(self, analysis: Analysis) -> None:
        super().__init__()
        self._analysis = analysis
        self._shown: dict[str, str] | None = None
        specs = StartCardSettings.specs()
        self.choose = button("Choose…", self._choose, "Put the extracted values into your own BSIMSOI card")
        self.remove = button("Remove", lambda: self._change(start="", model="", section=""))
        self.about = label(role="muted")
        self.choices = {"model": Choice(), "section": Choice()}
        self._form = form_layout()
        buttons = panel(row(self.choose, self.remove, None))
        add_row(self._form, specs["start"].label, buttons, self.choose.toolTip())
        self._form.addRow(self.about)
        for key, choice in self.choices.items():
            add_row(self._form, specs[key].label, choice, specs[key].help)
            choice.activated.connect(lambda _, key=key: self._change(**{key: self.choices[key].currentData()}))
        self.setLayout(self._form)
        analysis.shown.connect(self._refresh)
        self._refresh()

    def values(self) -> dict[str, str]:
        """Return the extraction's settings that belong to this field."""
        node = self._analysis.extraction
        return {key: node.attrs["settings"].get(key, "") if node else "" for key in START_KEYS}

    def _refresh(self) -> None:
        if (values := self.values()) == self._shown:
            return
        self._shown, start = values, values["start"]
        library = Library(start)
        models = [model for model in library.models if model.kind in ("nmos", "pmos")]
        families = list(dict.fromkeys(model.family for model in models))
        if not start:
            about = "Without one, the card models the bipolar part only."
        elif "\n" in start:
            about = f"The project holds a copy of your file{f', with {first_few(families)}' if families else ''}."
        else:
            about = start  # a script gave a path
        say(self.about, about, "muted")
        self.remove.setVisible(bool(start))
        names = list(dict.fromkeys([*families, *(model.name for model in models)]))
        for key, options in (("model", names), ("section", library.sections)):
            self.choices[key].refill({each: each or "automatic" for each in ("", *options, values[key])}, values[key])
            self._form.setRowVisible(self.choices[key], len(options) > 1 or bool(values[key]))

    def _choose(self) -> None:
        for path in dialogs.files_to_open(self, "Choose your BSIMSOI card", CARD_FILES):
            with refusal_in(self.about):
                if not Library(text := read_text(path)).models:
                    raise UserError(f"{path.name} holds no .model card. Choose the file that holds the card itself.")
                self._change(start=text if text.endswith("\n") else f"{text}\n", model="", section="")

    def _change(self, **values: str) -> None:
        if (node := self._analysis.extraction) is not None:
            self.changed.emit()
            self._shown = None
            try:
                self._analysis.change("Change the start card", settings={**node.attrs["settings"], **values})
            except UserError as error:  # such as a project that is open only for reading
                say(self.about, str(error), "error")
                self._analysis.refresh()
            else:
                self._refresh()
