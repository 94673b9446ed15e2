"""The quality of the selected card: its verdict, the limits that decide it, and the findings."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QLineEdit, QListWidget, QMenu, QVBoxLayout, QWidget

from workbench.data import UserError
from workbench.data.folders import write_whole
from workbench.data.plot import Plot
from workbench.extraction.core.method import Progress, part_of
from workbench.extraction.quality.cards import LIBRARY, Card
from workbench.extraction.quality.limits import SHARE, Limits, amount, unit_of
from workbench.extraction.quality.pictures import trend_plots, worst_curves
from workbench.extraction.quality.verdict import REACHES, Quality
from workbench.ui.common import dialogs
from workbench.ui.common.consent import ask_consent
from workbench.ui.common.dialogs import Dialog
from workbench.ui.common.forms import form_layout
from workbench.ui.common.session import Session
from workbench.ui.common.tables import Cell, Table
from workbench.ui.common.tasks import Lane, Latest, Task
from workbench.ui.common.theme import set_role, theme
from workbench.ui.common.widgets import (
    ProgressBar,
    button,
    clear,
    column,
    label,
    menu_button,
    panel,
    refusal_in,
    row,
    say,
    scrolled,
    tabbed,
    tick,
)
from workbench.ui.plots.view import PlotView
from workbench.ui.results.start_card import CARD_FILES
from workbench.ui.strategy.error_table import pad_columns
from workbench.work import pool
from workbench.work.card_quality import card_fits, keep_limits, kept_limits, quality_of
from workbench.work.report import KINDS, blocks, check_name, write_report
from workbench.work.report import quality as pages

SUMMARY, CASES, CURVES, FLAWS, TRENDS = range(5)
_LIMIT_FILES = {"Quality limits": [".toml"]}
_LIMITS_TIP = "Type a limit, or off to show the figure without judging it. A blank field has the value shown in grey."
_WORST = 10  # plots


def _worst(quality: Quality, progress: Progress) -> list[Plot]:
    return worst_curves(quality, _WORST)


def _write(quality: Quality, path: Path, task: Task) -> None:
    report = pool.call(pages.quality_report, quality, "", progress=part_of(task.progress, 0, 0.2))
    write_report(report, path, part_of(task.progress, 0.2, 1))


class QualityDialog(Dialog):
    """Examines the card of the fit `fit` as soon as it opens. A change of limits simulates nothing again."""

    def __init__(self, parent: QWidget, session: Session, fit: int) -> None:
        super().__init__(parent)
        self._session, self._project, self._fit = session, session.project, fit
        self.quality: Quality | None = None
        self._limits = kept_limits(self._project, fit)
        self._beside: list[int] = []
        self._files: dict[Path, Card] = {}
        self.lane = Lane("quality", self)
        self._examining, self._drawing = Latest(self.lane), Latest(self.lane)
        self.setWindowTitle(f"Quality of {self._project.node(fit).name}")
        self.verdict, self.state, self.limits = label(), label(), LimitsForm()
        self.progress = ProgressBar(textVisible=False)
        self.progress.setFixedHeight(8)
        self.summary, self.cases = column(margin=4), column(margin=4)
        self.curves, self.flaws, self.trends = PlotList(), PlotList(), PlotList()
        self.tabs = tabbed()
        self.tabs.addTab(scrolled(self.summary), "Summary")
        self.tabs.addTab(scrolled(self.cases), "Sizes and temperatures")
        for page, title in ((self.curves, "Worst curves"), (self.flaws, "Between and beyond"), (self.trends, "Trends")):
            self.tabs.addTab(page, title)
        self.files = menu_button("Limits", self._list_files, "Take the limits from a file, or save them as one")
        self.compare = menu_button("Compare with", self._list_cards, "Put other cards beside this one")
        self.save = button("Save report…", self._attempt(self._save), "The whole report, as HTML or PDF")
        body = row(scrolled(column(self.limits, None, margin=(0, 0, 6, 0)), 300), (self.tabs, 1))
        buttons = row(self.files, self.compare, (self.state, 1), None, self.save, button("Close", self.reject))
        self.setLayout(column(self.verdict, self.progress, (body, 1), buttons, margin=10, spacing=6))
        self.resize(min(1180, parent.window().width() - 40), min(700, parent.window().height() - 60))
        self.limits.edited.connect(self._limit_edited)
        self.lane.progressed.connect(self._progressed)
        self.lane.busy_changed.connect(self.progress.setVisible)
        session.replaced.connect(self.reject)
        self.finished.connect(self.lane.close)
        self.finished.connect(self.deleteLater)
        self._examine()

    def _attempt(self, action: Callable[[], object]) -> Callable[[], None]:
        def attempt() -> None:
            with refusal_in(self.state):
                action()

        return attempt

    def _progressed(self, fraction: float, text: str) -> None:
        self.progress.setValue(round(100 * fraction))
        if not self.save.isEnabled():
            say(self.state, text, "muted")

    def _failed(self, error: Exception) -> None:
        say(self.state, str(error), "error")
        self.save.setEnabled(self.quality is not None)
        if self.quality is None:
            say(self.verdict, "The card could not be checked.", "heading")

    # Examining

    def _examine(self) -> None:
        fits, others = [self._fit, *self._beside], list(self._files.values())
        self.save.setEnabled(False)
        if self.quality is None:
            say(self.verdict, "Checking the card…", "heading")

        def failed(error: Exception) -> None:
            self._beside, self._files = [], {}
            self._failed(error)

        work = partial(quality_of, self._project, fits, others, None)
        self._examining.start(lambda task: work(task.progress), self._examined, failed)

    def _examined(self, quality: Quality) -> None:
        say(self.state, "")
        self.save.setEnabled(True)
        self.limits.ask_for(quality)
        self.trends.show_plots([(f"{p.title.splitlines()[0]}, against {p.x.label}", p) for p in trend_plots(quality)])
        self.tabs.setTabVisible(TRENDS, bool(quality.cards[0].trends))
        self.tabs.setTabVisible(CASES, len(quality.cases) > 1)
        self._show(quality)

    def _list_cards(self, menu: QMenu) -> None:
        for node in card_fits(self._project):
            if node.id != self._fit:
                tick(menu, self._project.path_of(node.id), node.id in self._beside, partial(self._toggle, node.id))
        for path in self._files:
            tick(menu, path.name, True, partial(self._forget, path))
        menu.addSeparator()
        menu.addAction("A card file…", self._attempt(self._add_file))

    def _toggle(self, fit: int) -> None:
        self._beside = [each for each in self._beside if each != fit] + [fit] * (fit not in self._beside)
        self._examine()

    def _forget(self, path: Path) -> None:
        del self._files[path]
        self._examine()

    def _add_file(self) -> None:
        """A card of a Verilog-A model runs with the source that this fit has."""
        source = {k: v for k, v in self._project.node(self._fit).attrs["settings"].items() if k == "source"}
        for path in dialogs.files_to_open(self, "Compare with a card", CARD_FILES):
            card = Card.of_file(path, source)
            if card.method != LIBRARY or ask_consent(self, LIBRARY, card.settings):
                self._files[path] = card
                self._examine()

    # Limits

    def _limit_edited(self, key: str, text: str) -> None:
        given = {name: value for name, value in self._limits.given.items() if name != key}
        try:
            self._take(Limits({**given, **(Limits.parse({key: text}).given if text.strip() else {})}))
        except UserError as error:
            self.limits.mark(key)
            say(self.state, getattr(error, "reason", str(error)), "error")

    def _take(self, limits: Limits) -> None:
        """A project that is read-only cannot keep them, and they then hold only for this dialog."""
        if not self._project.read_only and self._fit in self._project:
            keep_limits(self._project, self._fit, limits)
        self._limits = limits
        say(self.state, "")
        if self.quality is not None:
            self._show(self.quality)

    def _list_files(self, menu: QMenu) -> None:
        menu.addAction("Open…", self._attempt(self._open_limits))
        menu.addAction("Save as…", self._attempt(self._save_limits))
        menu.addAction("Reset to the defaults", self._attempt(lambda: self._take(Limits())))

    def _open_limits(self) -> None:
        for path in dialogs.files_to_open(self, "Open limits", _LIMIT_FILES):
            self._take(Limits.load(path))

    def _save_limits(self) -> None:
        if path := dialogs.file_to_save(self, "Save the limits", "limits", _LIMIT_FILES):
            write_whole(path, self._limits.dump())
            say(self.state, f"Wrote {path}", "muted")

    # Findings

    def _show(self, found: Quality) -> None:
        self.quality = quality = found.with_limits(self._limits)
        self.limits.show_limits(quality)
        first, *others = pages.verdicts(quality)
        virtual = " The data are virtual." * quality.virtual
        say(self.verdict, f"{'PASS' if first.passed else 'FAIL'}   {first.text}{virtual}", "heading")
        self.verdict.setStyleSheet(f"color: {theme().good if first.passed else theme().bad}")
        lines = [f"• {reason}" for reason in first.reasons]
        lines += [f"{each.subject}: {'passes' if each.passed else 'fails'}. {each.text}" for each in others]
        _fill(self.summary, [pages.summary_table(quality), pages.check_table(quality)], "\n".join(lines))
        _fill(self.cases, pages.matrices(quality))
        several = len(quality.cards) > 1
        flaws = [
            (f"{card.title}: " * several + f"{flaw.what}\n{flaw.where} ({REACHES[flaw.reach]})", flaw.plot)
            for card in quality.cards
            for check in card.checks
            for flaw in pages.listed_flaws(quality, check)
        ]
        self.flaws.show_plots(flaws or [("No check failed.", None)])

        def drawn(plots: Sequence[Plot]) -> None:
            self.curves.show_plots([("\n".join(p.title.splitlines()[:2]), p) for p in plots], quality.virtual)

        self._drawing.start(lambda task: pool.call(_worst, quality, progress=task.progress), drawn, self._failed)

    def _save(self) -> None:
        name = f"Quality of {self._project.node(self._fit).name}"
        if self.quality is not None and (path := dialogs.file_to_save(self, "Quality report", name, KINDS)):
            check_name(path)
            self.save.setEnabled(False)
            self.lane.request(partial(_write, self.quality, path), partial(self._saved, path), self._failed)

    def _saved(self, path: Path, _: None) -> None:
        self.save.setEnabled(True)
        say(self.state, f"Wrote {path}", "muted")
        self._session.noted.emit(f"Wrote {path}")


def _fill(layout: QVBoxLayout, tables: Sequence[blocks.Table], text: str = "") -> None:
    """Show a report's tables, one below another, under a text."""
    clear(layout)
    if text:
        layout.addWidget(label(text))
    inks = {"bad": theme().bad, "muted": theme().muted}
    fills = {"good": theme().good_fill, "bad": theme().bad_fill, "caution": theme().caution_fill}
    for block in tables:
        table, cells = Table(), block.cells
        table.fill(block.header, [[Cell(c.text, inks.get(c.tone, ""), bold=c.bold) for c in own] for own in cells])
        for line, own in enumerate(cells):
            for place, cell in enumerate(own):
                if cell.tone in fills and (item := table.item(line, place)):
                    item.setBackground(QColor(fills[cell.tone]))
        pad_columns(table, 14)
        layout.addWidget(table)
        table.fit_height()
    layout.addStretch(1)


