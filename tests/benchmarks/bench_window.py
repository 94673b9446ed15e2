"""How promptly the window answers while it works: python run.py bench window

"held" is the longest gap between the ticks of a 2 ms timer on the window's thread. "block to screen" runs from a
block's arrival, before it is stored, to the end of the first painting that shows it with its direct parameters. Each
is given on the clock, and in the CPU time of the window's thread and of all threads, which a busy machine disturbs
less. All jobs share one new window, so first uses count.
"""

import os
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from PySide6.QtCore import QEvent, QEventLoop, QObject, Qt, QTimer, qInstallMessageHandler
from PySide6.QtWidgets import QApplication

from tests.benchmarks.figures import figure
from workbench import formats
from workbench.data import Dataset
from workbench.document.filing import new_extraction

ROUTINES = ("int-bjt", "mos-id-vg", "bjt-gummel", "diode-iv", "mos-cv", "junction-cv", "s-parameters")


def clocks():
    return np.array([time.perf_counter(), time.thread_time(), time.process_time()])


class Watch(QObject):
    """Drives the window from its event loop, and keeps the gaps and the blocks' delays."""

    def __init__(self, window):
        super().__init__()
        self.window, self.gaps, self.delays = window, [], []
        self._last = clocks()
        self._blocks, self._arrived, self._shown = [], 0, 0
        self._timer = QTimer(self, interval=2, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self.tick)
        window.analysis.shown.connect(self._view_shown)

    def tick(self):
        self.gaps.append((now := clocks()) - self._last)
        self._last = now

    def do(self, action):
        """Carry out a command, and wait until all that it began has ended."""
        loop, poll, quiet = QEventLoop(), QTimer(interval=20), [0]

        loading = self.window.findChild(QTimer, "loading")

        def check():
            quiet[0] = 0 if loading.isActive() or any(lane.busy for lane in self.window.lanes) else quiet[0] + 1
            if quiet[0] > 8:
                loop.quit()

        poll.timeout.connect(check)
        poll.start()
        self._timer.start()
        self._last = clocks()
        QTimer.singleShot(0, action)
        loop.exec()
        self._timer.stop()
        if self.window.banner.isVisible():
            raise RuntimeError(self.window.banner.text.text())

    def follow_blocks(self):
        project, viewport = self.window.session.project, self.window.plots.views[0].canvas.viewport()
        self._blocks, self._arrived, self._shown = [], 0, 0

        def append_block(measurement, block):
            self._arrived += len(block)
            self._blocks.append((self._arrived, np.array([time.perf_counter(), self._last[1], time.process_time()])))
            type(project).append_block(project, measurement, block)

        project.append_block = append_block
        viewport.installEventFilter(self)

    def _view_shown(self, view):
        self._shown = len(view.datasets[-1]) if view.datasets else 0

    def eventFilter(self, watched, event):
        if event.type() == QEvent.Type.Paint:
            QTimer.singleShot(0, lambda points=self._shown: self._painted(points))
        return False

    def _painted(self, points):
        while self._blocks and self._blocks[0][0] <= points:
            self.delays.append(clocks() - self._blocks.pop(0)[1])


def transfer(points, threshold, rng):
    vg = np.linspace(0, 2, points)
    drain = 1e-5 * np.logaddexp(0, (vg - threshold) / 0.04) / (1 + 0.1 * vg) * rng.normal(1, 1e-3, points)
    columns = {"vg": vg, "vd": np.full(points, 0.05), "id": drain + rng.normal(0, 1e-13, points)}
    return Dataset(columns, sweeps=("vg",), meta={"W": 1e-5, "L": 1e-6, "TYPE": "n", "TEMP": 27.0})


def fresh(watch):
    watch.do(lambda: (watch.window.session.replace(None, discard=True), watch.window.new_project()))
    watch.gaps.clear()


def run(routine):
    def job(watch, folder):
        fresh(watch)
        watch.do(lambda: watch.window.set_up(routine))
        watch.gaps.clear()
        watch.follow_blocks()
        watch.do(watch.window.run)
        watch.window.plots.views[0].canvas.viewport().removeEventFilter(watch)

    return job


