import pytest
import xlsxwriter

from workbench.data.errors import UserError
from workbench.measurement.device import Device
from workbench.measurement.wafer.device_table import read_device_table
from workbench.measurement.wafer.plan import PlannedDevice

PINS = {"gate": 3, "drain": 4, "source": 1, "body": 2}
M1 = PlannedDevice("M1", Device(kind="mos", TYPE="p", W=10e-6, L=0.18e-6), x=-200e-6, pins=PINS)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "devices.csv").write_bytes(text.encode(encoding))
        return read_device_table(tmp_path / "devices.csv")

    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "Name,Kind,W (um),L (um),Gate,Drain,Source,Body,X (um),Gate (V)\nM1,PMOS,10,0.18,3,4,1,2,-200,1\n",
        "Lot 7\r\n\r\nID;Device;Type;Width [µm];L_nm;G;D;S;B;dX/mm\r\n1;M1;p;10;180;3;4;1;2;-0,2\r\nTotal;;;10\r\n",
        "DUT\tPolarity\tW\tL\tGate pin\tPin D\tSource pad\tBulk\tX offset\nM1\tpfet\t10u\t1.8e-7\tP3\t4\t1\t2\t-200 um",
        "name,type,w,l,g,d,s,sub,x\n,,µm,µm,,,,,µm\n# first row\nM1,pmos,10,180n,3,4,1,2,-200\n,,,,,,,,\n",
    ],
)
def test_many_spellings_give_one_device(read, text, encoding):
    assert read(text, encoding) == (M1,)


def test_a_letter_means_the_terminal_of_each_rows_kind(read):
    rows = "Q,npn,,-,1,2,3,,\nD,,100,,,4,,5,\nS,soi,,6,7,,8,,NC\n"
    bjt, diode, soi = read(f"Name,Kind,Area (µm²),G,B,C,E,A,D\n{rows}")
    assert (bjt.device.kind, bjt.device.TYPE, bjt.pins) == ("bjt", "n", {"base": 1, "collector": 2, "emitter": 3})
    assert (diode.device.kind, diode.device.AREA, diode.pins) == ("diode", 1e-10, {"cathode": 4, "anode": 5})
    assert soi.pins == {"gate": 6, "body": 7, "backgate": 8}


def test_a_workbook_gives_its_first_sheet_of_devices(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "devices.xlsx") as book:
        book.add_worksheet().write(0, 0, "Notes")
        sheet = book.add_worksheet()
        sheet.write_row(2, 1, ["Name", "Type", "W（um）", "L (um)", "G", "D", "S", "B", "X (um)"])
        sheet.write_row(3, 1, ["M1", "PMOS", 10, 0.18, 3, 4, 1, 2, -200])
        sheet.write_row(4, 1, [7, "PMOS"])
    first, second = read_device_table(tmp_path / "devices.xlsx")
    assert first == M1 and second.name == "7"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("vg,id\n1,2", "no row of headings"),
        ("Name,Kind\n", "no devices"),
        ("Name,W,Width\na,1u,2u", "“W” and “Width” give the same"),
        ("Name,Kind,W\na,mos,10", r"Row 2: column “W”: 10 has no unit.*W \(um\)"),
        ("Name,Kind,W (um)\na,mos,0,5", "more cells"),
        ("Name,Kind,W (um)\na,mos", "fewer cells"),
        ('Name,Kind,X (um)\na,mos,"1,200"', "decimals or thousands"),
        ("Name,Kind,W (um)\n,mos,1", "no name"),
        ("Name,W (um)\na,1", "kind of device is not stated"),
        ("Name,Kind\na,resistor", "no kind of device"),
        ("Name,Kind,Type\na,NMOS,p", "contradict"),
        ("Name,Kind,Gate\na,mos,1.5", "is no pin"),
        ("Name,Kind,Gate\na,diode,1", "no such terminal"),
        ("Name,Kind\na,mos\nA,mos", "Two devices"),
    ],
)
def test_a_doubtful_table_is_refused(read, text, message):
    with pytest.raises(UserError, match=rf"devices\.csv: .*{message}"):
        read(text)