class LimitsForm(QWidget):
    """A field for each limit that applies to the card. `edited` gives a key, and the text that was typed for it."""

    edited = Signal(str, str)

    def __init__(self) -> None:
        super().__init__()
        self.fields: dict[str, QLineEdit] = {}
        self._body = column(spacing=2)
        self.setLayout(self._body)

    def ask_for(self, quality: Quality) -> None:
        errors = {criterion.key: criterion.title for criterion in quality.criteria}
        checks = {check.name: check.title for card in quality.cards for check in card.checks}
        if [*errors, SHARE, *checks] != list(self.fields):
            clear(self._body)
            self.fields = {}
            self._add("Limits of the rms errors", errors | {SHARE: "Cases within each"})
            self._add("Between and beyond the data", checks)

    def _add(self, heading: str, titles: Mapping[str, str]) -> None:
        form = form_layout()
        for key, title in titles.items():
            field = self.fields[key] = QLineEdit()
            field.setAccessibleName(f"Limit of {title}")
            field.setToolTip(f"{_LIMITS_TIP}\nCommand line: --limit {key}=…")
            field.setFixedWidth(66)
            field.editingFinished.connect(self._finished)
            form.addRow(name := label(title), field)
            name.setFixedWidth(200)
        self._body.addWidget(label(heading, "heading"))
        self._body.addWidget(panel(form))

    def _finished(self) -> None:
        for key, field in self.fields.items():
            if field.isModified():
                field.setModified(False)
                self.edited.emit(key, field.text())

    def show_limits(self, quality: Quality) -> None:
        limits = quality.limits
        errors = {criterion.key: quality.limit(criterion) for criterion in quality.criteria} | {SHARE: limits.share}
        for key, field in self.fields.items():
            text = amount(errors[key] if key in errors else limits.of_check(key), unit_of(key))
            field.setPlaceholderText(text)
            field.setText(text if key in limits.given else "")
            set_role(field, "")

    def mark(self, key: str) -> None:
        set_role(self.fields[key], "error")


