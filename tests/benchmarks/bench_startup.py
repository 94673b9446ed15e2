"""From the command to a usable window, against a bare window with one plot: python tests/benchmarks/bench_startup.py

Each start is a new process, timed until its window has been painted and its event loop has come round again. The
commands take turns, and each is compared with the bare window of its own round, since a machine's pace drifts. A first
round, not counted, compiles the byte code.
"""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np

from tests.benchmarks.figures import figure

ROUNDS = 15
GOALS = {"workbench": 1.6}

# Takes the place of the event loop: it reports the process's CPU time once a window is on the screen.
UNTIL_USABLE = """
import os, time
from PySide6.QtWidgets import QApplication
def until_usable(*_):
    while not any(window.isExposed() for window in QApplication.topLevelWindows()):
        QApplication.processEvents()
    QApplication.processEvents()
    QApplication.processEvents()
    print(time.process_time(), flush=True)
    os._exit(0)
QApplication.exec = until_usable
"""
BARE = """
import pyqtgraph
app = QApplication([])
plot = pyqtgraph.PlotWidget()
plot.plot([1, 3, 2])
plot.show()
app.exec()
"""
COMMAND = """
import time
from workbench.cli.main import main
main({})
print(time.process_time())
"""
STARTS = {
    "bare window with one plot": UNTIL_USABLE + BARE,
    "workbench": UNTIL_USABLE + COMMAND.format([]),
    "workbench --help": COMMAND.format(["--help"]),
    "workbench list": COMMAND.format(["list"]),
}


def timed(script, environment):
    """Seconds on the clock, and of CPU time."""
    start = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, check=True)
    return time.perf_counter() - start, float(done.stdout.split()[-1])


def main():
    with tempfile.TemporaryDirectory() as folder:
        environment = {
            "QT_QPA_PLATFORM": "offscreen",
            "PYTHONPYCACHEPREFIX": f"{folder}/code",
            **os.environ,
        }
        environment |= {"PROBE_WORKBENCH_HOME": folder, "PYTHONDONTWRITEBYTECODE": ""}
        rounds = [[timed(script, environment) for script in STARTS.values()] for _ in range(ROUNDS + 1)][1:]
    times = np.array(rounds)
    seconds, ratios = np.median(times[:, :, 0], axis=0), np.median(times / times[:, :1], axis=0)
    for name, wall, (ratio, by_cpu) in list(zip(STARTS, seconds, ratios, strict=True))[1:]:
        detail = f"{wall:.2f} s against {seconds[0]:.2f} s; by CPU time {by_cpu:.2f} times"
        figure(f"`{name}`, against a bare window with one plot", ratio, at_most=GOALS.get(name), detail=detail)


if __name__ == "__main__":
    main()
