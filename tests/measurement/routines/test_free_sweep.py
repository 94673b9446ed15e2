"""The free sweep's language, and the plans that it makes."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from instruments.smu.plan import Follow, Hold, Linear, Listed, Log, Step, Sweep
from tests.measurement.rigs import job_for
from workbench.data import UserError
from workbench.data.errors import SettingError
from workbench.measurement.routines.sweep_language import read_line
from workbench.measurement.terminals import TERMINALS, TERMINALS_OF_KIND


@pytest.mark.parametrize(
    ("text", "drive", "forces", "compliance"),
    [
        ("sweep 0 1.2 10m double", Sweep(Linear(0, 1.2, 121), True), "V", 0.01),
        ("Linear 1,2 V  -200 mV 0,1 V compliance=1 mA", Sweep(Linear(1.2, -0.2, 15)), "V", 1e-3),
        ("sweep 0:1:0.5", Sweep(Linear(0, 1, 3)), "V", 0.01),
        ("sweep 0, 1, 0.5", Sweep(Linear(0, 1, 3)), "V", 0.01),
        ("current sweep 0 1p 0.4p", Sweep(Linear(0, 0.8e-12, 3)), "I", 1.2),
        ("current log -1n -1mA 10 compliance 2", Sweep(Log(-1e-9, -1e-3, 10)), "I", 2),
        ("list 0; 0,5; 0.1 double", Sweep(Listed((0, 0.5, 0.1)), True), "V", 0.01),
        ("step 0.05; 1.2", Step((0.05, 1.2)), "V", 0.01),
        ("step current 1u:3u:1u", Step((1e-6, 2e-6, 3e-6)), "I", 1.2),
        ("follow", Follow(1, 0), "V", 0.01),
        ("follow ratio -0.5 offset 200m", Follow(-0.5, 0.2), "V", 0.01),
        ("hold -1", Hold(-1), "V", 0.01),
        ("50 mV compliance 1u", Hold(0.05), "V", 1e-6),
        ("current 1uA", Hold(1e-6), "I", 1.2),
    ],
)
def test_lines(text, drive, forces, compliance):
    line = read_line("drain", text)
    source = line.source()[0]
    assert (source.drive, source.forces, source.compliance) == (drive, forces, compliance)
    assert read_line("drain", line.text()).source()[0] == source


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("", "exactly one role"),
        ("swep 0 1 0.1", "“swep 0 1 0.1” is not understood"),
        ("sweep 0 1", "takes start, stop, step"),
        ("sweep 0 1 0.1 step 2", "exactly one role"),
        ("sweep 0 1 0", "Step: must not be zero"),
        ("sweep 0 1 1e-12", "at most 100,000"),
        ("sweep 0 1 0.1 double 2", "not understood"),
        ("log 0 1 10", "zero"),
        ("log 1m 1 2.5", "whole number"),
        ("log 1m 1 1e12", "at most 100,000"),
        ("step 1uA; 2uA", "say so: current"),
        ("step 0,5", "one value or two"),
        ("step 1 double", "“double” does not go"),
        ("follow 0.2", "follow offset 0.2"),
        ("open compliance 1m", "does not go"),
        ("0 1", "not a number"),
        ("1 compliance", "needs a number"),
        ("1 compliance -1m", "above zero"),
        ("1 compliance 1", "“Current limit”"),
        ("current voltage 1", "does not go"),
        ("current 1", "“Current limit”"),
        ("current follow", "follows the gate"),
        ("current 1u compliance 5", "“Voltage limit”"),
        ("follow ratio 4", "“Voltage limit”"),
    ],
)
def test_an_error_names_its_terminal(text, reason):
    with pytest.raises(SettingError, match=reason) as refused:
        job_for("sweep", {"drain": text})
    assert refused.value.key == "drain"


_WORDS = (
    "sweep log list step follow constant open current double compliance offset ratio 0 1 -1 10 1m 1e300 1e-320 ; : V"
)


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(st.lists(st.sampled_from(_WORDS.split()), max_size=6).map(" ".join))
def test_any_line_is_refused_or_within_the_limits(text):
    try:
        preview = job_for("sweep", {"gate": text}).preview
    except UserError:
        return
    assert abs(preview["vg"]).max() <= 3.6 if "vg" in preview else abs(preview["ig"]).max() <= 1e-5


@pytest.mark.parametrize(("kind", "swept"), [(k, t) for k, has in TERMINALS_OF_KIND.items() for t in has])
def test_any_terminal_of_any_kind_is_swept_with_signs_as_written(kind, swept):
    lines = dict.fromkeys(TERMINALS_OF_KIND[kind], "0") | {swept: "sweep 0 0.2 0.1"}
    preview = job_for("sweep", lines, kind=kind, TYPE="p").preview
    assert preview.sweeps == (TERMINALS[swept][0],) and preview[preview.sweeps[0]].tolist() == [0, 0.1, 0.2]
    assert len(preview.columns) == len(lines)


def test_the_shape_of_the_whole():
    with pytest.raises(SettingError, match="gate: Only one terminal can be swept, and the drain is"):
        job_for("sweep", {"drain": "sweep 0 1 0.1"})
    with pytest.raises(SettingError, match="Only one terminal can be stepped"):
        job_for("sweep", {"drain": "step 0; 1", "body": "step 0; -1"})
    with pytest.raises(UserError, match="No terminal is swept"):
        job_for("sweep", {"gate": "1"})
    with pytest.raises(SettingError, match=r"base: .*Only the kind bjt"):
        job_for("sweep", {"base": "sweep 0 0.5 0.1"})
