import pytest

from workbench.document import kinds
from workbench.document.project import Project
from workbench.extraction.core.result import Parameter, Result, Status
from workbench.extraction.registry import METHODS, described


@pytest.fixture
def project(tmp_path):
    with Project.create(tmp_path / "lot 7 #µ%41.pwb") as project:
        yield project


@pytest.fixture
def device(project):
    return project.add("device", "D1", None, {"kind": "diode", "AREA": 1e-8, "TEMP": 27.0, "W": None, "vmax": 5})


@pytest.fixture
def calls(monkeypatch):
    """Replaces the extraction methods by a sum of the currents, and lists the inputs of each call."""
    calls = []

    def total(method, datasets, settings, *, hold, progress):
        calls.append(datasets)
        if progress:
            progress(0.5, "adding")
        value = settings.get("scale", 1) * sum(float(data["i"].sum()) for data in datasets)
        return Result(method, {"SUM": Parameter(value, "A", 0.1, Status.OK)}, 0.01, card=".model dut d\n")

    monkeypatch.setattr(kinds, "extract", total)
    monkeypatch.setitem(METHODS, "sum", described("sum"))
    return calls
