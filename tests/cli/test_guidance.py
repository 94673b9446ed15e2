"""What a newcomer's first tries are told."""

import json
from pathlib import Path

import pytest


@pytest.fixture
def cv():
    rows = [f"{-n / 5},{2e-12 / (1 + n / 4) ** 0.4}" for n in range(20)]
    Path("lot").mkdir()
    Path("lot/cv.csv").write_text("\n".join(["v,c", *rows, ""]), encoding="utf-8")


@pytest.mark.parametrize("words", ["lot/cv.csv", "lot", "lot/cv.csv junction-cv", "lot.pwb"])
def test_extract_with_no_method_names_those_that_suit(workbench, cv, words):
    workbench("convert lot -o lot.pwb")
    message = workbench(f"extract {words}", status=2).err
    assert "Name a method before the files. These data suit junction-cv" in message
    assert "ft-fmax" not in message


def test_extract_with_no_suitable_method_or_no_files(workbench):
    Path("other.csv").write_text("time,lux\n1,2\n2,3\n", encoding="utf-8")
    assert "None suits these data" in workbench("extract other.csv", status=2).err
    assert "Missing argument 'FILE...'" in workbench("extract mos-dc", status=2).err


def test_help_is_a_word_too(workbench):
    assert workbench("help").out == workbench("--help").out
    assert workbench("help measure").out == workbench("measure --help").out


@pytest.mark.parametrize("line", ["measure diode-iv -o a.csv", "wafer --example", "off"])
def test_a_missing_bench_leads_to_the_virtual_one(workbench, line):
    assert "--bench virtual" in workbench(line, status=2).err


def test_list_says_which_data_a_method_needs(workbench):
    assert "Needs: the voltages vg and vd and the current id" in workbench("list mos-dc").out
    assert "; the facts W, L, TSI" in workbench("list soi-bjt").out


def test_statistics_takes_its_method_as_corners_and_report_do(workbench, cv):
    as_option = json.loads(workbench("statistics lot --method junction-cv --json").out)
    assert as_option["groups"]
    assert as_option == json.loads(workbench("statistics junction-cv lot --json").out)


def test_contact_offers_only_devices_that_it_can_check(workbench):
    assert "kind=soi|mos|bjt|diode|moscap." in workbench("contact --bench virtual", status=2).err
    assert "cannot judge a dummy" in workbench("contact --bench virtual --set kind=dummy", status=1).err
