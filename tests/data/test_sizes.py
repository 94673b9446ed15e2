"""Lengths and areas that are typed with no unit."""

import pytest

from workbench.cli.main import main
from workbench.data import UserError
from workbench.data.facts import Facts, odd_sizes
from workbench.extraction.extracting import split_assignments
from workbench.formats.metadata import parse_fact
from workbench.measurement.virtual.bench import VirtualBench
from workbench.measurement.wafer.plan import example_plan, parse_plan, plan_text
from workbench.measurement.wafer.schedule import cautions, schedule
from workbench.rf.standards import Kit


@pytest.mark.parametrize(
    ("key", "text", "offer"),
    [
        ("L", "0.5", "0.5 µm"),
        ("L", "0,014", "0,014 µm"),
        ("L", "180", "180 µm or 180 nm"),
        ("W", "10", "10 µm"),
        ("TSI", "70", "70 nm"),
        ("TSI", "0.1", "0.1 µm"),
        ("PERIM", "400", "400 µm"),
        ("AREA", "0.04", "0.04 µm² or 0.04 cm²"),
        ("AREA", "100u", "100 µm²"),
    ],
)
def test_an_implausible_size_is_refused_with_its_likely_meaning(key, text, offer):
    with pytest.raises(UserError, match=f"Did you mean {offer}"):
        Facts.parse({key: text})


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("L", "0.5u", 5e-7),
        ("L", "5e-7", 5e-7),
        ("W", "0.002", 2e-3),
        ("W", "100 mm", 0.1),
        ("W", "2 cm", 0.02),
        ("AREA", "10n", 1e-8),
        ("AREA", "1e-4", 1e-4),
        ("AREA", "10000 um2", 1e-8),
        ("AREA", "1e-4 cm²", 1e-8),
    ],
)
def test_a_sensible_size_is_taken_and_reads_back(key, text, value):
    spec = Facts.specs()[key]
    assert spec.parse(text) == spec.parse(spec.format(value)) == value


def test_other_lengths_follow_the_same_rule():
    for method in ("mos-cv", "mos3"):
        with pytest.raises(UserError, match="Did you mean 7 nm"):
            split_assignments(method, {"TOX": "7"})
    with pytest.raises(UserError, match="Did you mean 900 µm"):
        Kit.parse({"lengths": "450u; 900"})


def test_files_and_scripts_keep_si_and_get_a_caution():
    assert parse_fact("L", "0.5") == Facts(L=0.5).L == 0.5
    assert set(odd_sizes({"L": 0.5, "W": 1e-11, "AREA": 1e-8})) == {"L", "W"}
    assert not odd_sizes({"L": 0.02, "STRUCTURE": "line"})


def test_the_command_line_refuses_it(capsys):
    assert main(["measure", "int-bjt", "--bench", "virtual", "--dry-run", "--set", "L=0.5"]) == 1
    assert "Did you mean 0.5 µm" in capsys.readouterr().err


def test_a_plan_with_a_bare_size_opens_but_runs_only_with_its_unit():
    text = plan_text(example_plan())
    bare, stated = (parse_plan(text.replace("L = 5e-07", f"L = {size}")) for size in ("0.5", '"500 mm"'))
    assert bare == stated and bare.devices[0].device.L == 0.5
    with VirtualBench() as virtual:
        with pytest.raises(UserError, match=r"Device short.*Did you mean 0\.5 µm"):
            schedule(parse_plan(plan_text(bare)), virtual.bench)
        stated = parse_plan(plan_text(stated))
        assert "very large" in cautions(stated, schedule(stated, virtual.bench))[0]
