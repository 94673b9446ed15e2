"""How a report grows from 1,000 measurements to 10,000."""

import tempfile
import time
from pathlib import Path

import numpy as np

from tests.benchmarks.figures import figure
from workbench.data import Dataset
from workbench.document.project import Project
from workbench.work.report import compose, write_report


def fill(project: Project, count: int) -> None:
    """A square wafer with one transistor on each die. The dies share twenty results, which are extracted once."""
    vg, side, random = np.linspace(0, 1.8, 46), round(count**0.5), np.random.default_rng(1)
    meta, results = {"TYPE": "n", "W": 1e-5, "L": 1e-6, "TEMP": 27.0}, {}
    with project.edit("Fill"):
        wafer = project.add("wafer", "Wafer")
        for k in range(count):
            step = int(random.binomial(19, 0.5))
            current = 4e-7 * np.log1p(np.exp((vg - 0.4 - 0.005 * step) / 0.04))
            data = Dataset({"vg": vg, "vd": np.full(len(vg), 0.05), "id": current}, sweeps=("vg",), meta=meta)
            die = project.add("die", f"Die {k}", wafer, {"column": k % side, "row": k // side})
            device = project.add("device", "N1", die)
            fit = project.add_extraction(device, "mos-dc", [project.add_measurement(device, data)])
            project.keep_result(fit, results.get(step) or results.setdefault(step, project.result(fit)))


def main() -> None:
    found = []
    for count in (1_000, 10_000):
        with tempfile.TemporaryDirectory() as folder, Project.create(Path(folder, "lot.pwb")) as project:
            fill(project, count)
            start = time.process_time()
            report, paths = compose(project), [Path(folder, "lot.html"), Path(folder, "lot.pdf")]
            for path in paths:
                write_report(report, path)
            found.append([*(path.stat().st_size / 1e6 for path in paths), time.process_time() - start])
    parts = (("HTML", "times the size", "MB"), ("PDF", "times the size", "MB"), ("both", "times as long", "s"))
    for (part, ratio, unit), small, large in zip(parts, *found, strict=True):
        figure(f"10,000 measurements against 1,000, {part}", large / small, ratio, detail=f"{large:.1f} {unit}")


if __name__ == "__main__":
    main()
