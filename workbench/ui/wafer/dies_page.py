"""The plan's first page: the wafer, its temperatures and the dies to measure."""

from dataclasses import replace

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from workbench.data import UserError
from workbench.data.errors import SettingError
from workbench.data.settings import Settings, setting
from workbench.measurement.wafer.plan import Die, WaferMap, WaferPlan, circular_map
from workbench.ui.common.forms import SettingsForm
from workbench.ui.common.widgets import button, column, label, panel, row
from workbench.ui.wafer.die_map import DieMap

_HINT = "Click a die, or drag over several, to take them in or leave them out. The framed one, 0,0, is the home die."
_GEOMETRY = ("diameter", "pitch_x", "pitch_y", "edge")


class WaferSettings(Settings):
    name: str = setting("Wafer", "Name", help="The wafer's name in the project. Another name starts another wafer.")
    temperatures: tuple[float, ...] | None = setting(
        None, "Temperatures", "°C", help="The whole wafer is measured at each, such as 25; 85; 125."
    )
    contact_check: bool = setting(True, "Check contact", help="A device that fails the check is marked and skipped.")
    diameter: float = setting(
        0.15, "Diameter", "m", largest=0.5, usual="mm", gt=0, le=0.5, group="Map", help="Such as 150 mm."
    )
    pitch_x: float = setting(
        0.015, "Pitch in x", "m", largest=0.1, usual="mm", gt=0, le=0.5, group="Map", help="From column to column."
    )
    pitch_y: float = setting(
        0.015, "Pitch in y", "m", largest=0.1, usual="mm", gt=0, le=0.5, group="Map", help="From row to row."
    )
    edge: float = setting(
        0.0,
        "Edge left out",
        "m",
        largest=0.1,
        usual="mm",
        ge=0,
        group="Map",
        help="“All” leaves out dies this near the rim.",
    )


class DiesPage(QWidget):
    """Another size or pitch makes other dies, so all of them are picked again."""

    edited = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.form, self.map = SettingsForm(WaferSettings, blank="as it is"), DieMap()
        for key, field in self.form.fields.items():
            field.setToolTip(WaferSettings.specs()[key].help)
        self.count = label(role="heading")
        self._wafer = WaferMap(1.0, 1.0, 1.0, ())
        self._geometry: tuple[float, ...] = ()
        picks = row(
            button("All", lambda: self._pick(self._all())),
            button("None", lambda: self._pick(set())),
            button("Every other", lambda: self._pick({die for die in self._all() if sum(die) % 2 == 0})),
        )
        (side := panel(column(self.form, self.count, picks, label(_HINT, "muted"), None))).setFixedWidth(320)
        self.setLayout(row(side, self.map, margin=8))
        self.form.edited.connect(self.form.value)
        self.form.committed.connect(self.edited)
        self.map.picked.connect(lambda: self._pick(self.map.dies))

    def set_plan(self, plan: WaferPlan) -> None:
        wafer = plan.map
        self._geometry = (wafer.diameter, wafer.pitch_x, wafer.pitch_y, 0.0)
        head = {"name": plan.name, "temperatures": plan.temperatures or None, "contact_check": plan.contact_check}
        self.form.set_values(head | dict(zip(_GEOMETRY, self._geometry, strict=True)))
        self._show(wafer)

    def fill(self, plan: WaferPlan) -> WaferPlan:
        try:
            settings = WaferSettings.parse(self.form.texts())
            if not settings.name.strip():
                raise SettingError("name", "the wafer needs a name")
            if (geometry := tuple(getattr(settings, key) for key in _GEOMETRY)) != self._geometry:
                self._show(circular_map(*geometry))
                self._geometry = geometry
        except UserError as error:
            self.form.mark(error)
            raise
        self.form.mark(None)
        if not self._wafer.dies:
            raise UserError("Pick at least one die on the map.")
        head = replace(plan, name=settings.name.strip(), contact_check=settings.contact_check)
        return replace(head, map=self._wafer, temperatures=settings.temperatures or ())

    def _all(self) -> set[Die]:
        return self.map.inside(self._geometry[-1])

    def _pick(self, dies: set[Die]) -> None:
        """They are measured from the top row down, to and fro."""
        order = sorted(dies, key=lambda die: (-die[1], -die[0] if die[1] % 2 else die[0]))
        self._wafer, self.map.dies = replace(self._wafer, dies=tuple(order)), dies
        self.map.update()
        self._count()
        self.edited.emit()

    def _show(self, wafer: WaferMap) -> None:
        self._wafer = wafer
        self.map.set_wafer(wafer)
        self._count()

    def _count(self) -> None:
        self.count.setText(f"\n{len(self.map.dies)} of {len(self.map.sites)} dies are measured")