def import_and_fit(files, points):
    def job(watch, folder):
        window, rng = watch.window, np.random.default_rng(0)
        paths = [Path(folder, f"n{points}_{number}.csv") for number in range(files)]
        for path in paths:
            formats.write(transfer(points, rng.normal(0.6, 0.05), rng), path)
        watch.do(lambda: window.session.replace(None, discard=True))
        watch.gaps.clear()
        watch.do(lambda: window.files.import_data(paths))
        if window.files.preview is not None:
            watch.do(window.files.preview.accept)
        project = window.session.project
        measurements = [node.id for node in project.find("measurement")]
        watch.do(lambda: window.session.select([node.id for node in project.children()]))
        assert sum(len(series.x) for series in window.plots.views[0].plot.series) >= files * points
        watch.do(lambda: window.plots.tabs.setCurrentIndex(1))
        watch.do(lambda: window.session.select([new_extraction(project, "mos-dc", measurements)]))
        assert window.analysis.view.result is not None, window.analysis.view.problem

    return job


def card_fit(watch, folder):
    window = watch.window
    fresh(watch)
    for routine in ("mos-id-vg", "mos-id-vd"):
        watch.do(lambda routine=routine: window.set_up(routine))
        watch.do(window.run)
    watch.do(lambda: window.session.select([node.id for node in window.session.project.find("measurement")]))
    watch.gaps.clear()
    watch.do(lambda: window.results.extract("mos3"))
    watch.do(window.workspace.run_all)


def wafer(watch, folder):
    from workbench.measurement.wafer.plan import example_plan

    window, plan = watch.window, example_plan()
    fresh(watch)
    watch.do(window.wafer.open)
    watch.do(lambda: window.wafer.page.editor.set_plan(replace(plan, map=replace(plan.map, dies=plan.map.dies[:1]))))
    watch.gaps.clear()
    watch.do(window.run)
    assert window.session.project.find("measurement")


RUN, IMPORT = "a run", "an import and its fit, with 100,000 points shown"
JOBS = (
    (IMPORT, "200 curves", import_and_fit(200, 500)),
    (IMPORT, "one curve", import_and_fit(1, 100_000)),
    *((RUN, routine, run(routine)) for routine in ROUTINES),
    ("a model card's fit", "mos3", card_fit),
    ("a wafer run", "one die", wafer),
)


def report(what, seconds, **goal):
    wall, own, every = seconds * 1e3
    figure(what, wall, "ms", detail=f"CPU time: {own:.0f} ms on the window's thread, {every:.0f} ms on all", **goal)


def in_ms(seconds):
    return "{:.0f} ms (CPU: {:.0f} own, {:.0f} all)".format(*seconds * 1e3)


def main(words=()):
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["PROBE_WORKBENCH_HOME"] = folder
        from workbench.ui.app import make_window

        qInstallMessageHandler(lambda *_: None)  # the offscreen platform complains of every dock
        window = make_window(QApplication.instance() or QApplication([]))
        window.showNormal()
        window.resize(1366, 768)
        watch, delays, longest = Watch(window), [], {}
        watch.do(lambda: None)
        report("Window held while it loads ahead, on the start page", np.max(watch.gaps, axis=0))
        for kind, title, job in JOBS:
            if words and not any(word in f"{kind} {title}" for word in words):
                continue
            watch.gaps, watch.delays = [], []
            job(watch, folder)
            longest.setdefault(kind, []).append(np.max(watch.gaps, axis=0))
            blocks = watch.delays and f"; {len(watch.delays)} blocks, {in_ms(np.percentile(watch.delays, 95, axis=0))}"
            print(f"{kind}, {title}: held {in_ms(longest[kind][-1])}{blocks or ''}", flush=True)
            delays += watch.delays if kind == RUN else []
        for kind, gaps in longest.items():
            report(f"Window held at most during {kind}", np.max(gaps, axis=0), under=100)
        if delays:
            report(f"Block to screen, 95th percentile of {len(delays)}", np.percentile(delays, 95, axis=0), at_most=50)
        window.quit_now()


if __name__ == "__main__":
    main(sys.argv[1:])
