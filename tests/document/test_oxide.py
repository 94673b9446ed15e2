import numpy as np
import pytest

from workbench.data import Dataset, UserError
from workbench.document import kinds
from workbench.document.card_fits import new_card_fit
from workbench.document.corrections import add_correction
from workbench.document.filing import measured_oxide, new_extraction
from workbench.extraction.core.result import Parameter, Result, Status


@pytest.fixture(autouse=True)
def oxide_is_the_capacitance(monkeypatch):
    def fake(method, datasets, settings, *, hold, progress):
        return Result(
            method, {"TOX": Parameter(float(datasets[0]["c"][0]), "m", 0.0, Status.OK)}, virtual=datasets[0].virtual
        )

    monkeypatch.setattr(kinds, "extract", fake)


def measured(project, parent, value=0.0, virtual=False):
    device = project.add("device", f"D{value}", parent)
    return project.add_measurement(
        device, Dataset({"v": np.arange(3), "c": np.full(3, value)}, meta={"VIRTUAL": virtual}), "C-V"
    )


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


@pytest.mark.parametrize(("wafer", "virtual", "taken"), [("W1", False, 5e-9), ("W2", False, None), ("W1", True, None)])
def test_a_card_fit_follows_the_same_rule(project, wafer, virtual, taken):
    wafers = {name: project.add("wafer", name) for name in ("W1", "W2")}
    project.result(new_extraction(project, "mos-cv", [measured(project, wafers[wafer], 5e-9, virtual)]))
    transistor = measured(project, wafers["W1"])
    assert project.node(new_card_fit(project, "mos3", [transistor])).attrs["settings"].get("tox") == taken
    assert bool(measured_oxide(project, "mos3", [transistor])) == bool(taken)


def test_virtual_data_take_no_part_in_a_fit_to_real_ones(project):
    real, virtual = measured(project, None), measured(project, None, 5e-9, virtual=True)
    assert project.node(new_card_fit(project, "mos3", [virtual, real])).attrs["inputs"] == [real]
    assert project.node(new_extraction(project, "mos-cv", [virtual])).attrs["inputs"] == [virtual]


def test_a_virtual_correction_is_refused_for_real_data(project):
    real, virtual = measured(project, None), measured(project, None, 5e-9, virtual=True)
    with pytest.raises(UserError, match="rests on virtual data"):
        add_correction(project, "deembedding", "open", {"open": virtual}, apply_to=[real])
    assert not project.find("correction")
