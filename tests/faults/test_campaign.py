"""The quick form of the campaign, and proof that it sees each kind of harm."""

from dataclasses import replace

import pytest

from instruments.catalog import MODELS
from instruments.driver import Driver
from instruments.link import Link
from instruments.prober.base import Prober, Station
from tests.faults.campaign import KINDS, draw, play, sound_run
from tests.faults.setups import SETUPS
from tests.instruments.patience import simulated_time
from tests.instruments.stations import linked
from workbench.document.project import Project


def case_on(name, **changes):
    seed = next(seed for seed, setup in enumerate(SETUPS) if str(setup).startswith(name))
    return replace(draw(seed), skip=0, again=False, **changes)


def harm(case):
    return {problem.partition(":")[0] for problem in play(case).problems}


def test_every_driver_takes_part():
    assert {model for each in SETUPS for model in (*each.models, each.prober, each.matrix) if model} == set(MODELS)


@pytest.mark.parametrize("kind", KINDS)
def test_a_fault_under_bias(kind):
    trial = play(replace(case_on("C-V on hp4284a", kind=kind, command=":TRIG:IMM"), skip=1, again=True))
    assert (trial.problems, trial.struck, trial.outcome.state) == ([], True, "failed")
    assert trial.left_on == (kind == "dead")
    assert len(trial.outcome.dataset) >= 10


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2 * len(SETUPS)))
def test_a_random_fault_does_no_harm(seed):
    case = draw(seed)
    trial = play(case)
    assert (trial.problems, trial.struck) == ([], True), str(case)


def test_a_chuck_that_is_only_passing_into_tolerance_is_waited_for():
    with simulated_time(), linked("proberbench", time_scale=1.0) as (prober, emulator):
        prober.station = Station(tolerance=20.0)
        prober.set_temperature(emulator.temperature + 1)
        prober.contact()
        assert emulator.violations == []


def test_an_output_left_on_is_seen(monkeypatch):
    case = case_on("C-V on hp4284a", kind="error", command=":TRIG:IMM")
    monkeypatch.setattr(Driver, "outputs_off", lambda driver: None)
    assert harm(case) == {"output on unreported"}


def test_a_wrong_digit_is_seen(monkeypatch):
    case, text = case_on("C-V on hp4284a", kind="error", command="none"), Link._text

    def last_digit_changed(link, raw):
        reply = text(link, raw)
        return reply[:7] + str(9 - int(reply[7])) + reply[8:] if "FETC" in link._last else reply

    monkeypatch.setattr(Link, "_text", last_digit_changed)
    assert harm(case) == {"wrong number"}


def test_a_lost_block_is_seen(monkeypatch):
    case, append, blocks = case_on("C-V on hp4284a", kind="error", command="none"), Project.append_block, []

    def all_but_the_last(project, id, block):
        blocks.append(len(block))
        if sum(blocks) < len(sound_run(case.setup).outcome.dataset):
            append(project, id, block)

    monkeypatch.setattr(Project, "append_block", all_but_the_last)
    assert harm(case) == {"lost block"}


def test_a_move_in_contact_is_seen(monkeypatch):
    case = case_on("a wafer on hp4155", kind="error", command="none")
    monkeypatch.setattr(Prober, "separate", lambda prober: None)
    assert "violation" in harm(case)
