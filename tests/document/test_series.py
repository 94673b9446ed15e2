import numpy as np
import pytest

from tests.rf.test_series import FREQ, VALUES, embedded
from workbench.data import Dataset
from workbench.document import corrections, series
from workbench.extraction.core.result import Parameter, Result, Status

INNER, OUTER = embedded()


def measured(project, device, s=OUTER):
    return project.add_measurement(device, Dataset({"freq": FREQ, "s": s}, sweeps=("freq",)), source="a.s2p")


def end(project, measurement):
    return project.dataset(corrections.most_corrected(project, measurement))


@pytest.fixture
def fet(project):
    return project.add("device", "M1", None, {"kind": "mos"})


def test_typed_values_hold_for_their_own_device(project, fet):
    first = measured(project, fet)
    series.add_removal(project, VALUES, [first])
    assert np.abs(end(project, first)["s"] - INNER).max() < 1e-9
    project.undo()
    assert [node.id for node in project.find("measurement")] == [first]
    project.redo()
    same, other = measured(project, fet), measured(project, project.add("device", "M2", None, {"kind": "mos"}))
    assert corrections.pass_through(project, same, virtual=False) != same
    assert corrections.pass_through(project, other, virtual=False) == other


def test_the_removal_follows_its_source_and_never_feeds_it(project, fet, monkeypatch):
    seen = []

    def extract(method, datasets, settings, *, hold):
        seen.extend(datasets)
        return Result(method, {name: Parameter(v, "", 0.0, Status.OK) for name, v in (VALUES | hold).items()})

    monkeypatch.setattr(series, "extract", extract)
    sweep = measured(project, fet)
    source = project.add_extraction(fet, "cold-fet", [sweep])
    user = project.add_extraction(fet, "ft-fmax", [sweep])
    series.add_removal(project, source, [sweep])
    item = corrections.most_corrected(project, sweep)
    assert [project.node(each).attrs["inputs"] for each in (source, user)] == [[sweep], [item]]
    assert np.abs(end(project, sweep)["s"] - INNER).max() < 1e-9

    project.update(source, {"hold": {"RG": 3.0}, "inputs": [item]})
    series.follow_sources(project)
    assert project.node(source).attrs["inputs"] == [sweep]
    assert "RG 3 Ω" in end(project, sweep).meta["SERIES_REMOVED"]
    project.undo()
    assert "RG 6 Ω" in end(project, sweep).meta["SERIES_REMOVED"]

    dummy = measured(project, project.add("device", "Open", None, {"kind": "dummy"}), 0.99 * np.eye(2) + 0 * OUTER)
    corrections.add_correction(project, "deembedding", "open", {"open": dummy}, apply_to=[sweep])
    end(project, sweep)
    assert seen[-1].meta["DEEMBEDDED"] == "open"
    assert project.node(source).attrs["inputs"] == [corrections.chain(project, sweep)[0].id]
    assert not any("SERIES_REMOVED" in data.meta for data in seen)
