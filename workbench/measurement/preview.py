"""Plots of what a job will do."""

import numpy as np

from workbench.data import Dataset
from workbench.data.columns import label_of
from workbench.data.plot import Axis, Plot, Series
from workbench.data.quantity import format_quantity
from workbench.data.views import bias_plots
from workbench.measurement.job import Job
from workbench.measurement.terminals import TERMINALS, TERMINALS_OF_KIND

_LEADS = {"HIGH": "LCR high", "LOW": "LCR low"}


def planned_plots(job: Job) -> list[Plot]:
    """Return the bias grid and the frequencies of a network measurement, or else what each terminal is given."""
    return _network_plots(job.preview) if job.routine.role == "vna" else bias_plots(job.preview)


def _network_plots(preview: Dataset) -> list[Plot]:
    curves = preview.curves()
    freq = preview["freq"][curves[0]]
    span = f"{freq.size} points, {format_quantity(freq[0], 'Hz')} to {format_quantity(freq[-1], 'Hz')}"
    sweep = Series(np.arange(1.0, freq.size + 1), freq, span)
    plots = [Plot("Planned frequencies", Axis("Point", ""), Axis("Frequency", "Hz"), (sweep,))]
    if len(preview.sweeps) == 3:
        _, first, second = preview.sweeps
        grid = Series(preview[first][:: freq.size], preview[second][:: freq.size], f"{len(curves)} biases")
        axes = (Axis(f"{label_of(name)} at port {port}", "V") for port, name in enumerate((first, second), 1))
        plots.insert(0, Plot("Planned bias grid", next(axes), next(axes), (grid,)))
    return plots


def terminal_biases(job: Job) -> dict[str, tuple[str, str]]:
    """Return what drives each terminal and what it is given, in words, such as ("SMU2", "0 V to 1.2 V")."""
    found = {}
    for terminal in TERMINALS_OF_KIND.get(job.device.kind, ()):
        if (unit := job.task.wiring.get(terminal)) is None:
            found[terminal] = "", "not connected"
            continue
        bias = "0 V" if job.routine.role == "vna" else ""  # what is on neither port is grounded
        if column := next((name for name in TERMINALS[terminal] if name in job.preview), None):
            values = job.preview[column]
            ends = sorted({float(np.min(values)), float(np.max(values))}, key=lambda end: abs(end - values[0]))
            bias = " to ".join(format_quantity(end + 0.0, job.preview.units[column], 3) for end in ends)
        found[terminal] = _LEADS.get(unit, unit), bias
    return found
