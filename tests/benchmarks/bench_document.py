"""Opening a project and adding to it, at 1,000 and at 10,000 measurements: python tests/benchmarks/bench_document.py"""

import tempfile
import time
from pathlib import Path

import numpy as np

from workbench.data.dataset import Dataset
from workbench.document.project import Project

POINTS = 200


def sweep(rng):
    return Dataset({name: rng.random(POINTS) for name in ("vg", "vd", "id", "ig")}, sweeps=("vg",))


def fill(path, measurements, rng):
    """Wafers of 50 dies, with one device of four measurements on each."""
    with Project.create(path) as project, project.edit("Fill"):
        for w in range(measurements // 200):
            wafer = project.add("wafer", f"W{w}")
            for d in range(50):
                device = project.add("device", "N1", project.add("die", str(d), wafer))
                for _ in range(4):
                    project.add_measurement(device, sweep(rng))


def timings(path, rng):
    """Seconds to open and show the first measurement, and to store one more."""
    data, start = sweep(rng), time.perf_counter()
    with Project.open(path) as project:
        node = project.children(None)[0]
        while node.kind != "measurement":
            node = project.children(node.id)[0]
        project.dataset(node.id)
        opened = time.perf_counter()
        project.add_measurement(node.parent, data)
        return opened - start, time.perf_counter() - opened


def main():
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        paths = {size: Path(folder, f"{size}.pwb") for size in (1000, 10_000)}
        for size, path in paths.items():
            fill(path, size, rng)
        small, large = np.median([[timings(path, rng) for path in paths.values()] for _ in range(31)], axis=0)
        for label, a, b in zip(("open", "add one"), small, large, strict=True):
            print(f"{label}: {a * 1e3:.1f} ms at 1,000, {b * 1e3:.1f} ms at 10,000, ratio {b / a:.2f}")
        print(f"file: {paths[10_000].stat().st_size / 1e6:.0f} MB for {10_000 * POINTS * 32 / 1e6:.0f} MB of columns")


if __name__ == "__main__":
    main()
