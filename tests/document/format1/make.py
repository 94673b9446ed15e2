"""How version 0.1.0 made the files beside this one, from the virtual bench: python make.py FOLDER

They are never made again, since every later version must read them as they are. For a new format, copy this folder.
"""

import json
import sys
from dataclasses import replace
from pathlib import Path

from workbench.data.folders import write_whole
from workbench.document import corrections, series
from workbench.document.card_fits import card_fit, new_card_fit
from workbench.document.filing import file_device, new_extraction
from workbench.document.project import Project
from workbench.document.recording import record
from workbench.extraction.cards.strategy.format import dump_strategy, shipped_strategy
from workbench.extraction.core.method import no_progress
from workbench.measurement import presets
from workbench.measurement.bench import save_bench
from workbench.measurement.device import Device, default_device
from workbench.measurement.job import prepare
from workbench.measurement.virtual.bench import VirtualBench
from workbench.measurement.wafer.plan import PlannedTest, example_plan, save_plan
from workbench.work.wafer.run import run_wafer


def measure(project, virtual, die, routine, device, **settings):
    virtual.mount(job := prepare(routine, settings, device, virtual.bench))
    run, outcome = record(project, file_device(project, die, device), job)
    assert outcome.state == "done", outcome.message
    return run


def add_rf(project, virtual, die):
    sweep = {"points": 5, "correction": "off"}

    def structures(kind, *names):
        devices = {name: Device.parse(default_device(kind).dump() | {"structure": name}) for name in names}
        return {name: measure(project, virtual, die, "s-standard", each, **sweep) for name, each in devices.items()}

    corrections.add_correction(project, "calibration", "solt", structures("standard", "short", "open", "load", "thru"))
    corrections.add_correction(project, "deembedding", "open-short", structures("dummy", "open", "short"))
    run = measure(project, virtual, die, "s-parameters", default_device("mos"), vgs=[1.2], **sweep)
    series.add_removal(project, {"RG": 2.0}, [run])
    project.result(new_extraction(project, "ft-fmax", [corrections.most_corrected(project, run)]))


def add_card(project, virtual, die):
    """The first step of its strategy has run, and the others have not."""
    run = measure(project, virtual, die, "mos-id-vg", default_device("mos"), step=0.1)
    fit = card_fit(project, id := new_card_fit(project, "mos1", [run]))
    steps = fit.run(fit.gather([project.dataset(run)]), [0], no_progress)
    settings = fit.settings | {"strategy": dump_strategy(fit.strategy)}
    project.update(id, {"runs": [step.to_json() for step in steps], "settings": settings})
    project.result(id)


def add_wafer(project, virtual, folder):
    """One die is measured, one is dead, and the plan's third is still to come."""
    plan = example_plan()
    plan = replace(
        plan,
        name="Wafer 7 (0.5 µm)",
        map=replace(plan.map, dies=((0, 0), (1, 0), (2, 0))),
        devices=plan.devices[:1],
        tests=(PlannedTest("mos-id-vg", settings={"step": 0.05, "integration": "long"}),),
    )
    virtual.load_wafer(plan, dead=[((1, 0), "short")])
    save_plan(plan, folder / "plan.toml")
    save_bench(virtual.wafer_bench, folder / "bench.toml")
    outcome = run_wafer(project, replace(plan, map=replace(plan.map, dies=plan.map.dies[:2])), virtual.wafer_bench)
    assert (outcome.state, outcome.excluded) == ("done", 1), outcome.message


def content(project, node):
    """What a reader must find in a node. Of each column, that is its shape and the sum of its magnitudes."""
    found = {"id": node.id, "parent": node.parent, "kind": node.kind, "name": node.name, "attrs": sorted(node.attrs)}
    if node.kind in ("measurement", "corrected"):
        columns = project.dataset(node.id).columns
        found["columns"] = {name: [values.shape, float(abs(values).sum())] for name, values in columns.items()}
        found["checksum"] = project.checksum(node.id)
    if node.kind == "extraction":
        found["values"] = project.stored_result(node.id).values()
    return found


def main(folder):
    with VirtualBench() as virtual, Project.create(folder / "project.pwb") as project:
        die = project.add("die", "Die µ1")
        add_rf(project, virtual, die)
        add_card(project, virtual, die)
        add_wafer(project, virtual, folder)
        kinds = ("wafer", "die", "device", "measurement", "correction", "corrected", "extraction")
        lines = [json.dumps(content(project, node)) for kind in kinds for node in project.find(kind)]
    write_whole(folder / "nodes.jsonl", "\n".join(lines) + "\n")
    write_whole(folder / "strategy.toml", dump_strategy(shipped_strategy("mos1")))
    presets.save_preset("mos-id-vg", "Coarse, 0.5 µm", {"step": 0.1, "vd": [0.05, 1.5], "integration": "short"})
    write_whole(folder / "preset.toml", presets._find(presets._own("mos-id-vg"), "Coarse, 0.5 µm").read_bytes())
    presets.delete_preset("mos-id-vg", "Coarse, 0.5 µm")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
