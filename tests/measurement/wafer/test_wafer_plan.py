import math
import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import pytest

from workbench.data.errors import UserError
from workbench.measurement.presets import presets
from workbench.measurement.wafer.plan import (
    Limit,
    PlannedExtraction,
    PlannedTest,
    circular_map,
    example_plan,
    load_plan,
    parse_plan,
    plan_text,
    save_plan,
)

MANUAL = (Path(__file__).parents[3] / "docs" / "wafer-plans.md").read_text(encoding="utf-8")
TEXT = re.search(r"```toml\n(.*?)```", MANUAL, re.S)[1]


def test_the_plan_in_the_manual_means_what_it_says():
    plan = parse_plan(TEXT)
    mos, diode = plan.devices
    assert plan.map.dies == example_plan().map.dies and len(plan.map.dies) == 51
    assert (mos.device.L, diode.device.AREA, plan.temperatures) == (0.5e-6, pytest.approx(1e-8), (25, 85))
    assert plan.position((-2, 1), diode) == pytest.approx((-0.030, 0.0162))
    assert [[test.routine for test in plan.tests_of(each)] for each in plan.devices] == [["mos-id-vg"], ["diode-iv"]]
    assert plan.tests[0].resolved()["vd"] == [0.05, 1.8]
    assert plan.extractions_of(diode) == () and plan.limits_of("short") == {"VTH": (0.48, 0.63)}
    assert mos.at(85).TEMP == 85 and mos.at(None) == mos.device


@pytest.mark.parametrize("plan", [example_plan(), replace(parse_plan(TEXT), name='“µ” \\ "x"\n', contact_check=False)])
def test_a_saved_plan_reads_back(plan, tmp_path):
    save_plan(plan, tmp_path / "plan.toml")
    assert load_plan(tmp_path / "plan.toml") == plan


def test_a_blank_setting_stays_blank():
    plan = replace(example_plan(), extractions=(PlannedExtraction("mos-dc", {"vdd": None}),))
    assert parse_plan(plan_text(plan)).extractions[0].settings == {"vdd": ""}


def test_a_wrong_plan_does_not_replace_a_file(tmp_path):
    (path := tmp_path / "plan.toml").write_text(TEXT)
    with pytest.raises(UserError, match="at least one device"):
        save_plan(replace(example_plan(), devices=()), path)
    assert path.read_text() == TEXT


def test_settings_go_on_top_of_the_preset():
    name, settings = list(presets("mos-id-vg").items())[-1]
    assert PlannedTest("mos-id-vg", name.upper(), {"STEP": "7m"}).resolved() == settings | {"step": 0.007}


def test_a_devices_own_limit_wins():
    plan = replace(example_plan(), limits=(Limit("VTH", high=0.5, devices=("long",)), Limit("VTH", 0.1, 0.9)))
    assert (plan.limits_of("long"), plan.limits_of("short")) == ({"VTH": (None, 0.5)}, {"VTH": (0.1, 0.9)})
    assert [plan.limits[0].passes(value) for value in (-9, 0.5, 0.51, math.nan)] == [True, True, False, False]


def test_a_circular_map_has_whole_dies_in_short_steps():
    # A 3 x 3 block of 10 mm dies has a diagonal of 42.4 mm.
    assert [len(circular_map(0.05, 0.01, edge=edge).dies) for edge in (0.0037, 0.0039)] == [9, 5]
    dies = circular_map(0.3, 0.01).dies
    # The usual estimate of the gross dies per wafer.
    assert len(dies) == pytest.approx(math.pi * 15**2 - math.pi * 30 / 2**0.5, rel=0.03)
    assert sum(math.dist(*step) for step in pairwise(dies)) < 1.05 * len(dies)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", "newer"),
        ("[map]", "[map", "not valid TOML"),
        ("temperatures", "temperature", "Did you mean temperatures"),
        ("[25, 85]", "[25, 25]", "25 °C is listed twice"),
        ("[25, 85]", "[nan]", "not a number"),
        ('"150 mm"', "150", "Check the units"),
        ('"15 mm"', "15", "No whole die"),
        ('pitch_y = "16 mm"', "", "pitch_y is missing"),
        ('edge = "3 mm"', "dies = [[0, 0], [0, 0]]", r"die \(0, 0\) is listed twice"),
        ('edge = "3 mm"', "dies = [[40, 0]]", "lies off"),
        ('edge = "3 mm"', "dies = [0, 1]", r"\[column, row\]"),
        ('"junction"', '"Short"', "Two devices"),
        ('kind = "diode"', "", "Device junction: it needs both a name and a kind"),
        ('TYPE = "n"', "", "short needs a TYPE"),
        ('"10 um"', '"10 uV"', "Device short: W"),
        ('"200 um"', "200", "offset is larger"),
        ("anode = 5", "gate = 5", "a diode has no terminal “gate”"),
        ("anode = 5", "anode = 0", "from 1 up"),
        ("pins = { anode", "pin = { anode", "Did you mean pins"),
        ('"diode-iv"', '"bjt-gummel"', "Test 2.*the plan has none"),
        ('"diode-iv"', '"diode-iv"\ndevices = "short"', "short is mos"),
        ('"diode-iv"', '"diode-iv"\npreset = "x"', "no preset “x”"),
        ("stop = 1.8", "stopp = 1.8", "Test 1.*Did you mean stop"),
        ('"mos-dc"', '"mos"', "no method “mos”"),
        ('["short"]', '["shrt"]', "Did you mean short"),
        ('"VTH"', '"VT0"', "They give VTH"),
        ("0.63", "0.4", "low must be below high"),
    ],
)
def test_a_mistake_is_named(old, new, message):
    assert old in TEXT
    with pytest.raises(UserError, match=message):
        parse_plan(TEXT.replace(old, new))
