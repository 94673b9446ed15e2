"""Opening a project and adding to it, at 1,000 and at 10,000 measurements.

Each is timed in a script and in the window, in CPU time. "wafers" has 50 dies on each wafer, and "folder" has every
device at the top of the tree, as a dropped folder gives.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.benchmarks.figures import figure
from workbench.data.dataset import Dataset
from workbench.document.project import Project

POINTS = 200
SIZES = (1000, 10_000)
MOST = {"open": 3, "add one": 1.25}


def sweep(rng):
    vg, noise = np.linspace(0, 2, POINTS), rng.normal(0, 1e-12, (2, POINTS))
    drain = 1e-5 * np.logaddexp(0, (vg - 0.6) / 0.04) + noise[0]
    columns = {"vg": vg, "vd": np.full(POINTS, 0.05), "id": drain, "ig": noise[1]}
    return Dataset(columns, sweeps=("vg",), meta={"W": 1e-5, "L": 1e-6, "TYPE": "n", "TEMP": 27.0})


def fill(path, measurements, rng, flat):
    """Each device has four measurements and an extraction."""
    with Project.create(path) as project, project.edit("Fill"):
        for w in range(measurements // 200):
            wafer = None if flat else project.add("wafer", f"W{w}")
            for d in range(50):
                die = None if flat else project.add("die", str(d), wafer, {"column": d % 8, "row": d // 8})
                device = project.add("device", f"N{w}-{d}" if flat else "N1", die)
                inputs = [project.add_measurement(device, sweep(rng)) for _ in range(4)]
                project.add_extraction(device, "mos-dc", inputs[:1])


def in_script(path, rng):
    """Seconds to open and read the newest measurement, and to store one more."""
    data, start = sweep(rng), time.process_time()
    with Project.open(path) as project:
        node = project.newest("measurement")
        project.dataset(node.id)
        opened = time.process_time()
        added = project.add_measurement(node.parent, data)
        seconds = opened - start, time.process_time() - opened
        project.remove(added)
    return seconds


def in_window(window, path, rng):
    """The same until the window is idle again, with the tree filled and the newest extraction computed and drawn."""
    from PySide6.QtWidgets import QApplication

    def settle():
        quiet = 0
        while quiet < 3:
            QApplication.processEvents()
            quiet = 0 if any(lane.busy for lane in window.lanes) else quiet + 1
            time.sleep(0.005)

    data, start = sweep(rng), time.process_time()
    window.files.open_project(path)
    settle()
    project, opened = window.session.project, time.process_time()
    added = project.add_measurement(window.session.nodes[0].parent, data)
    settle()
    seconds = opened - start, time.process_time() - opened
    project.remove(added)
    window.files.leave_project()
    settle()
    return seconds


def compare(title, timed, paths, repeats):
    small, large = np.median([[timed(path) for path in paths] for _ in range(repeats)], axis=0)
    for label, a, b in zip(MOST, small, large, strict=True):
        what = f"10,000 measurements against 1,000, {title}, {label}"
        figure(what, b / a, "times as long", at_most=MOST[label], detail=f"{b * 1e3:.1f} ms")


def main():
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["PROBE_WORKBENCH_HOME"] = folder
        from PySide6.QtWidgets import QApplication

        from workbench.ui.window.main_window import MainWindow

        app, window = QApplication([]), MainWindow()
        window.show()
        for layout in ("wafers", "folder"):
            paths = [Path(folder, f"{layout}{size}.pwb") for size in SIZES]
            for size, path in zip(SIZES, paths, strict=True):
                fill(path, size, rng, layout == "folder")
            compare(f"{layout}, script", lambda path: in_script(path, rng), paths, 31)
            compare(f"{layout}, window", lambda path: in_window(window, path, rng), paths, 7)
        columns = f"for {SIZES[-1] * POINTS * 32 / 1e6:.0f} MB of columns"
        figure("The file of 10,000 measurements", paths[-1].stat().st_size / 1e6, "MB", detail=columns)
        window.close()
        app.quit()
    if sys.platform != "win32":
        import resource

        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        figure("The most memory, window included", peak / 1e6, "MB", under=500)


if __name__ == "__main__":
    main()
