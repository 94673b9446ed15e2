import random

import pytest

from workbench.data import Flag, UserError
from workbench.formats import easyexpert, read

SAMPLE = """
SetupTitle, Id-Vg
PrimitiveTest, I/V Sweep
TestParameter, Channel.Unit, SMU1:HR, SMU2:HR, SMU3:HR, SMU4:HR
TestParameter, Channel.IName, Ig, Id, Is, Isubs
TestParameter, Channel.VName, Vgs, Vd, Vs, Vsubs
TestParameter, Channel.Mode, V, V, COMMON, V
TestParameter, Channel.Func, VAR1, VAR2, CONST, CONST
TestParameter, Measurement.Primary.Locus, Single
TestParameter, Measurement.Primary.Start, 0
TestParameter, Measurement.Primary.Stop, 1
TestParameter, Measurement.Primary.Step, 0.5
TestParameter, Measurement.Primary.Compliance, 0.01
TestParameter, Measurement.Secondary.Start, 0.1
TestParameter, Measurement.Secondary.Step, 0.2
TestParameter, Measurement.Secondary.Count, 2
TestParameter, Measurement.Secondary.Compliance, 0.0001
TestParameter, Measurement.Bias.Source, 0, 0, 0, -0.9
MetaData, TestRecord.RecordTime, 03/04/2025 10:11:12
MetaData, TestRecord.TestTarget, M7
MetaData, TestRecord.Remarks,
Dimension1, 3, 3, 3
Dimension2, 2, 2, 2
DataName, Vgs, gm, Id
DataValue, 0, , 1.5E-12
DataValue, 0.5, 1E-05, 2.5E-06
DataValue, 1, , 0.0001
DataValue, 0, , 3.5E-12
DataValue, 0.5, 2E-05, 4.5E-06
DataValue, 1, , 5.5E-05
"""


def load(folder, text, encoding="utf-8"):
    (folder / "test.csv").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    return read(folder / "test.csv")


def test_the_stepped_and_constant_sources_are_rebuilt(tmp_path):
    data = load(tmp_path, SAMPLE)
    assert data.sweeps == ("vg", "vd")
    assert data.grid("id").tolist() == [[1.5e-12, 2.5e-6, 1e-4], [3.5e-12, 4.5e-6, 5.5e-5]]
    assert data["vd"].tolist() == [0.1] * 3 + [0.3] * 3
    assert data["vb"].tolist() == [-0.9] * 6
    assert data.flags.tolist() == [0, 0, Flag.COMPLIANCE, 0, 0, 0]
    assert (data.meta["DEVICE"], data.meta["RECORDED"]) == ("M7", "2025-03-04T10:11:12")


def test_saved_again_it_is_the_same(tmp_path):
    clean = load(tmp_path, SAMPLE)
    head, mark, rows = SAMPLE.replace(", ", ";").partition("DataName")
    assert load(tmp_path, head + mark + rows.replace(".", ",")) == clean
    assert load(tmp_path, SAMPLE.replace(", ", "\t"), "utf-16") == clean
    assert load(tmp_path, SAMPLE.replace("\n", ",,,\n"), "utf-8-sig") == clean
    assert load(tmp_path, SAMPLE.rstrip()) == clean


def test_repeats_are_more_curves_but_another_test_is_refused(tmp_path):
    assert load(tmp_path, SAMPLE * 2).grid("id").shape == (4, 3)
    with pytest.raises(UserError, match="line 32: another test"):
        load(tmp_path, SAMPLE + SAMPLE.replace("M7", "M8"))


def test_curves_whose_step_is_unknown_are_refused(tmp_path):
    with pytest.raises(UserError, match="what was stepped"):
        load(tmp_path, SAMPLE.replace("VAR2", "CONST"))


def test_a_file_cut_anywhere_is_refused(tmp_path):
    for size in range(len(SAMPLE) - 1):
        with pytest.raises(UserError, match=r"test\.csv"):
            load(tmp_path, SAMPLE[:size])


def test_mutation_gives_a_result_or_our_error():
    rng, outcomes = random.Random(3), set()
    for _ in range(1500):
        text = SAMPLE
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text))
            piece = rng.choice(["", ",", "\n", "9" * 12, "nan", "inf", "-", "0", "1e999", "V", '"'])
            text = text[:at] + piece + text[at + rng.choice([0, 1, 3, 30]) :]
        try:
            outcomes.add(len(easyexpert.parse(text.encode())) > 0)
        except UserError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}
