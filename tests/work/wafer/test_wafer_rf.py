"""S-parameters within a wafer plan."""

from dataclasses import replace

import pytest

from workbench.document.corrections import add_correction
from workbench.document.project import Project
from workbench.document.recording import record
from workbench.measurement.device import Device
from workbench.measurement.job import prepare
from workbench.measurement.virtual.bench import VirtualBench
from workbench.measurement.wafer.plan import PlannedExtraction, PlannedTest, example_plan
from workbench.work.wafer.run import WaferControl, run_wafer

SWEEP = {"points": 21}
EXAMPLE = example_plan()
PLAN = replace(
    EXAMPLE,
    map=replace(EXAMPLE.map, dies=((0, 0),)),
    devices=EXAMPLE.devices[:1],
    tests=(
        PlannedTest("mos-id-vg", settings={"step": 0.2}),
        PlannedTest("s-parameters", settings=SWEEP | {"vgs": [0.9, 1.2], "delay": 0}),
    ),
    extractions=(PlannedExtraction("ft-fmax"),),
    limits=(),
    contact_check=False,
)


def run(project, virtual, name):
    plan, control, events = replace(PLAN, name=name), WaferControl(), []
    virtual.load_wafer(plan, dead=0)

    def attend(event):
        events.append(event)
        if event.prompt:
            control.answer()

    bench = virtual.wafer_bench
    kept = tuple(each for each in bench.instruments if each.model in ("hp4155", "pna", "velox", "e5250a"))
    outcome = run_wafer(project, plan, replace(bench, instruments=kept), control, attend)
    assert (outcome.state, outcome.passed, virtual.station.violations) == ("done", 1, []), outcome.message
    assert not virtual.emulators["pna"].outputs_on
    matrix, tees = (event.prompt for event in events if event.prompt)
    assert "switch matrix" in matrix and "PNA" in tees
    (values,) = (event.values for event in events if event.kind == "device")
    return values["FT_PEAK"], any("include the pads" in event.text for event in events if event.kind == "warning")


@pytest.mark.slow
def test_an_rf_test_passes_through_the_de_embedding_or_warns_of_the_pads(tmp_path):
    with VirtualBench() as virtual, Project.create(tmp_path / "rf.pwb") as project:
        with_pads, warned = run(project, virtual, "With pads")
        assert warned
        roles = {}
        for structure in ("open", "short"):
            job = prepare("s-standard", SWEEP, Device.parse({"kind": "dummy", "structure": structure}), virtual.bench)
            virtual.mount(job)
            roles[structure] = record(project, project.add("device", structure, None, job.device.dump()), job)[0]
        add_correction(project, "deembedding", "open-short", roles)
        bare, warned = run(project, virtual, "De-embedded")
        assert not warned
        assert bare > 1.3 * with_pads
