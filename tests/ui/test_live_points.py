"""During a run the points never wait for an estimate, and the estimates keep coming.

The tests feed the blocks themselves, and a method of their own says when it is at work and waits to be let go.
"""

import os
import time
from dataclasses import replace

import numpy as np
import pytest

from workbench.data import Dataset
from workbench.data.plot import Axis, Plot, Series
from workbench.document.corrections import add_correction, most_corrected, pass_through
from workbench.extraction import METHODS, Result
from workbench.extraction.core.result import Parameter, Status


class Run:
    def __init__(self, user, folder):
        self.user, self.folder, self.points = user, folder, 0
        self.id = user.project.begin_measurement(user.project.add("device", "D", None), "Run", {})
        user.window.session.select([user.project.add_extraction(None, "gated", [self.id])])
        user.settle()

    def block(self):
        v = np.arange(self.points, self.points + 10.0)
        self.user.project.append_block(self.id, Dataset({"v": v, "i": 1 + v}, sweeps=("v",)))
        self.points += 10
        self.user.wait(lambda: self.on_screen == self.points)

    @property
    def on_screen(self):
        views = self.user.window.plots.views
        return sum(xy.shape[1] for xy in views[0].points.layers.values()) if views else 0

    def wait_until_estimating(self, points):
        self.user.wait((self.folder / f"began {points}").exists)

    def let_go(self, points, how="end"):
        (self.folder / f"{how} {points}").touch()

    def wait_for_estimate(self, points):
        self.user.wait(lambda: self.user.result and self.user.result.values()["N"] == points)


@pytest.fixture
def run(user, tmp_path, monkeypatch):
    def gated(request):
        (data,) = request.datasets
        (tmp_path / f"began {len(data)}").touch()
        while not (tmp_path / f"end {len(data)}").exists():
            if (tmp_path / f"crash {len(data)}").exists():
                os._exit(1)
            request.progress(0.0, "")
            time.sleep(0.005)
        series = (Series(data["v"], data["i"]), Series(data["v"], data["i"], "Model", "model"))
        plot = Plot("Fit", Axis("V", "V"), Axis("I", "A"), series)
        return Result("gated", {"N": Parameter(len(data), "", None, Status.OK)}, plots=(plot,))

    method = replace(METHODS["diode-iv"], name="gated", run=gated, needs=(), accepts=lambda data: True)
    monkeypatch.setitem(METHODS, "gated", method)
    return Run(user, tmp_path)


def test_points_are_drawn_during_an_estimate_and_an_older_estimate_takes_none_away(run, user):
    run.block()
    run.wait_until_estimating(10)
    run.block()
    run.block()
    user.wait(lambda: user.window.plots.strip.title == "Live: I")
    assert user.result is None
    seen = []
    user.window.analysis.shown.connect(lambda: seen.append(run.on_screen))
    run.let_go(10)
    run.wait_for_estimate(10)
    assert set(seen) == {30}
    assert [len(series.x) for series in user.drawn("model")] == [10] and "N" in user.table()

    run.let_go(30)
    run.wait_for_estimate(30)
    assert not (run.folder / "began 20").exists()  # the estimate that waited was replaced by a newer one
    user.project.finish_measurement(run.id, "done")
    user.settle()
    assert (user.window.analysis.view.stage, user.window.plots.strip.title) == ("final", "Fit")


def test_a_block_is_on_the_screen_before_anything_is_read_or_rebuilt(run, user, monkeypatch):
    run.let_go(10)
    run.block()
    run.wait_for_estimate(10)
    user.settle()
    view, events = user.window.plots.views[0], []
    items, paint, read = view.box.allChildren(), view.canvas.paintEvent, user.project.dataset
    monkeypatch.setattr(view.canvas, "paintEvent", lambda event: (events.append(run.on_screen), paint(event)))
    monkeypatch.setattr(user.project, "dataset", lambda id: events.append("read") or read(id))
    user.window.analysis.shown.connect(lambda: events.append("shown"))
    run.block()
    assert events[0] == 20 and view.box.allChildren() == items and user.drawn("model")


def test_a_view_of_older_data_takes_in_the_blocks_that_came_since(run, user):
    run.block()
    user.wait(lambda: user.window.analysis.view.offers)
    older = user.window.analysis.view
    run.block()
    user.window.analysis.present(older)
    assert run.on_screen == 20


def test_a_run_that_ends_with_its_only_block_shows_an_estimate_before_the_fit(run, user):
    stages = []
    user.window.analysis.shown.connect(lambda view: view.result and stages.append(view.stage))
    run.let_go(10)
    user.project.append_block(run.id, Dataset({"v": range(10), "i": range(1, 11)}, sweeps=("v",)))
    user.project.finish_measurement(run.id, "done")
    user.settle()
    assert (stages[0], stages[-1], run.on_screen) == ("live", "final", 10)


def test_stop_cancels_a_live_estimate(run, user):
    run.block()
    run.wait_until_estimating(10)
    user.click("Stop")
    user.settle()
    assert user.result is None and run.on_screen == 10


def test_a_crashed_worker_costs_one_estimate(run, user):
    run.let_go(10, "crash")
    run.block()
    user.wait(lambda: "ended abruptly" in user.window.results.state.text())
    assert run.on_screen == 10
    run.let_go(20)
    run.block()
    run.wait_for_estimate(20)
    assert "abruptly" not in user.window.results.state.text()


def test_each_block_of_corrected_data_is_appended_as_corrected(user):
    project, freq = user.project, np.linspace(1e9, 5e9, 5)

    def sweep(reflection, curve=0):
        s = np.full((5, 2, 2), 0.05 + 0j) + reflection * np.eye(2)
        return Dataset({"freq": freq, "vg": np.full(5, curve), "s": s}, sweeps=("freq", "vg"), curve=np.full(5, curve))

    dummy = project.add_measurement(project.add("device", "Open", None, {"kind": "dummy"}), sweep(0.9))
    add_correction(project, "deembedding", "open", {"open": dummy}, {})
    setup = {"routine": "s-parameters"}
    measurement = project.begin_measurement(project.add("device", "D", None), "Run", setup)
    pass_through(project, measurement, virtual=False)
    user.window.session.select([corrected := most_corrected(project, measurement)])
    user.settle()
    for curve in range(2):
        project.append_block(measurement, sweep(0.2 + 0.1 * curve, curve))
        user.settle()
    appended = np.concatenate([block.data["s"] for block in user.window.analysis.blocks])
    np.testing.assert_allclose(appended, project.dataset(corrected)["s"])
    assert not np.allclose(appended, project.dataset(measurement)["s"])
    assert user.window.plots.frames.text.text().endswith("(2 of 2)")
