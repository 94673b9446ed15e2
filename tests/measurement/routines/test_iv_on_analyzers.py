"""The I-V routines run unchanged on every emulated analyzer, and find the same virtual device there."""

import pytest

from instruments.catalog import MODELS
from workbench.measurement.device import Device, default_device
from workbench.measurement.job import prepare
from workbench.measurement.routines import ROUTINES
from workbench.measurement.runner import run
from workbench.measurement.virtual.bench import VirtualBench

OTHERS = [model for model, each in MODELS.items() if each.role == "analyzer" and model != "hp4155"]
CASES = [
    ("mos-id-vg", {}, {}, "id"),
    ("mos-id-vg", {"vb": "0; -1", "step": 0.2, "pointwise": True}, {"TYPE": "p"}, "id"),
    ("mos-id-vd", {}, {}, "id"),
    ("bjt-gummel", {}, {}, "ic"),
    ("bjt-reverse-gummel", {}, {"TYPE": "p"}, "ie"),
    ("bjt-output", {}, {}, "ic"),
    ("diode-iv", {}, {}, "i"),
    ("sweep", {}, {}, "id"),
    ("sweep", {"gate": "list 1; 0.6; 0.8 double", "drain": "step 0.05; 0.1; 1"}, {}, "id"),
    ("sweep", {"drain": "follow ratio 0.5 offset 0.1", "body": "open", "gate": "sweep 0 1 0.1"}, {}, "id"),
    ("sweep", {"anode": "current log 1u 1m 3"}, {"kind": "diode"}, "v"),
]


@pytest.fixture(scope="module")
def virtual():
    with VirtualBench(ideal=True) as made:
        yield made


@pytest.mark.parametrize("model", OTHERS)
@pytest.mark.parametrize(("routine", "settings", "facts", "reading"), CASES)
def test_the_same_curves_as_on_the_4155(virtual, model, routine, settings, facts, reading):
    device = Device.parse(default_device(facts.get("kind", ROUTINES[routine].device_kind)).dump() | facts)
    virtual.touch_down(device)
    outcomes = [run(prepare(routine, settings, device, virtual.bench, each)) for each in ("hp4155", model)]
    for outcome in outcomes:
        assert (outcome.state, outcome.outputs_off) == ("done", True), outcome.message
        assert outcome.dataset.good.all()
    first, second = (outcome.dataset[reading] for outcome in outcomes)
    assert abs(first).max() > 1e-5
    assert second == pytest.approx(first, rel=0.01, abs=1e-9)
