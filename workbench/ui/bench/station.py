"""The part of the bench dialog that is about a prober and a switch matrix."""

from collections.abc import Sequence

from PySide6.QtWidgets import QGroupBox, QHBoxLayout, QWidget

from workbench.data import UserError
from workbench.measurement.bench import Bench, Instrument, ProberSetup, cabled_units, matrix_inputs
from workbench.ui.common.forms import SettingsForm, form_layout
from workbench.ui.common.widgets import Choice, column, label, row

_PER_COLUMN = 6


class StationBoxes(QWidget):
    """Each box shows only while the bench has its instrument."""

    def __init__(self) -> None:
        super().__init__()
        self.prober = SettingsForm(ProberSetup)
        self.prober.edited.connect(self.prober.value)
        self.prober_box = QGroupBox("Prober")
        self.prober_box.setLayout(column(self.prober, None, margin=8))
        self.inputs: dict[str, Choice] = {}
        self._columns = QHBoxLayout()
        self.matrix_box = QGroupBox("Inputs of the matrix")
        hint = label("The input that each unit is cabled to. The pins are in the wafer plan.", "muted")
        self.matrix_box.setLayout(column(self._columns, hint, None, margin=8))
        self.setLayout(row(self.prober_box, self.matrix_box, margin=8))

    def show_bench(self, bench: Bench) -> None:
        self.prober.set_values(bench.prober.dump())
        self._offer(bench.instruments, dict(bench.matrix))

    def follow(self, instruments: Sequence[Instrument]) -> None:
        """Offer the units and inputs of these instruments, and keep the choices that still apply."""
        self._offer(instruments, self._chosen())

    def _offer(self, instruments: Sequence[Instrument], chosen: dict[str, int]) -> None:
        matrix = next((each.spec for each in instruments if each.spec.role == "matrix"), None)
        self.prober_box.setVisible(any(each.spec.role == "prober" for each in instruments))
        self.matrix_box.setVisible(matrix is not None)
        while (item := self._columns.takeAt(0)) is not None:
            if (old := item.widget()) is not None:
                old.hide()
                old.deleteLater()
        self.inputs = {unit: Choice() for unit in cabled_units(instruments)}
        # With no matrix the choices are kept out of sight, for the one that may take its place.
        count = matrix.inputs if matrix else max(chosen.values(), default=0)
        for place, (unit, choice) in enumerate(self.inputs.items()):
            if place % _PER_COLUMN == 0:
                self._columns.addWidget(holder := QWidget())
                holder.setLayout(form := form_layout())
            choice.addItem("none", 0)
            for number in range(1, count + 1):
                choice.addItem(chr(64 + number) if matrix and matrix.driver.lettered else str(number), number)
            choice.choose(chosen[unit] if chosen.get(unit, 0) in range(1, count + 1) else 0)
            form.addRow(unit, choice)

    def _chosen(self) -> dict[str, int]:
        return {unit: number for unit, choice in self.inputs.items() if (number := choice.currentData())}

    def matrix(self, instruments: Sequence[Instrument]) -> dict[str, int]:
        if not any(each.spec.role == "matrix" for each in instruments):
            return {}
        try:
            return matrix_inputs(self._chosen(), instruments)
        except UserError as error:
            raise UserError(str(error).replace("[matrix]", "This bench")) from None

    def setup(self) -> ProberSetup:
        if (setup := self.prober.value()) is None:
            if self.prober_box.isHidden():
                return ProberSetup()
            raise UserError("Correct the marked field.")
        return setup
