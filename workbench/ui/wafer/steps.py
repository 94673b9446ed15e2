"""A plan's steps: its routines, and the loops round them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any, Literal, cast

from workbench.data import UserError
from workbench.data.errors import SettingError
from workbench.data.quantity import format_quantity, parse_quantities
from workbench.data.settings import Settings, setting
from workbench.data.words import counted
from workbench.measurement.presets import presets
from workbench.measurement.routines import ROUTINES
from workbench.measurement.routines.steady import Biases
from workbench.measurement.terminals import TERMINALS, TERMINALS_OF_KIND
from workbench.measurement.wafer.plan import (
    PlannedDevice,
    PlannedTest,
    WaferPlan,
    check_planned_loop,
)
from workbench.measurement.wafer.steps import Repeat, Step, Stress, Vary, read_values, routines_in, varied_unit
from workbench.ui.common.forms import Form, SettingsForm, add_row
from workbench.ui.common.widgets import (
    Choice,
    button,
    row,
)
from workbench.ui.setup.sweep_editor import SweepEditor, routine_form
from workbench.ui.wafer.entries import EntryPage, departures

_SUMMARIES = {
    Repeat: "Takes the steps inside it several times.",
    Vary: "Takes the steps inside it once for each value of one of their settings.",
    Stress: "Takes the steps inside it before any stress, and again after each stress time. A power law is fitted to "
    "the drift. Signs are as written, for a p device too.",
}


class _RepeatSettings(Settings):
    count: int = setting(2, "Times", help="How often the steps are taken.")


class _VarySettings(Settings):
    varied: Literal[""] = setting("", "Setting", help="It is given to every routine in the loop that has it.")
    values: str = setting("", "Values", help="Such as 0.05; 1.2, or the range 0:1:0.25 (first, last, step).")


class _StressSettings(Biases):
    times: tuple[float, ...] = setting((1.0,), "Stress times", "s", help="The totals so far, such as 1; 10; 100.")
    watch: str = setting("", "Drift of", help="The parameters or formulas whose drift is fitted. Blank takes VTH.")


class StepsPage(EntryPage[Step]):
    """`entries` has a line for each step, in the order of reading. `depths` says how many loops each lies in."""

    hint = "The steps that are taken on each device, in this order. A new loop goes round the selected step."
    everywhere = "All that it suits"

    def __init__(self, plan: WaferPlan, try_out: Callable[[PlannedTest, PlannedDevice], object]) -> None:
        """`try_out` raises UserError if the bench or the device's limits do not allow a test."""
        super().__init__(plan)
        self._try_out = try_out
        self.depths: list[int] = []
        self.preset = Choice(picked=self._take_preset)
        add_row(self.rows, "Preset", self.preset, "Choosing one replaces the settings below.")
        self.inwards = button("Into the loop above", partial(self._shift, 1))
        self.outwards = button("Out of its loop", partial(self._shift, -1))
        self._side.addLayout(row(self.inwards, self.outwards))

    # The lines, and the steps that they stand for

    def set_steps(self, steps: Sequence[Step]) -> None:
        lines = list(_lines(steps))
        self.depths = [depth for _, depth in lines]
        self.set_entries([step for step, _ in lines])

    def checked(self, plan: WaferPlan) -> tuple[Step, ...]:
        super().checked(plan)
        return tuple(self.whole(number) for number, depth in enumerate(self.depths) if not depth)

    def whole(self, number: int) -> Step:
        if isinstance(step := self.entries[number], PlannedTest):
            return step
        inner = (k for k in range(number, self._end(number)) if self.depths[k] == self.depths[number] + 1)
        return replace(step, steps=tuple(map(self.whole, inner)))

    def _end(self, number: int) -> int:
        """Return the first line after this one that is not inside it."""
        later = range(number + 1, len(self.depths))
        return next((k for k in later if self.depths[k] <= self.depths[number]), len(self.depths))

    def _above(self, number: int, depth: int) -> int | None:
        """Return the nearest earlier line of this depth, within the same outer loop."""
        found = next((k for k in reversed(range(number)) if self.depths[k] <= depth), None)
        return found if found is not None and self.depths[found] == depth else None

    def _line(self, number: int) -> str:
        return "│    " * self.depths[number] + super()._line(number)

    def _rearrange(self, order: Sequence[int], current: int) -> None:
        self.depths = [self.depths[k] for k in order]
        self._set([self.entries[k] for k in order], order.index(current))

    def append(self, entry: Step, *, last: bool = False) -> None:
        """A routine goes to the end of the selected loop, or else of all. A loop goes round the selected step."""
        at, place, depth = -1 if last else self.list.currentRow(), len(self.entries), 0
        if at >= 0 and not isinstance(entry, PlannedTest):
            place, depth = at, self.depths[at]
            self.depths[at : self._end(at)] = [each + 1 for each in self.depths[at : self._end(at)]]
        elif at >= 0:
            loop = self._above(at, self.depths[at] - 1) if isinstance(self.entries[at], PlannedTest) else at
            place, depth = (place, 0) if loop is None else (self._end(loop), self.depths[loop] + 1)
        self.entries.insert(place, entry)
        self.depths.insert(place, depth)
        self._set(self.entries, place)

    def _remove(self) -> None:
        """The steps of a loop that is removed stay."""
        at = self.list.currentRow()
        self.depths[at : self._end(at)] = [each - 1 for each in self.depths[at + 1 : self._end(at)]]
        super()._remove()

    def _up(self) -> None:
        at = self.list.currentRow()
        if (before := self._above(at, self.depths[at])) is not None:
            end, lines = self._end(at), range(len(self.entries))
            self._rearrange([*lines[:before], *lines[at:end], *lines[before:at], *lines[end:]], at)

    def _shift(self, by: int) -> None:
        """Move the selected step to the end of the loop above it, or to just after the loop that it is in."""
        at, lines = self.list.currentRow(), range(len(self.entries))
        end = after = self._end(at)
        if by < 0 and (loop := self._above(at, self.depths[at] - 1)) is not None:
            after = self._end(loop)
        self.depths[at:end] = [each + by for each in self.depths[at:end]]
        self._rearrange([*lines[:at], *lines[end:after], *lines[at:end], *lines[after:]], at)

    def show_entry(self) -> None:
        super().show_entry()
        at = self.list.currentRow()
        before = self._above(at, self.depths[at]) if at >= 0 else None
        self.inwards.setEnabled(before is not None and not isinstance(self.entries[before], PlannedTest))
        self.outwards.setEnabled(at >= 0 and self.depths[at] > 0)
        self.rows.setRowVisible(self.preset, at >= 0 and isinstance(self.current, PlannedTest))

    # One step

    def choices(self) -> dict[str, Step]:
        kinds = {planned.device.kind for planned in self.plan.devices}
        suited = (each for each in ROUTINES.values() if not kinds or kinds & set(each.device_kinds))
        loops: dict[str, Step] = {
            "Loop: repeat": Repeat(),
            "Loop: vary a setting": Vary(),
            "Loop: stress and measure": Stress(),
        }
        return {**{each.title: PlannedTest(each.name) for each in suited}, **loops}

    def title(self, entry: Step) -> str:
        if isinstance(entry, PlannedTest):
            return ROUTINES[entry.routine].title
        if isinstance(entry, Repeat):
            return f"Repeat {entry.count} times"
        if isinstance(entry, Vary):
            return f"For {counted(len(entry.values), 'value')} of {entry.setting or 'a setting'}"
        return "Stress" + ("" if _unread(entry) else f" up to {format_quantity(entry.times[-1], 's')}")

    def make_form(self, entry: Step) -> Form[Any]:
        entry = self.whole(self.list.currentRow())
        kinds = [str(planned.device.kind) for planned in self._measured(entry)]
        if isinstance(entry, PlannedTest):
            return self._routine_form(entry, kinds or [ROUTINES[entry.routine].device_kind])
        self.summary.setText(_SUMMARIES[type(entry)])
        form: Form[Any]
        if isinstance(entry, Repeat):
            (form := SettingsForm(_RepeatSettings)).set_values({"count": entry.count})
        elif isinstance(entry, Vary):
            form, unit = SettingsForm(_VarySettings), ""
            form.fields["varied"].refill({"": "Choose one", **_settings_in(entry, kinds)})
            with suppress(UserError):
                unit = varied_unit(entry)
            values = "; ".join(v if isinstance(v, str) else format_quantity(v, unit, 10) for v in entry.values)
            form.set_values({"varied": entry.setting, "values": values})
        else:
            (form := SweepEditor(_StressSettings, left_out=("hold", "integration"))).set_kind(
                next((kind for kind in kinds if kind in TERMINALS_OF_KIND), "mos")
            )
            times = entry.times[0] if entry.times and _unread(entry) else entry.times
            with suppress(UserError):
                form.set_values(
                    {"integration": "short", **entry.settings, "times": times, "watch": ", ".join(entry.watch)}
                )
        return form

    def _routine_form(self, entry: PlannedTest, kinds: Sequence[str]) -> Form[Any]:
        routine = ROUTINES[entry.routine]
        self.summary.setText(routine.summary)
        names = ("", *(name for name in presets(routine.name) if name != "Default"), entry.preset)
        self.preset.refill({name: name or "None" for name in names}, entry.preset)
        shown = [key for key in routine.settings.specs() if any(key not in routine.idle(kind) for kind in kinds)]
        if isinstance(form := routine_form(routine.settings, shown), SweepEditor):
            form.set_kind(kinds[0])
        try:
            form.set_values(entry.resolved())
        except UserError:
            with suppress(UserError):
                form.set_values(entry.settings)
        return form

    def read_form(self, entry: Step, form: Form[Any]) -> Step:
        """What cannot be read is kept as it was typed, for `check` to explain."""
        texts = form.texts()
        if isinstance(entry, PlannedTest):
            base = replace(entry, settings={}).resolved() if entry.preset else {}
            return replace(entry, settings=departures(ROUTINES[entry.routine].settings, form, base))
        if isinstance(entry, Repeat):
            return replace(entry, count=int(count) if (count := texts["count"].strip()).isdecimal() else count)
        if isinstance(entry, Vary):
            values = tuple(each.strip() for each in texts["values"].split(";") if each.strip())
            loop = replace(cast(Vary, self.whole(self.list.currentRow())), setting=texts["varied"])
            with suppress(UserError):
                values = read_values(loop, values)
            return replace(entry, setting=loop.setting, values=values)
        times: tuple[Any, ...] = (texts.pop("times"),)
        with suppress(UserError):
            times = tuple(parse_quantities(times[0], "s"))
        watch = tuple(texts.pop("watch").replace(",", " ").replace(";", " ").split())
        return replace(entry, settings=texts, times=times, watch=watch)

    def check(self, entry: Step) -> None:
        if isinstance(entry, PlannedTest):
            entry.resolved()
            if not self._measured(entry):
                kinds = " or ".join(ROUTINES[entry.routine].device_kinds)
                raise UserError(f"It measures a {kinds}, and the plan has none.")
            self._try_on_devices(entry, entry)
            return
        if isinstance(entry, Vary) and entry.steps:
            if not entry.setting:
                raise SettingError("varied", "choose the setting that the loop varies")
            varied_unit(entry)
            with _blaming("values"):
                read_values(entry, entry.values)
        if isinstance(entry, Stress) and _unread(entry):
            with _blaming("times"):
                parse_quantities("".join(map(str, entry.times)), "s")
            raise SettingError("times", "must list at least one time")
        if not any(isinstance(step, Stress) and _unread(step) for step, _ in _lines(entry.steps)):
            check_planned_loop(self.plan, entry)
        if isinstance(entry, Stress):
            self._try_on_devices(entry.test(1.0), entry)

    def _try_on_devices(self, test: PlannedTest, step: Step) -> None:
        """Sizes do not bear on safety, so one device stands for all of its kind, type and limits."""
        alike = {(d.kind, d.TYPE, d.vmax, d.imax, d.igmax): p for p in self._measured(step) for d in [p.device]}
        for planned in alike.values():
            try:
                self._try_out(test, planned)
            except SettingError as error:
                raise SettingError(error.key, f"on {planned.name}, {error.reason}") from None
            except UserError as error:
                raise UserError(f"On {planned.name}: {error}") from None

    def _measured(self, step: Step) -> list[PlannedDevice]:
        alone = replace(self.plan, tests=(step,))
        return [planned for planned in alone.devices if alone.tests_of(planned)]

    def _take_preset(self) -> None:
        self.keep(replace(cast(PlannedTest, self.current), preset=self.preset.currentData(), settings={}))
        self.show_entry()


def _lines(steps: Sequence[Step], depth: int = 0) -> Iterator[tuple[Step, int]]:
    for step in steps:
        yield step, depth
        if not isinstance(step, PlannedTest):
            yield from _lines(step.steps, depth + 1)


def _unread(stress: Stress) -> bool:
    """Whether its times are still the text that was typed."""
    return not stress.times or str in map(type, stress.times)


def _settings_in(loop: Vary, kinds: Sequence[str]) -> dict[str, str]:
    """Return the label of each setting that a loop could vary, by its key."""
    terminals = {terminal for kind in kinds for terminal in TERMINALS_OF_KIND.get(kind, ())}
    classes = [ROUTINES[test.routine].settings for test in routines_in(loop.steps)]
    classes += [Biases] * any(isinstance(step, Stress) for step, _ in _lines(loop.steps))
    specs = (spec for kind in classes for spec in kind.specs().values() if spec.kind not in ("flag", "nested"))
    return {spec.key: spec.label for spec in specs if spec.key not in TERMINALS or spec.key in terminals}


@contextmanager
def _blaming(key: str) -> Iterator[None]:
    try:
        yield
    except UserError as error:
        raise SettingError(key, getattr(error, "reason", str(error))) from None
