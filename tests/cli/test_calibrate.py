import numpy as np
import pytest

from tests.rf.test_calibration import DEVICE, raw, standards
from workbench import formats

TRL = "calibrate --method multiline-trl --thru thru.s2p --reflect reflect.s2p --line line1.s2p --line line2.s2p "
TRL += "--line line3.s2p --switch-forward switch-forward.s1p --switch-reverse switch-reverse.s1p"
LENGTHS = "--set lengths=500u;1400u;6mm"


@pytest.fixture(autouse=True)
def kit(tmp_path):
    for role, data in (standards("multiline-trl") | {"device": raw(DEVICE)}).items():
        formats.write(data, tmp_path / f"{role}.s{data['s'].shape[1]}p")


def test_a_file_is_corrected_once(workbench):
    ran = workbench(f"{TRL} {LENGTHS} device.s2p -o out.s2p")
    assert np.abs(formats.read("out.s2p")["s"] - DEVICE.s).max() < 1e-6
    assert "proves little" in ran.out
    assert "taken as raw" in ran.err
    assert "already" in workbench(f"{TRL} {LENGTHS} out.s2p -o twice.s2p", status=1).err


def test_the_lines_are_tabulated(workbench):
    workbench(f"{TRL} {LENGTHS} -o lines.csv")
    assert formats.read("lines.csv")["eps_eff"][-1] == pytest.approx(6.5, abs=0.001)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (TRL, "give the lengths"),
        (f"{TRL} --set lengths=1mm;2mm", "needs 2 --line"),
        (f"{TRL} --set lengths=500u;1400u;6m", "two metres"),
        (f"{TRL} {LENGTHS} --set open_c=1f", "does not use it"),
        (f"{TRL} {LENGTHS} device.s2p -o thru.s2p", "already uses"),
        ("calibrate --method solt --thru thru.s2p", "needs the short, open, load"),
    ],
)
def test_mistakes_are_named(workbench, line, words):
    assert words in workbench(line, status=1).err
