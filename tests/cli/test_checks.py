from pathlib import Path

import pytest

from instruments.transcript import Transcript
from workbench.formats import read
from workbench.measurement.bench import save_bench
from workbench.measurement.virtual.bench import VirtualBench


def test_contact_prints_its_verdict(workbench):
    assert workbench("contact --bench virtual --set kind=mos --set TYPE=p").out.startswith("good: ")
    with VirtualBench() as lab:
        lab.lift()
        save_bench(lab.bench, "lab.toml")
        assert workbench("contact --bench lab.toml --set kind=diode", status=1).out.startswith("open: ")


def test_contact_needs_the_kind(workbench):
    assert "--set kind=soi|mos" in workbench("contact --bench virtual", status=2).err
    assert "kind" in workbench("contact --bench virtual --set kind=valve", status=1).err


def test_check_instrument_saves_a_transcript(workbench):
    assert "ran every step" in workbench("check-instrument --bench virtual --instrument hp4284a -o t.jsonl").out
    assert Transcript.loads(Path("t.jsonl").read_text()).header["virtual"] is True


@pytest.mark.parametrize(("model", "state"), [("sentio", "is separated"), ("k707b", "Every relay is open")])
def test_the_virtual_bench_has_probers_and_matrices_to_check(workbench, model, state):
    assert state in workbench(f"check-instrument --bench virtual --instrument {model} -o t.jsonl").out
    header = Transcript.loads(Path("t.jsonl").read_text()).header
    assert (header["model"], header["virtual"]) == (model, True)


def test_check_instrument_mistakes(workbench):
    assert "--instrument" in workbench("check-instrument --bench virtual -o t.jsonl", status=1).err
    assert "not a project" in workbench("check-instrument --bench virtual -o lot.pwb", status=1).err
    assert not list(Path().glob("*.jsonl"))


def test_a_real_bench_is_told_to_lift_the_probes(workbench):
    with VirtualBench() as lab:
        lab.short()
        save_bench(lab.bench, "lab.toml")
        ran = workbench("check-instrument --bench lab.toml --instrument hp4155 -o t.jsonl", status=1)
    assert ran.err.startswith("Lift the probes first.")
    assert "Are the probes lifted?" in ran.err


def test_off_switches_off_what_another_program_left_on(workbench):
    with VirtualBench() as lab:
        save_bench(lab.bench, "lab.toml")
        with lab.bench.pick("lcr").connect() as meter:
            meter.link.query(":BIAS:VOLT 1.5;:BIAS:STAT ON;*OPC?")
        assert lab.emulators["hp4284a"].outputs_on
        workbench("off --bench lab.toml")
        assert not lab.emulators["hp4284a"].outputs_on


def test_the_virtual_leads_follow_the_routine(workbench):
    for high in ("anode", "cathode"):
        workbench(f"measure junction-cv --bench virtual --set high={high} -o {high}.csv")
    assert read("cathode.csv")["c"] == pytest.approx(read("anode.csv")["c"], rel=5e-3, abs=0)
