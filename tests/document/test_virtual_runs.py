from dataclasses import replace

import pytest

from workbench.document import corrections
from workbench.document.recording import record
from workbench.measurement.device import Device, default_device
from workbench.measurement.job import prepare
from workbench.measurement.virtual.bench import VirtualBench


@pytest.mark.parametrize("declared", [True, False])
def test_a_virtual_run_is_known_whatever_its_bench_is_called(project, declared):
    with VirtualBench() as virtual:
        bench = replace(virtual.bench, name="Lab 2", virtual=declared)

        def measure(routine, device, **settings):
            virtual.mount(job := prepare(routine, {"points": 5, **settings}, device, bench))
            return record(project, project.add("device", device.kind, None, device.dump()), job)[0]

        dummy = measure("s-standard", Device.parse(default_device("dummy").dump() | {"structure": "open"}))
        corrections.add_correction(project, "deembedding", "open", {"open": dummy})
        run = measure("s-parameters", default_device("mos"), vgs=[1.0])
    assert project.dataset(corrections.most_corrected(project, run)).meta["DEEMBEDDED"] == "open"
