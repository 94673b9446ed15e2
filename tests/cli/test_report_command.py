import html
import re
from pathlib import Path

import pypdf
import pytest

from workbench.document.importing import import_files
from workbench.document.project import Project


@pytest.fixture
def square_law():
    """VTO = 0.6 V and KP = 100 µA/V², at W/L = 2."""
    Path("data").mkdir()
    points = (f"{k / 10},0.1,{2e-4 * (k / 10 - 0.65) * 0.1 * (k > 6):.8e}" for k in range(31))
    Path("data/idvg.csv").write_text("# W = 20u\n# L = 10u\nvg,vd,id\n" + "\n".join(points))


def words(path):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", Path(path).read_text("utf-8"))).split())


@pytest.mark.slow
def test_a_card_is_reported_and_an_unreadable_file_is_named(workbench, square_law):
    Path("data/broken.mdm").write_text("BEGIN_HEADER\n")
    assert "broken.mdm" in workbench("report data --method mos1 --set LAMBDA=0 -o card.html").err
    text = words("card.html")
    assert ".model dut nmos" in text and "The worst curves" in text and "Held LAMBDA = 0" in text
    assert "Files left out" in text and "broken.mdm" in text


@pytest.mark.slow
def test_a_project_becomes_a_pdf_without_qt_and_is_not_changed(spawn, square_law):
    with Project.create("lot.pwb") as project:
        import_files(project, [Path("data")])
    before = Path("lot.pwb").read_bytes()
    process = spawn("report lot.pwb -o lot.pdf", QT_QPA_PLATFORM="none", DISPLAY="", PYTHONPROFILEIMPORTTIME="1")
    imports = process.communicate()[1]
    assert process.returncode == 0 and "reportlab" in imports and "PySide6" not in imports
    assert "idvg.csv" in pypdf.PdfReader("lot.pdf").pages[0].extract_text()
    assert Path("lot.pwb").read_bytes() == before


@pytest.mark.slow
def test_the_keithley_folder_gives_a_table_histograms_and_outliers(workbench, shared_data):
    folder = shared_data / "keithley4200-nmos"
    assert "mos-dc, which suits 48 of" in workbench("report -o chip.html --details 1", folder).err
    text = words("chip.html")
    assert all(path.name in text for path in folder.glob("*.xls"))
    assert "Table of devices" in text and re.search(r"\d+ devices beyond 3.5 robust σ", text)
    assert 'alt="Histogram of' in Path("chip.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("data -o out.docx", "ends in .html or .pdf"),
        ("data -o nowhere/out.pdf", "no folder"),
        ("missing.csv -o out.pdf", "missing.csv"),
        ("a.pwb data -o out.pdf", "Name a project alone"),
        ("data -o out.pdf --limit VTH=1", "NAME=LOW:HIGH"),
        ("data -o out.pdf --limit VTH=2:1", "lies above"),
        ("data -o out.pdf --method mosdc", "no method"),
        ("data -o out.pdf --method gummel-poon", "suits gummel-poon"),
    ],
)
def test_mistakes_are_named_and_write_nothing(workbench, square_law, line, message):
    assert message in workbench(f"report {line}", status=1).err
    assert not list(Path().glob("out*"))
