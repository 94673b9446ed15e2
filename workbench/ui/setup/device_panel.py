"""The device under the probes: its name, its size, its limits, and where its runs are filed.

Only the user's typing loosens a limit. Whatever else brings limits with it can tighten them, and says so.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtGui import QPalette
from PySide6.QtWidgets import QLineEdit, QMenu, QWidget

from workbench.data import UserError
from workbench.data.facts import Facts
from workbench.document.filing import (
    KIND_TITLES,
    describe_filing,
    device_name,
    existing_die,
    find_device,
    from_other_bench,
    lineage,
)
from workbench.document.project import Change, Node
from workbench.measurement.device import (
    FACTS_OF_KIND,
    LIMITS,
    PROCESSES,
    STRUCTURES_OF_KIND,
    Device,
    default_device,
    describe_limits,
    limits_of_kind,
)
from workbench.ui.bench.control import BenchControl
from workbench.ui.common.forms import SettingsForm
from workbench.ui.common.named import list_named
from workbench.ui.common.preferences import LATEST, keep, keep_limits, kept_limits, recall
from workbench.ui.common.session import Session
from workbench.ui.common.widgets import (
    Choice,
    Ticker,
    button,
    column,
    drop_down,
    label,
    row,
    say,
    timer,
    tool_button,
)


def _make_form(kind: str) -> SettingsForm[Device]:
    """Make a form with the facts and limits that this kind of device has."""
    shown = (*FACTS_OF_KIND[kind], *["M"] * ("W" in FACTS_OF_KIND[kind]), *limits_of_kind(kind))
    if kind in STRUCTURES_OF_KIND:
        shown = ("structure", *["L"] * ("line" in STRUCTURES_OF_KIND[kind]), "TEMP", "vmax", "imax")
    form = SettingsForm(Device, shown, "unknown", across=3)
    form.still = True
    if "M" in form.fields:
        form.fields["M"].setPlaceholderText("1")
    if isinstance(box := form.fields.get("structure"), Choice):
        box.refill(each for each in Device.specs()["structure"].choices if each in STRUCTURES_OF_KIND[kind])
    return form


def _numbers(limits: Mapping[str, Any]) -> dict[str, float]:
    """Return those of the limits that are valid, as numbers."""
    found = {}
    for key in (key for key in LIMITS if limits.get(key) is not None):
        with suppress(UserError):
            found[key] = getattr(Device.parse({key: limits[key]}), key)
    return found


def _key(kind: str, virtual: bool) -> str:
    return f"{kind} on the {'virtual' if virtual else 'real'} bench"


@dataclass
class _Entry:
    """What the panel holds for one kind of device.

    `limits` are those in force. `node` is the project's device that the form was last filled from, and `taken` the
    name and the facts that this gave. `aside` holds the name and the facts for the bench that is not in use.
    `met` is the device whose stored limits were last taken into account.
    """

    form: SettingsForm[Device]
    limits: dict[str, float]
    name: str = ""
    described: bool = False
    node: int | None = None
    taken: tuple[str, dict[str, Any]] | None = None
    aside: tuple[str, dict[str, Any]] | None = None
    met: int | None = None

    def identity(self) -> dict[str, Any]:
        return {key: text for key, text in self.form.texts().items() if key not in LIMITS}


class DevicePanel(QWidget):
    """`limited` gives the name and the Device whose limits the user has just changed.

    `kinds` is for the owner to fill. The owner also places `notes`, so that a note never moves a field.
    """

    edited = Signal()
    table_opening = Signal(object)
    limited = Signal(str, object)

    def __init__(self, session: Session, control: BenchControl) -> None:
        super().__init__()
        self._session, self._control = session, control
        self._entries: dict[str, _Entry] = {}
        self._kind, self._virtual = "", control.is_virtual
        self._offered: dict[str, float] = {}
        self._remembered = recall("devices", dict[str, Any]())
        self.name, self.filing, self.note, self.kinds = QLineEdit(), Ticker(), label(), Choice()
        self.filing.setForegroundRole(QPalette.ColorRole.PlaceholderText)
        self.name.setAccessibleName("Device name")
        self.name.setToolTip("The device's name. Runs with the same name and size go under one device.")
        self.kinds.setAccessibleName("Kind of device")
        self.kinds.setToolTip("The kind of device decides which terminals there are.")
        self.kinds.setMinimumContentsLength(8)
        self.table = tool_button("Device table", "Take a device from the device table", picture="table")
        drop_down(self.table, self.table_opening.emit)
        self.processes = tool_button("Process", "Take the limits of a process, or keep these", picture="shield-check")
        drop_down(self.processes, self._list_processes)
        self.loosen = button("Use its limits", self._take_offer)
        self.notes = column(self.note, row(self.loosen, None), spacing=2)
        self._forms = column()
        named = row((self.name, 1), self.kinds, self.table, self.processes, spacing=3)
        self.setLayout(column(named, self._forms, self.filing, spacing=2))
        self._tell("")
        self._soon = timer(self, 0, self._show_filing)
        self.name.textChanged.connect(self._named)
        self.name.textEdited.connect(self._edited)
        control.bench_changed.connect(self._bench_changed)
        session.selected.connect(self._follow_selection)
        session.changed.connect(self._follow_change)
        session.replaced.connect(self._project_replaced)

    def form(self, kind: str) -> SettingsForm[Device]:
        return self._entry(kind).form

    def _entry(self, kind: str) -> _Entry:
        if kind not in self._entries:
            form = _make_form(kind)
            form.set_values(self._blank(kind) | default_device(kind).limits() | kept_limits(kind))
            form.set_values(form.texts() | _numbers(form.texts()))
            form.edited.connect(self._edited)
            form.committed.connect(self.keep)
            self._forms.addWidget(form)
            form.hide()
            self._entries[kind] = entry = _Entry(form, _numbers(form.texts()))
            entry.aside = self._recalled(kind, not self._virtual)
            if last := self._recalled(kind, self._virtual):
                self._fill(kind, *last)
                entry.described = True
        return self._entries[kind]

    def _recalled(self, kind: str, virtual: bool) -> tuple[str, dict[str, Any]] | None:
        match self._remembered.get(_key(kind, virtual)):
            case [str(name), dict(identity)]:
                return name, {key: text for key, text in identity.items() if key not in LIMITS} | {"kind": kind}
        return None

    def remember(self) -> None:
        """Store each kind's name and size, for the next start of the program."""
        for kind, entry in self._entries.items():
            if entry.described:
                self._remembered[_key(kind, self._virtual)] = [entry.name, entry.identity()]
                self._remembered[_key(kind, not self._virtual)] = entry.aside
        keep("devices", self._remembered)

    def _blank(self, kind: str) -> dict[str, Any]:
        """Return the values of an empty form. On a real bench, it has no size and no temperature."""
        unknown = (*LIMITS, *(() if self._virtual else Facts.specs()))
        return {key: value for key, value in default_device(kind).dump().items() if key not in unknown}

    @property
    def at_hand(self) -> bool:
        """Whether the user has described, selected or measured the device in view."""
        return self._kind in self._entries and self._entries[self._kind].described

    def show_kind(self, kind: str) -> None:
        if kind == self._kind:
            return
        self.keep()
        before, self._kind, entry = self._kind, kind, self._entry(kind)
        self.name.setText(entry.name)
        for other in self._entries.values():
            other.form.setVisible(other is entry)
        self._tell("")
        if kind not in STRUCTURES_OF_KIND:
            self._carry_over(entry, before)

    def _carry_over(self, entry: _Entry, before: str) -> None:
        """The probes may still be on the same device, so a kind with no limit of its own takes a tighter one along."""
        own, left = kept_limits(self._kind), _numbers(kept_limits(before)) if before else {}
        taken: dict[str, float] = {}
        for limits in (_numbers(kept_limits(LATEST)), {} if before in STRUCTURES_OF_KIND else left):
            taken |= self._tighten(self._kind, {key: value for key, value in limits.items() if key not in own})
        if looser := [key for key in own if entry.limits.get(key, 0) > left.get(key, float("inf"))]:
            now, was = (describe_limits({key: limits[key] for key in looser}) for limits in (entry.limits, left))
            self._tell(f"You set {now} for this kind of device. {KIND_TITLES[before]} has {was}.")
        elif taken:
            self._tell(f"This kind of device takes over {describe_limits(taken)}, which you set for another.")

    def keep(self) -> None:
        """Remember the limits that the user has typed."""
        if (entry := self._entries.get(self._kind)) is None:
            return
        if typed := {k: v for k, v in _numbers(entry.form.texts()).items() if v != entry.limits.get(k)}:
            self._tell("")
            self._set(self._kind, typed)
            if self._kind not in STRUCTURES_OF_KIND:
                self._session.attempt(keep_limits, LATEST, typed)
            with suppress(UserError):
                self.limited.emit(entry.name.strip(), Device.parse(entry.form.texts()))

    def _set(self, kind: str, limits: Mapping[str, float]) -> None:
        entry = self._entry(kind)
        entry.limits |= limits
        for key in limits.keys() & entry.form.fields.keys():
            entry.form.fields[key].setText(Device.specs()[key].format(limits[key]))
        self._session.attempt(keep_limits, kind, limits)

    def _tighten(self, kind: str, limits: Mapping[str, float]) -> dict[str, float]:
        """Take those of the limits that are tighter than the ones in force, and return them."""
        entry = self._entry(kind)
        tighter = {k: v for k, v in limits.items() if k in entry.form.fields and v < entry.limits.get(k, 0)}
        if tighter:
            self._set(kind, tighter)
        return tighter

    def _tell(self, text: str, offered: Mapping[str, float] | None = None) -> None:
        self._offered = dict(offered or {})
        say(self.note, text, "badge")
        self.loosen.setVisible(bool(self._offered))

    def _take_offer(self) -> None:
        self._set(self._kind, self._offered)
        self._tell("")
        self.edited.emit()

    def _list_processes(self, menu: QMenu) -> None:
        list_named(menu, self, PROCESSES, self._take_process, self._typed_limits, self._session.attempt)

    def _typed_limits(self) -> dict[str, Any]:
        return {key: text for key, text in self.form(self._kind).texts().items() if key in limits_of_kind(self._kind)}

    def _take_process(self, name: str, limits: Mapping[str, float]) -> None:
        """Choosing a process counts as typing its limits."""
        form = self.form(self._kind)
        form.set_values(form.texts() | (taken := {key: limits[key] for key in limits if key in form.fields}))
        self.keep()
        self._session.noted.emit(f"“{name}” has {describe_limits(taken) or 'no limit for this kind of device'}.")
        self.edited.emit()

    def _meet(self, kind: str, node: Node, *, offer: bool) -> None:
        self._entry(kind).met = node.id
        self._compare(kind, node.name, node.attrs, offer=offer)

    def _compare(self, kind: str, name: str, limits: Mapping[str, Any], *, offer: bool) -> None:
        """Take the tighter limits of a device of the project or the table. Its looser ones are at most offered."""
        entry, stored = self._entry(kind), _numbers(limits)
        taken = self._tighten(kind, stored)
        looser = {k: v for k, v in stored.items() if offer and k in entry.form.fields and v > entry.limits.get(k, v)}
        if kind == self._kind and (offer or taken):
            notes = [f"“{name}” has {describe_limits(taken)}, which applies from here on."] if taken else []
            notes += [f"“{name}” allowed {describe_limits(looser)}. The tighter one stays."] if looser else []
            self._tell(" ".join(notes), looser)

    def take(self, name: str, device: Device) -> None:
        """Show a device of the kind in view. If it states no temperature, the one in the form stays."""
        self.keep()
        entry, before = self._entry(self._kind), self._device()
        heat = entry.form.texts()["TEMP"] if device.TEMP is None else device.TEMP
        self._fill(self._kind, "" if name == device_name(device) else name, device.dump() | {"TEMP": heat})
        entry.node, entry.described = None, True
        self._compare(self._kind, name, device.limits(), offer=True)
        if device.TEMP is not None and (before is None or before.TEMP != device.TEMP):
            self._tell(f"{self.note.text()} Check that the chuck is at {device.TEMP:g} °C.".strip(), self._offered)
        self.edited.emit()

    def settle(self) -> None:
        """Settle the limits before a run. A name that was typed may be that of a device with tighter ones."""
        self.keep()
        if (node := self._target()) and node.id != self._entry(self._kind).met:
            self._meet(self._kind, node, offer=False)

    def _target(self) -> Node | None:
        if not self._session.is_open or (device := self._device()) is None:
            return None
        die = existing_die(project := self._session.project, self._session.place)
        return find_device(project, die, device, self.name.text().strip(), self._control.bench)

    def _device(self) -> Device | None:
        with suppress(UserError):
            return Device.parse(self.form(self._kind).texts()) if self._kind else None
        return None

    def _named(self, text: str) -> None:
        if self._kind:
            self._entry(self._kind).name = text
        self.refresh()

    def _edited(self) -> None:
        self._entry(self._kind).described = True
        self.edited.emit()

    def refresh(self) -> None:
        self._soon.start()

    def _show_filing(self) -> None:
        if self._session.is_open and self._device():
            die = existing_die(project := self._session.project, self._session.place)
            self.filing.setText(describe_filing(project, die, self._target()))

    def _fill(self, kind: str, name: str, identity: Mapping[str, Any]) -> None:
        """Show another device, with the limits as they are."""
        entry = self._entry(kind)
        entry.form.set_values({**identity, **{key: text for key, text in entry.form.texts().items() if key in LIMITS}})
        entry.name = name
        if kind == self._kind:
            self.name.setText(name)

    def _bench_changed(self) -> None:
        """The virtual bench and the real ones each have their own device. The limits are shared."""
        self.refresh()
        if self._virtual == self._control.is_virtual:
            return
        self._virtual = self._control.is_virtual
        for kind, entry in self._entries.items():
            other, entry.aside, entry.node = entry.aside, (entry.name, entry.identity()), None
            self._fill(kind, *(other or ("", self._blank(kind))))

    def _project_replaced(self) -> None:
        for entry in self._entries.values():
            entry.node = entry.met = None
        self._tell("")

    def _take_up(self, node: Node, temperature: object) -> None:
        kind = node.attrs["kind"]
        name = node.name
        with suppress(UserError):
            stated = Device.parse({key: value for key, value in node.attrs.items() if key in Device.specs()})
            name = "" if name == device_name(stated) else name
        self._fill(kind, name, {**node.attrs, "TEMP": temperature})
        entry = self._entry(kind)
        entry.node, entry.described, entry.taken = node.id, True, (name, entry.identity() | {"TEMP": None})

    def measuring(self, device: int, probed: Device) -> None:
        """Show the device that the probes are on. The next run goes under it."""
        if self._entry(probed.kind).node != device:
            self.keep()
            self._take_up(node := self._session.project.node(device), probed.TEMP)
            self._meet(probed.kind, node, offer=False)
            self.edited.emit()

    def _follow_selection(self) -> None:
        """Selecting another device of the same kind makes it the one to measure. The chuck's temperature stays."""
        self.refresh()
        if (current := self._session.current) is None or not self._kind:
            return
        project, entry = self._session.project, self._entry(self._kind)
        node = lineage(project, current).get("device")
        if node is None or node.id == entry.node or node.attrs.get("kind") != self._kind:
            return
        if not from_other_bench(project, node.id, self._control.bench):
            self.keep()
            self._take_up(node, entry.form.texts()["TEMP"])
            self._meet(self._kind, node, offer=True)
            self.edited.emit()

    def _follow_change(self, change: Change) -> None:
        """A device that is renamed or corrected in the project stays the one to measure."""
        if change.kind in ("data", "result"):
            return
        self.refresh()
        for entry in self._entries.values():
            if entry.node is None or not (change.id == entry.node or change.kind == "reset"):
                continue
            if entry.node not in self._session.project:
                entry.node = None
            elif entry.taken == (entry.name, entry.identity() | {"TEMP": None}):
                self._take_up(self._session.project.node(entry.node), entry.form.texts()["TEMP"])
                self.edited.emit()
