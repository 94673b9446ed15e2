"""A name or note never becomes a formula, a SPICE statement or an instrument command."""

from pathlib import Path

import pytest

from workbench.formats.text import as_text
from workbench.models.spice.card import model_card


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("=1+1", "'=1+1"),
        ("\t@A1", "' @A1"),
        ("-40 °C", "'-40 °C"),
        ("die;=A1", "die;'=A1"),
        ("die\n+A1", "die +A1"),
        ("Vg = -1 V", "Vg = -1 V"),
    ],
)
def test_in_a_csv_cell(name, cell):
    assert as_text(name) == cell


@pytest.mark.parametrize("gap", ["\n", "\r", "\r\n", "\x0b", "\x0c", "\x85", "\u2028", " " * 200])
def test_in_a_card(gap):
    name = f"die{gap}.end"
    card = model_card("d", {"N": 1}, [name], name=name)
    assert [line for line in card.splitlines() if not line.startswith("* ")] == [".model die_end d", "+ n=1"]


@pytest.mark.parametrize("routine", ["diode-iv", "junction-cv"])
def test_a_device_name_reaches_no_instrument(workbench, routine):
    workbench(f"measure {routine} --bench virtual --set step=0.2 -o Zebra.pwb --traffic log --name", "Zebra';\nZebra")
    traffic = Path("log").read_text(encoding="utf-8")
    assert b"Zebra';" in Path("Zebra.pwb").read_bytes()
    assert "*IDN?" in traffic
    assert "zebra" not in traffic.lower()
