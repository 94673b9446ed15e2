"""How promptly the window answers while it works: python run.py bench window [-- WORD...]

The reference is a plain pyqtgraph PlotWidget of the same size, which is given the same curves by setData. The method
is described in docs/speed.md. Each time is taken by the clock, and as CPU time of the window's own thread and of all
threads, which a busy machine disturbs less. Words choose the jobs, such as `mos-cv`, `import` or `opening`.
"""

import contextlib
import os
import sys
import tempfile
import threading
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from PySide6.QtCore import QCoreApplication, QEvent, QEventLoop, Qt, QTimer, qInstallMessageHandler
from PySide6.QtWidgets import QApplication, QDialog

from tests.benchmarks.figures import figure
from workbench import formats
from workbench.data import Dataset
from workbench.data.errors import Cancelled
from workbench.document.filing import new_extraction
from workbench.extraction import extract
from workbench.measurement.routines import ROUTINES
from workbench.work import pool
from workbench.work.jobs import Job

BLOCKS = 24  # at least, for each routine
PACE = 0.12  # seconds of measuring for each block
HOLD = 0.1  # seconds for which any action may hold the window


def clocks():
    return np.array([time.perf_counter(), time.thread_time(), time.process_time()])


def in_ms(seconds):
    return "{:.1f} ms (CPU {:.1f} own, {:.1f} all)".format(*seconds * 1e3)


def percentile(values):
    return np.percentile(values, 95, axis=0)


def resident(process):
    """Return the bytes of a process and all its descendants: with shared pages counted once, and once for each."""
    with contextlib.suppress(OSError):
        words = Path(f"/proc/{process}/smaps_rollup").read_text().split()
        own = np.array([1024 * int(words[words.index(name) + 1]) for name in ("Pss:", "Rss:")])
        children = (
            each for file in Path(f"/proc/{process}/task").glob("*/children") for each in file.read_text().split()
        )
        return own + sum(map(resident, children))
    return np.zeros(2)


class Watch:
    """Drives the window from its event loop. It keeps the gaps between a timer's ticks, and the most memory in use."""

    def __init__(self, window):
        self.window, self.gaps, self.memory, self.last_tick = window, [], np.zeros(2), clocks()
        self._timer = QTimer(interval=2, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._tick)

    def _tick(self):
        self.gaps.append((now := clocks()) - self.last_tick)
        self.last_tick = now

    def do(self, action, until=None):
        """Carry out a command, and wait until all that it began has ended. A modal dialog is then dismissed."""
        loop, poll, quiet = QEventLoop(), QTimer(interval=10), 0

        def check():
            nonlocal quiet
            loading = self.window.findChild(QTimer, "loading")
            busy = (loading and loading.isActive()) or any(lane.busy for lane in self.window.lanes)
            quiet = 0 if busy and not (until and until()) else quiet + 1
            if quiet > 3:
                if (modal := QApplication.activeModalWidget()) and modal is not self.window.files.preview:
                    modal.reject()
                loop.quit()

        poll.timeout.connect(check)
        poll.start()
        self._timer.start()
        self.last_tick = clocks()
        QTimer.singleShot(0, action)
        loop.exec()
        self._timer.stop()
        self.memory = np.maximum(self.memory, resident(os.getpid()))
        if self.window.banner.isVisible():
            raise RuntimeError(self.window.banner.text.text())

    def unwatched(self, action):
        """Carry out a command that only prepares the next one."""
        count = len(self.gaps)
        self.do(action)
        del self.gaps[count:]

    def new_project(self):
        self.unwatched(lambda: (self.window.session.replace(None, discard=True), self.window.new_project()))

    def held(self):
        """Return the longest gap since this was last asked."""
        gaps, self.gaps = self.gaps, []
        return np.max(gaps, axis=0)


# The reference


def curves_of(plot):
    """Return a plot's curves as they lie on the screen. The pieces that blocks added to one curve are joined."""
    from workbench.ui.plots.axes import to_position

    curves = {}
    for s in plot.series:
        piece = np.array([to_position(s.x, plot.x.log), to_position(s.y, plot.y.log)])
        key = (s.kind, s.color, s.label, s.note if s.kind == "measured" else len(curves))
        curves[key] = np.hstack([curves[key], piece]) if key in curves else piece
    return [(key[0] == "measured", xy) for key, xy in curves.items()]


