"""format1.pwb was written by version 0.1.0 and is never made again: every later version must open it whole."""

import hashlib
import shutil
from pathlib import Path

import numpy as np
import pytest

from workbench.document.project import Project


@pytest.fixture(params=[False, True], ids=["writable", "read-only"])
def old(tmp_path, request):
    copy = shutil.copyfile(Path(__file__).with_name("format1.pwb"), tmp_path / "old.pwb")
    with Project.open(copy, read_only=request.param) as project:
        yield project


def test_tree_and_raw_data(old):
    run, imported, cut = old.find("measurement")
    assert [node.name for node in old.ancestors(run.id)] == ["W1", "3,4", "N1"]
    assert [node.attrs["state"] for node in (run, imported, cut)] == ["done", "imported", "interrupted"]
    data = old.dataset(run.id)
    content = b"".join(
        data[name].astype("<f8").tobytes() for name in ("vd", "vg", "vs", "vb", "ve", "id", "ig", "is", "ib", "vgs")
    )
    assert hashlib.sha256(content).hexdigest().startswith("83b657a6b97b8014")
    assert (data.grid("id").shape, data.sweeps) == ((3, 101), ("vs", "vgs"))
    assert (data.meta["W"], data.meta["TEMP"], data.virtual) == (1e-05, 27.5, True)
    assert run.attrs["setup"]["routine"] == "int-bjt"
    thru = old.dataset(imported.id)
    assert np.array_equal(thru["s"], np.arange(8).reshape(2, 2, 2) * (0.1 - 0.05j))
    assert (thru.flags.tolist(), thru.meta["NOTE"], imported.attrs["source"]) == ([0, 4], "10 µm", "thru.s2p")
    assert old.dataset(cut.id)["i"].tolist() == [0, 1e-3]


def test_extraction(old):
    (fit,) = old.find("extraction")
    stored = old.stored_result(fit.id)
    assert stored.values()["ISBJT"] == 1.0217127207291318e-06
    assert stored.virtual and ".model dut" in stored.card
    assert old.dependents(fit.attrs["inputs"][0]) == [fit.id]
    assert "4155" in dict(old.provenance(fit.id))["Instrument"]
    assert old.result(fit.id).plots
