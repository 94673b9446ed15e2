import numpy as np
import pytest

from workbench.data import Dataset
from workbench.document import kinds
from workbench.document.filing import new_extraction
from workbench.extraction.result import Parameter, Result, Status


@pytest.fixture(autouse=True)
def oxide_is_the_capacitance(monkeypatch):
    def fake(method, datasets, settings, *, hold, progress):
        return Result(method, {"TOX": Parameter(float(datasets[0]["c"][0]), "m", 0.0, Status.OK)})

    monkeypatch.setattr(kinds, "extract", fake)


def measured(project, parent, value=0.0):
    device = project.add("device", f"D{value}", parent)
    return project.add_measurement(device, Dataset({"v": np.arange(3), "c": np.full(3, value)}), "C-V")


def test_a_new_card_takes_the_nearest_oxide_of_its_wafer(project):
    wafer, other = project.add("wafer", "W1"), project.add("wafer", "W2")
    die = project.add("die", "A", wafer)
    transistor = measured(project, die)

    def settings(method="mos1"):
        return project.node(new_extraction(project, method, [transistor])).attrs["settings"]

    for parent, tox, taken in [(other, 9e-9, None), (wafer, 5e-9, 5e-9), (die, 4e-9, 4e-9), (wafer, 6e-9, 4e-9)]:
        project.result(new_extraction(project, "mos-cv", [measured(project, parent, tox)]))
        assert settings().get("tox") == taken
    assert settings("mos-dc") == {}