def bare_updates(size, plots):
    """Time a bare widget as it is updated to each of these plots in turn, and painted.

    Its items are made beforehand, and only those whose data change are given them.
    """
    import pyqtgraph as pg

    widget, items, shown, times = pg.PlotWidget(), {}, {}, []
    painted, paint = [], widget.paintEvent
    widget.paintEvent = lambda event: (paint(event), painted.append(clocks()))
    widget.resize(size)
    widget.show()
    for plot in plots:
        wanted = {}
        for points, xy in curves_of(plot):
            wanted[key := (points, sum(each[0] == points for each in wanted))] = xy
            if key not in items:
                items[key] = widget.plot(pen=None, symbol="o", symbolSize=5) if points else widget.plot()
        for key in shown.keys() - wanted.keys():
            items[key].clear()
        changed = {k: xy for k, xy in wanted.items() if not np.array_equal(shown.get(k, ()), xy, equal_nan=True)}
        shown = wanted
        QApplication.processEvents()
        time.sleep(0.005)  # blocks do not come back to back either
        began = clocks()
        for key, xy in changed.items():
            items[key].setData(*xy)
        painted.clear()
        widget.scene().prepareForPaint()  # so that one painting has the new scale
        widget.scene().update()
        while not painted:
            QCoreApplication.sendPostedEvents(widget.scene())
            QCoreApplication.sendPostedEvents(widget, QEvent.Type.UpdateRequest)
        times.append(painted[0] - began)
    widget.close()
    widget.deleteLater()
    return times


def bare_redraw(watch):
    """Return a function that times a bare redraw of the plot in view. It is called last, so its memory is apart."""
    view = watch.window.plots.views[0]
    size, plot = view.canvas.size(), view.plot
    return lambda: bare_updates(size, [plot])[0]


# Runs


def _fit_for_ever(data, progress):
    while True:
        extract("mos-dc", [data], progress=progress)
        progress(0.0, "")


