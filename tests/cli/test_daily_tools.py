"""The spot, sampling, sequences, formulas and the memory of a set-up, on the command line."""

import numpy as np

from workbench import formats
from workbench.document.project import Project
from workbench.measurement.device import PROCESSES

ON = ("--set", "kind=mos", "--set", "gate=constant 1", "--set", "drain=constant 0.05")


def test_a_spot_and_sampling(workbench):
    workbench("measure spot --bench ideal -o spot.csv", *ON)
    workbench("measure sampling --bench ideal --set interval=0.1 --set points=20 -o time.csv", *ON)
    spot, sampled = formats.read("spot.csv"), formats.read("time.csv")
    np.testing.assert_allclose(sampled["time"], np.arange(20) * 0.1, atol=0.02)
    np.testing.assert_allclose(sampled["id"], spot["id"][0], rtol=0.01)


def test_a_formula_column_is_written_and_a_bad_one_is_refused(workbench):
    workbench("measure mos-id-vg --bench ideal -o a.csv")
    workbench("convert a.csv -o b.csv --column", "gm = diff(id, vg)")
    assert (data := formats.read("b.csv")).units["gm"] == "S" and data["gm"].max() > 1e-4
    assert "Did you mean diff" in workbench("convert a.csv -o c.csv --column", "gm = dif(id, vg)", status=1).err


def test_a_measurement_gives_its_set_up_back_and_a_process_its_limits(workbench):
    workbench("measure mos-id-vg --bench ideal --set stop=0.9 --set L=2u --note first -o p.pwb")
    workbench("measure --like p.pwb --bench ideal -o p.pwb")
    with Project.open("p.pwb") as project:
        first, second = project.find("measurement")
        assert first.attrs["setup"]["settings"] == second.attrs["setup"]["settings"]
        assert (first.parent, first.attrs["note"]) == (second.parent, "first")
    PROCESSES.save("Thin oxide", {"vmax": "1 V"})
    assert "limit of 1 V" in workbench("measure mos-id-vg --bench ideal -o a.csv --process", "thin oxide", status=1).err


def test_a_sequence_runs_from_its_file(workbench):
    workbench("sequence --example s.toml")
    ran = workbench("sequence s.toml --bench ideal -o p.pwb")
    assert "2 of 2 devices are finished" in ran.out + ran.err
