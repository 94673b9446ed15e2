import pytest

from workbench.data import UserError
from workbench.measurement.device import Device
from workbench.measurement.wafer.device_table import pasted_devices

LIKE = Device.parse({"kind": "mos", "TYPE": "p", "vmax": 1.2})


@pytest.mark.parametrize(
    ("text", "prefix"),
    [
        ("M1\t10\t0.5\r\nM 2\t10\t2\r\n", "u"),
        ("M1\t10\t0,5\nM 2\t10\t2\n\t\t\n", "u"),
        ("M1\t10u\t500 nm\nM 2\t1e-5\t2µm", ""),
        ("L (µm)\tDevice\tW (µm)\tRemark\n0.5\tM1\t10\t\n2\tM 2\t10\tlong", "n"),
        ("Name\tW\tL\nM1\t10000\t500\nM 2\t10000\t2000", "n"),
    ],
)
def test_rows_as_spreadsheets_copy_them(text, prefix):
    found = [(p.name, p.device.W, p.device.L, p.device.TYPE, p.device.vmax) for p in pasted_devices(text, LIKE, prefix)]
    assert found == [("M1", 1e-5, 5e-7, "p", 1.2), ("M 2", 1e-5, 2e-6, "p", 1.2)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("M1\t10\t0.5", "no unit"),
        ("M1\t1u\t1u\t4", "headings"),
        ("", "Copy rows"),
        ("A\t1u\t1u\na\t1u\t2u", "Two devices"),
    ],
)
def test_what_is_unclear_is_refused(text, message):
    with pytest.raises(UserError, match=message):
        pasted_devices(text, LIKE)
