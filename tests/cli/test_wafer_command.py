import signal
import sys
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from workbench.document.project import Project
from workbench.extraction.population.statistics import wafer_map
from workbench.measurement.bench import save_bench
from workbench.measurement.virtual.bench import VirtualBench
from workbench.measurement.wafer.plan import PlannedTest, example_plan, load_plan, save_plan
from workbench.work.comparison.population import population

RUN = "wafer plan.toml --bench bench.toml -o lot.pwb"


def write_plan(dies):
    example = example_plan()
    plan = replace(
        example,
        map=replace(example.map, dies=example.map.dies[:dies]),
        devices=example.devices[:1],
        tests=(PlannedTest("mos-id-vg", settings={"step": 0.05}),),
        limits=(),
        contact_check=False,
    )
    save_plan(plan, "plan.toml")
    return plan


@pytest.fixture
def virtual():
    with VirtualBench() as bench:
        yield bench


def write_bench(virtual, models=("hp4155", "velox", "e5250a")):
    bench = virtual.wafer_bench
    save_bench(replace(bench, instruments=tuple(i for i in bench.instruments if i.model in models)), "bench.toml")


def caught_under_bias(spawn, virtual, die):
    """A run that is in the middle of this die's sweep, which would take for ever."""
    analyzer, prober, wafer = virtual.emulators["hp4155"], virtual.station.prober, virtual.station.wafer

    def slow_down():
        if prober.in_contact and wafer.sites_at(*prober.position)[0][0] == die:
            analyzer.time_scale = 1e4

    prober.on_change.append(slow_down)
    process = spawn(RUN)
    while not (analyzer.time_scale and analyzer.outputs_on):
        assert process.poll() is None, process.communicate()
        time.sleep(0.01)
    prober.on_change.remove(slow_down)
    return process


def test_the_example_is_written_checked_and_never_overwrites_a_plan(workbench):
    assert "--example" in workbench("wafer", status=2).err
    workbench("wafer --example plan.toml")
    assert load_plan("plan.toml") == example_plan(cards=True)
    assert "Nothing was moved" in workbench("wafer --example plan.toml --bench virtual --dry-run").out
    own = write_plan(2)
    assert "would overwrite" in workbench("wafer --example plan.toml", status=1).err
    assert load_plan("plan.toml") == own
    assert "must end in .pwb" in workbench("wafer plan.toml --bench virtual -o lot.csv", status=1).err
    assert [path.name for path in Path().iterdir()] == ["plan.toml"]


@pytest.mark.slow
def test_a_second_wafer_needs_a_name_of_its_own(workbench):
    write_plan(1)
    line = "wafer plan.toml --bench virtual -o lot.pwb"
    assert "1 of 1 devices are finished: 1 passed" in workbench(line).err
    assert "0 of 1 devices are to be measured" in workbench(line).err
    assert "1 of 1 devices are to be measured" in workbench(line, "--name", "Wafer 2").err


def test_a_manual_prober_is_answered_line_by_line(workbench, virtual, monkeypatch):
    plan = write_plan(3)
    virtual.load_wafer(plan, prober=None, matrix=None, dead=0)
    virtual.place(plan.map.dies[0], "short")
    write_bench(virtual)
    Path("answers").write_text("what\n\ns\n", "utf-8-sig", newline="\r\n")  # as PowerShell pipes it
    with Path("answers").open() as answers:
        monkeypatch.setattr(sys, "stdin", answers)
        said = workbench(RUN, status=1).err
    for words in (f"go to die {plan.map.dies[2]}", "“what” means nothing", "input has ended", "1 passed", "1 skipped"):
        assert words in said


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals to one process")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_wafer_in_good_order(spawn, virtual, number):
    plan = write_plan(2)
    virtual.load_wafer(plan)
    write_bench(virtual)
    process = caught_under_bias(spawn, virtual, plan.map.dies[0])
    process.send_signal(number)
    said = process.communicate(timeout=60)[1]
    assert process.returncode == 128 + number, said
    assert "again to resume" in said
    station = virtual.station
    assert not (virtual.emulators["hp4155"].outputs_on or station.prober.in_contact or station.matrix.closed)
    assert station.violations == []


@pytest.mark.slow
def test_fifty_dies_killed_midway_resume_to_a_map_with_the_trend_and_the_dead(spawn, workbench, virtual):
    plan = write_plan(50)
    wafer, analyzer = virtual.load_wafer(plan, dead=3), virtual.emulators["hp4155"]
    write_bench(virtual)
    process = caught_under_bias(spawn, virtual, plan.map.dies[25])
    process.kill()
    process.communicate()
    assert analyzer.outputs_on
    assert virtual.station.prober.in_contact
    analyzer.time_scale = 0.0
    assert "25 of 50 devices are to be measured" in workbench(RUN).err
    assert virtual.station.violations == []

    with Project.open("lot.pwb") as project:
        states = Counter(
            (die.attrs["column"], die.attrs["row"], node.attrs["state"], bool(node.attrs.get("excluded")))
            for die in project.find("die")
            for node in project.find("measurement", die.id)
        )
        devices = population(project, None, "mos-dc")
    once = [(*die, "done", False) for die in plan.map.dies]
    assert states == Counter([*once, (*plan.map.dies[25], "interrupted", True)])

    cells, *marks = wafer_map(devices, "VTH").series
    (dead,) = marks
    assert "3 dead" in dead.label
    assert set(zip(dead.x, dead.y, strict=True)) == {die for die, _ in wafer.dead}
    alive = np.isfinite(cells.z)
    dies = [(int(column), int(row)) for column, row in zip(cells.x[alive], cells.y[alive], strict=True)]
    assert len(dies) == 47
    squares = np.array([wafer.radius(die) ** 2 for die in dies])
    truth = np.array([wafer.true_parameters(die, "short")["VTH0"] for die in dies])
    (slope, _), covariance = np.polyfit(squares, cells.z[alive], 1, cov=True)
    assert slope > 4 * covariance[0, 0] ** 0.5
    assert slope == pytest.approx(np.polyfit(squares, truth, 1)[0], rel=0.1)
    assert np.corrcoef(truth, cells.z[alive])[0, 1] > 0.99
