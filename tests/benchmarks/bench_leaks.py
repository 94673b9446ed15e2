"""What 1,000 runs in one window leave behind: python run.py bench leaks [-- RUNS]

An analyzer, an LCR meter and a network analyzer take turns, at once instead of at their own speed. Every run goes into
the same project, and is extracted and drawn. The project's caches fill during the first 40 % of the runs.
"""

import os
import subprocess
import sys
from pathlib import Path

from PySide6.QtWidgets import QApplication

from tests.benchmarks.figures import figure
from tests.ui.footprint import ROUTINES, counts, measure, settle
from workbench.ui.app import collect_on_this_thread
from workbench.ui.window.main_window import MainWindow

MOST_PERCENT = 5


def resident_megabytes():
    if (statm := Path("/proc/self/statm")).exists():
        return int(statm.read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6
    if sys.platform == "win32":
        return int(subprocess.check_output(["powershell", "-c", f"(Get-Process -Id {os.getpid()}).WorkingSet64"])) / 1e6
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(os.getpid())])) * 1024 / 1e6


def main(runs=1000):
    app = QApplication([])
    collect_on_this_thread(app)
    window = MainWindow(time_scale=0.0)
    window.show()
    # Whole rounds apart, so that the window shows the same routine at each count.
    first, filled, *_ = marks = [runs - rounds * len(ROUTINES) * (runs // 10) for rounds in (3, 2, 1, 0)]
    held, memory = {}, {}
    for number in range(1, runs + 1):
        measure(window, ROUTINES[(number - runs) % len(ROUTINES)])
        if number in marks:
            held[number], memory[number] = counts(window), resident_megabytes()
            print(f"run {number}: {memory[number]:.1f} MB, {held[number]}", flush=True)
    stored = [node.attrs["state"] for node in window.session.project.find("measurement")]
    window.quit_now()
    settle(window)
    assert stored == ["done"] * runs
    for what, count in held[runs].items():
        growth = count - held[first][what]
        figure(f"More {what} after {runs:,} runs than after {first}", growth, "", at_most=0, detail=f"{count:,} in all")
    detail = ", ".join(f"{memory[number]:.0f} MB after {number:,}" for number in (first, filled, runs))
    growth = 100 * (memory[runs] / memory[filled] - 1)
    figure(f"More memory after {runs:,} runs than after {filled}", growth, "%", at_most=MOST_PERCENT, detail=detail)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