@contextlib.contextmanager
def fit_running():
    """Keep a fit running in the pool."""
    stop = threading.Event()

    def heed(*_):
        if stop.is_set():
            raise Cancelled

    def fit():
        with contextlib.suppress(Cancelled):
            pool.call(_fit_for_ever, transfer(20_000, 0.6, np.random.default_rng(0)), progress=heed)

    (thread := threading.Thread(target=fit)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _timed(job, progress):
    began = time.perf_counter()
    return job._extract(progress), time.perf_counter() - began


class Blocks:
    """Follows each block from its arrival to the screen, and each estimate from its newest block to the screen."""

    def __init__(self, watch):
        self.watch, self.window = watch, watch.window
        self.delays, self.plots, self.estimates = [], [], []
        self._waiting, self._painted_at, self._computed, self._points = [], {}, {}, 0

    @contextlib.contextmanager
    def following(self):
        project, canvas = self.window.session.project, self.window.plots.views[0].canvas
        append, paint, run = project.append_block, canvas.paintEvent, Job.run

        def append_block(measurement, block):
            self._points += len(block)
            self._waiting.append(
                (self._points, np.array([time.perf_counter(), self.watch.last_tick[1], time.process_time()]))
            )
            append(measurement, block)

        def paint_event(event):
            paint(event)
            self._painted(clocks())

        def run_timed(job, progress):
            result, seconds = pool.call(_timed, job, progress=progress, quick=job.quick)
            self._computed[result] = len(job.datasets[-1]), seconds
            return result

        project.append_block, canvas.paintEvent, Job.run = append_block, paint_event, run_timed
        self.window.analysis.shown.connect(self._shown)
        yield
        self.window.analysis.shown.disconnect(self._shown)
        project.append_block, canvas.paintEvent, Job.run = append, paint, run

    def run(self):
        """Run once. The fit that follows the run is cancelled as soon as the last estimate is shown."""
        window, self._points, self._estimated = self.window, 0, 0
        self.watch.do(window.run, until=lambda: not window.control.busy and self._estimated == self._points)
        self.watch.do(window.stop)
        assert not self._waiting, "A block was never drawn"

    def _painted(self, now):
        plot = self.window.plots.views[0].plot
        while self._waiting and plot.growth and self._waiting[0][0] <= plot.growth.points:
            points, arrived = self._waiting.pop(0)
            self._painted_at[points] = now[0]
            self.delays.append(now - arrived)
            self.plots.append(plot)

    def _shown(self, view):
        if view.result in self._computed:
            points, seconds = self._computed.pop(view.result)

            def painted():
                self.estimates.append((time.perf_counter() - self._painted_at[points], seconds))
                self._estimated = points

            QTimer.singleShot(0, lambda: QTimer.singleShot(0, painted))  # the painting takes two turns of the loop


_STEADY = ("spot", "sampling")  # a spot stores no blocks, and sampling has a benchmark of its own


def runs(watch, routine):
    """Run a routine until enough blocks have come. Return the hold, the blocks, and the bare widget's times."""
    window = watch.window

    def set_time_scale(scale):
        for emulator in window.control.virtual.emulators.values():
            emulator.time_scale = scale

    watch.new_project()
    watch.unwatched(partial(window.set_up, routine))
    set_time_scale(0.0)
    with (first := Blocks(watch)).following():  # it counts the blocks, which here come as fast as they can
        first.run()
    set_time_scale(PACE * len(first.delays) / window.setup.job.seconds)
    blocks, bare = Blocks(watch), []
    with blocks.following():
        while len(blocks.delays) < BLOCKS:
            blocks.run()
            bare += bare_updates(window.plots.views[0].canvas.size(), blocks.plots[len(bare) :])
    set_time_scale(0.02)
    return watch.held(), blocks, bare


def measure_runs(watch, routines):
    points, estimates, holds = {}, {}, []
    with fit_running():
        for routine in routines:
            held, blocks, bare = runs(watch, routine)
            ours, theirs = percentile(blocks.delays), percentile(bare)
            points[routine] = ours / theirs, f"{in_ms(ours)} against {in_ms(theirs)}"
            holds.append((routine, held, theirs))
            line = f"{routine}: {len(bare)} blocks, {points[routine][1]}; "
            line += f"medians {in_ms(np.median(blocks.delays, axis=0))} against {in_ms(np.median(bare, axis=0))}"
            if blocks.estimates:
                follows, computing = np.array(blocks.estimates).T
                allowed = computing + np.maximum(computing, 2 * theirs[0])
                estimates[routine] = percentile(follows / allowed), percentile(follows), percentile(computing)
                line += "; {} estimates, {:.2f} of the allowance, after {:.0f} ms, of which {:.0f} ms computing".format(
                    len(follows), *estimates[routine] * np.array([1, 1e3, 1e3])
                )
                line += f"; {percentile(follows - computing) / theirs[0]:.1f} bare updates beyond the computing"
            print(line, flush=True)
    worst = max(points, key=lambda routine: points[routine][0][0])
    ratios = np.array([ratio for ratio, _ in points.values()])
    detail = f"{worst}, {points[worst][1]}; median of the routines {np.median(ratios[:, 0]):.2f}"
    detail += f"; worst by CPU time {ratios[:, 1].max():.2f}"
    what = f"Block to points on screen against a bare update, 95th percentile, worst of {len(points)} routines"
    figure(what, ratios[:, 0].max(), at_most=2, detail=detail)
    if estimates:
        worst = max(estimates, key=estimates.get)
        share, follows, computing = estimates[worst]
        what = f"Points to estimate on screen, 95th percentile, worst of {len(estimates)} routines"
        detail = f"{worst}, {follows * 1e3:.0f} ms with {computing * 1e3:.0f} ms of computing"
        figure(what, share, "of the allowance", at_most=1, detail=detail)
    return holds


# Other actions. Each job yields a name, the hold, and the bare redraw of what is then shown.

NO_PLOT = np.zeros(3)


def transfer(points, threshold, rng):
    vg = np.linspace(0, 2, points)
    drain = 1e-5 * np.logaddexp(0, (vg - threshold) / 0.04) / (1 + 0.1 * vg) * rng.normal(1, 1e-3, points)
    columns = {"vg": vg, "vd": np.full(points, 0.05), "id": drain + rng.normal(0, 1e-13, points)}
    return Dataset(columns, sweeps=("vg",), meta={"W": 1e-5, "L": 1e-6, "TYPE": "n", "TEMP": 27.0})


def loading(watch, folder):
    watch.do(lambda: None)
    yield "the start page", watch.held(), NO_PLOT


def opening(watch, folder):
    window, menus = watch.window, watch.window.menus

    def open_each(commands):
        for name, command in commands.items():
            watch.do(command)
            yield name, watch.held(), NO_PLOT
            for dialog in filter(QDialog.isVisible, window.findChildren(QDialog)):
                watch.unwatched(dialog.reject)

    yield from open_each({f"the set-up of {name}": partial(window.set_up, name) for name in ROUTINES})
    watch.unwatched(partial(window.set_up, "junction-cv"))
    for emulator in window.control.virtual.emulators.values():
        emulator.time_scale = 0.02
    yield from open_each(
        {
            "the first run": window.run,
            "the custom plot": lambda: window.plots.strip.open(window.plots.tabs.count() - 2),
            "the table": lambda: window.plots.strip.open(window.plots.tabs.count() - 1),
            "the formulas": window.plots.formula_button.click,
            "the card dialog": menus.export_card.trigger,
            "the origin dialog": menus.origin.trigger,
            "the report dialog": menus.report.trigger,
            "the bench dialog": menus.bench.trigger,
            "the LCR correction dialog": menus.correct.trigger,
            "the calibration wizard": menus.calibrate.trigger,
            "the de-embedding wizard": menus.deembed.trigger,
            "the series wizard": menus.remove_series.trigger,
            "the comparison": menus.compare.trigger,
            "the sequence page": menus.sequence.trigger,
            "the wafer page": menus.wafer.trigger,
        }
    )


def imports(watch, folder):
    window, rng = watch.window, np.random.default_rng(0)
    for name, files, points in (("200 curves", 200, 500), ("100,000 points", 1, 100_000)):
        paths = [Path(folder, f"n{points}_{number}.csv") for number in range(files)]
        for path in paths:
            formats.write(transfer(points, rng.normal(0.6, 0.05), rng), path)
        watch.new_project()
        watch.do(partial(window.files.import_data, paths))
        yield f"the preview of {name}", watch.held(), NO_PLOT
        watch.do(window.files.preview.accept)
        project = window.session.project
        watch.do(partial(window.session.select, [node.id for node in project.children()]))
        assert sum(len(series.x) for series in window.plots.views[0].plot.series) >= files * points
        watch.do(partial(window.plots.tabs.setCurrentIndex, 1))
        yield f"the import and overlay of {name}", watch.held(), bare_redraw(watch)
        extraction = new_extraction(project, "mos-dc", [node.id for node in project.find("measurement")])
        watch.do(partial(window.session.select, [extraction]))
        assert window.analysis.view.result is not None, window.analysis.view.problem
        yield f"the fit of {name}", watch.held(), bare_redraw(watch)


def card_fit(watch, folder):
    window = watch.window
    watch.new_project()
    for routine in ("mos-id-vg", "mos-id-vd"):
        watch.unwatched(partial(window.set_up, routine))
        watch.unwatched(window.run)
    watch.do(partial(window.session.select, [node.id for node in window.session.project.find("measurement")]))
    watch.do(partial(window.results.extract, "mos3"))
    watch.do(window.workspace.run_all)
    yield "mos3", watch.held(), bare_redraw(watch)


def wafer(watch, folder):
    from workbench.measurement.wafer.plan import example_plan

    window, plan = watch.window, example_plan()
    watch.new_project()
    watch.unwatched(window.wafer.open)
    one_die = replace(plan, map=replace(plan.map, dies=plan.map.dies[:1]))
    watch.unwatched(partial(window.wafer.page.editor.set_plan, one_die))
    watch.do(window.run)
    assert window.session.project.find("measurement")
    yield "one die", watch.held(), NO_PLOT


def report_holds(what, holds):
    """A hold's allowance is three times the bare redraw, or 100 ms if that is more."""
    shares = []
    for name, held, bare in holds:
        bare = bare() if callable(bare) else bare
        print(f"{what}, {name}: held {in_ms(held)}" + f"; bare redraw {in_ms(bare)}" * bool(bare[0]), flush=True)
        shares.append((held[0] / (allowed := max(3 * bare[0], HOLD)), name, held, allowed))
    share, name, held, allowed = max(shares, key=lambda each: each[0])
    detail = f"{name}, {in_ms(held)} of {allowed * 1e3:.0f} ms"
    figure(f"Window held by {what}", share, "of the allowance", at_most=1, detail=detail)


def main(words=()):
    def chosen(text):
        return not words or any(word in text for word in words)

    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["PROBE_WORKBENCH_HOME"] = folder
        from workbench.ui.app import make_window

        qInstallMessageHandler(lambda *_: None)  # the offscreen platform complains of every dock
        window = make_window(QApplication.instance() or QApplication([]))
        window.showNormal()
        window.resize(1366, 768)
        watch = Watch(window)
        report_holds("loading ahead", loading(watch, folder))
        if chosen(what := "the first opening of a page, dialog or wizard"):
            report_holds(what, opening(watch, folder))
        if routines := [name for name in ROUTINES if chosen(f"runs {name}") and not name.endswith(_STEADY)]:
            report_holds("a run", measure_runs(watch, routines))
        jobs = (("an import", imports), ("a model card's fit", card_fit), ("a wafer run", wafer))
        for what, holds in [(what, list(job(watch, folder))) for what, job in jobs if chosen(what)]:
            report_holds(what, holds)
        if watch.memory.all():
            shared_once, each = watch.memory / 1e6
            detail = f"{each:.0f} MB if each counts the libraries that they share"
            figure("The most memory of all processes together", shared_once, "MB", at_most=600, detail=detail)
        window.quit_now()


if __name__ == "__main__":
    main(sys.argv[1:])
