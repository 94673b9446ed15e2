"""An hour of sampling at ten points a second, in the window: what a block costs at its start and at its end."""

import os
import time
from pathlib import Path

import numpy as np
from PySide6.QtWidgets import QApplication

from tests.benchmarks.figures import figure
from tests.ui.footprint import settle
from workbench.document.filing import die_near, file_device
from workbench.measurement.runner import run
from workbench.ui.app import make_window

SECONDS, TIMED = 3600, 60


def main():
    app = QApplication([])
    window = make_window(app)
    window.showNormal()
    window.resize(1366, 768)
    window.set_up("sampling")
    window.setup.load({"interval": 0.1, "points": 10, "clock": "computer", "integration": "short"})
    job, project = window.setup.job, window.session.project
    window.control.virtual.mount(job)
    second, rng = run(job).dataset, np.random.default_rng(0)
    node = project.begin_measurement(file_device(project, die_near(project, None), job.device), "An hour", job.setup())
    window.session.select([node])
    costs, memory = [], {}
    for number in range(SECONDS):
        noisy = {name: second[name] * (1 + 0.01 * rng.standard_normal(10)) for name in ("id", "ig", "is", "ib")}
        start = time.process_time()
        project.append_block(node, second.with_columns({"time": number + np.arange(10) / 10, **noisy}))
        app.processEvents()
        if number < 2 * TIMED or number >= SECONDS - TIMED:
            settle(window)
            costs.append(time.process_time() - start)
        if number in (2 * TIMED - 1, SECONDS - 1):
            memory[number] = resident()
    data = window.analysis.view.datasets[0]
    assert len(data) == 10 * SECONDS
    early, late = np.median(costs[TIMED : 2 * TIMED]), np.median(costs[-TIMED:])
    detail = f"{1e3 * late:.0f} ms against {1e3 * early:.0f} ms, once a second"
    figure("Storing and drawing a block in the last minute of an hour, against the second", late / early, detail=detail)
    figure("Share of one core in the last minute", 100 * late, "%", at_most=20)
    size = sum(column.nbytes for column in data.columns.values()) / 1e6
    figure(
        "More memory after an hour than after two minutes",
        np.ptp(list(memory.values())) / 1e6,
        "MB",
        detail=f"{size:.1f} MB of data",
    )
    project.finish_measurement(node, "done")
    window.quit_now()


def resident():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


if __name__ == "__main__":
    main()