class PlotList(QWidget):
    """A list of findings, with the plot of the chosen one."""

    def __init__(self) -> None:
        super().__init__()
        self.names, self.caption, self.view = QListWidget(), label(role="muted"), PlotView()
        self.names.setWordWrap(True)
        self.names.setSpacing(3)
        self.names.setAlternatingRowColors(True)
        self.names.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.names.setAccessibleName("Findings")
        self._plots: list[Plot | None] = []
        self._virtual = False
        self.names.currentRowChanged.connect(self._draw)
        self.setLayout(row((self.names, 1), (panel(column(self.caption, (self.view, 1))), 2), margin=4))

    def show_plots(self, plots: Sequence[tuple[str, Plot | None]], virtual: bool = False) -> None:
        self._plots, self._virtual = [plot for _, plot in plots], virtual
        self.names.clear()
        self.names.addItems([name for name, _ in plots])
        self.names.setCurrentRow(0)

    def _draw(self, number: int) -> None:
        plot = self._plots[number] if 0 <= number < len(self._plots) else None
        say(
            self.caption,
            " · ".join(filter(None, plot.title.splitlines())) if plot else "There is no curve to draw.",
            "muted",
        )
        self.view.setVisible(plot is not None)
        if plot is not None:
            self.view.show_plot(plot, self._virtual)
