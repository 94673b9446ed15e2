"""A mistake gives one line that names its cause, a non-zero exit status, and changes no file."""

import sys
from pathlib import Path

import pytest

FILES = {
    "cv.csv": b"v,c\n-3,1.1e-12\n-2,1.25e-12\n-1.5,1.35e-12\n-1,1.5e-12\n-0.5,1.7e-12\n0,2e-12\n",
    "old.csv": b"v,c\n0,1e-12\n",
    "empty.csv": b"",
    "binary.csv": bytes(range(256)),
    "notes.pwb": b"not a project, whatever its name says",
    "broken.toml": b"[[instruments",
    "model.toml": b'format = 1\n[[instruments]]\nmodel = "hp9999"\naddress = "TCPIP0::127.0.0.1::1::SOCKET"\n',
    "meter.toml": b'format = 1\n[[instruments]]\nmodel = "hp4284a"\naddress = "TCPIP0::127.0.0.1::1::SOCKET"\n',
}
MEASURE = "measure int-bjt --bench virtual -o old.csv"
MISTAKES = {
    "mesure": "Did you mean measure?",
    "--colour": "--colour",
    "list nothing": "int-bjt",
    "emulate --device resistor": "resistor",
    "emulate --device open --set L=1u": "has none",
    "emulate --set L=-1": "L",
    "emulate --time-scale nan": "--time-scale",
    "measure --bench virtual": "ROUTINE",
    "measure int-bjt -o old.csv": "--bench",
    "measure int-bjt --bench virtual": "--out",
    "measure gummel --bench virtual -o old.csv": "soi-gummel",
    f"{MEASURE} --set stop": "KEY=VALUE",
    f"{MEASURE} --set stpo=1": "stop",
    f"{MEASURE} --set stop=high": "high",
    f"{MEASURE} --set stop=nan": "stop",
    f"{MEASURE} --set stop=1mA": "stop",
    f"{MEASURE} --set stop=-1 --set STOP=-2": "twice",
    f"{MEASURE} --set step=0": "step",
    f"{MEASURE} --set step=1p": "points",
    f"{MEASURE} --set stop=-5": "“Voltage limit” is --set vmax=",
    f"{MEASURE} --set compliance=50m": "“Current limit” is --set imax=",
    f"{MEASURE} --set TYPE=x": "TYPE",
    f"{MEASURE} --set kind=diode": "kind",
    f"{MEASURE} --instrument hp4284a": "hp4155",
    f"{MEASURE} --preset slow": "Quick look",
    f"{MEASURE} --preset absent.toml": "absent.toml",
    f"{MEASURE} --traffic old.csv": "already uses",
    "measure junction-cv --bench virtual --set freq=5MHz -o old.csv": "Hz",
    "measure int-bjt --bench virtual -o out.xls": ".csv",
    "measure int-bjt --bench virtual -o nowhere/out.csv": "no folder",
    "measure int-bjt --bench virtual -o notes.pwb": "notes.pwb",
    "measure int-bjt --bench meter.toml -o old.csv": "--set TYPE=n|p",
    "measure int-bjt --bench meter.toml --set TYPE=n -o old.csv": "no parameter analyzer",
    "measure junction-cv --bench absent.toml -o old.csv": "absent.toml",
    "measure junction-cv --bench broken.toml -o old.csv": "broken.toml",
    "measure junction-cv --bench model.toml -o old.csv": "hp9999",
    "convert cv.csv": "--out",
    "convert absent.csv -o old.csv": "absent.csv",
    "convert absent.pwb -o old.csv": "absent.pwb",
    "convert empty.csv -o old.csv": "empty.csv",
    "convert binary.csv -o old.csv": "binary.csv",
    "convert notes.pwb -o old.csv": "notes.pwb",
    "convert . -o old.csv": "Cannot read",
    "convert cv.csv -o cv.csv": "already uses",
    "convert cv.csv -o old.csv --set COLOUR=red": "COLOUR",
    "extract junction-cv": "FILE",
    "extract diodes cv.csv": "junction-cv",
    "extract junction-cv absent.csv --json": "absent.csv",
    "extract junction-cv old.csv --json": "point",
    "extract junction-cv cv.csv --set CPAR=some": "CPAR",
    "extract junction-cv cv.csv --set CPRA=0": "CPAR",
    "extract junction-cv cv.csv --card cv.csv": "already uses",
    "extract junction-cv cv.csv --card nowhere/dut.lib": "no folder",
    "extract soi-bjt cv.csv --card dut.lib": "cv",
}


@pytest.mark.parametrize("line", MISTAKES)
def test_one_message(workbench, line):
    for name, content in FILES.items():
        Path(name).write_bytes(content)
    ran = workbench(line, status=(1, 2))
    assert ran.out == "" and ran.err.startswith("Error: ") and ran.err.count("\n") == 1, ran.err
    assert MISTAKES[line] in ran.err
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == FILES


@pytest.mark.skipif(not sys.platform.startswith("linux"), reason="only Linux can be without a display")
@pytest.mark.parametrize("line", ["", "lot.pwb"])
def test_no_display(workbench, monkeypatch, line):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    err = workbench(line, status=1).err
    assert "no display" in err and "workbench measure" in err
