"""What the virtual SOI transistor adds for a whole card, as the bench's routines see it."""

import numpy as np
import pytest

import workbench as wb
from workbench.measurement.device import default_device
from workbench.measurement.virtual.cards import draw_parameters
from workbench.measurement.virtual.mos import SoiTransistor


@pytest.fixture(scope="module")
def virtual():
    with wb.VirtualBench(ideal=True, models=["hp4155", "hp4284a"]) as bench:
        yield bench


def measure(virtual, routine, settings, **facts):
    job = wb.prepare(routine, settings, wb.Device.parse(default_device("soi").dump() | facts), virtual.bench)
    virtual.mount(job)
    return wb.run(job).dataset


@pytest.mark.parametrize(("kind", "sign"), [("n", 1), ("p", -1)])
def test_ionisation_leaves_by_a_tied_body_and_charges_a_floating_one(virtual, kind, sign):
    sweep = {"stop": 2, "step": 0.25, "vg": [0.8]}
    tied, floating = (
        measure(virtual, "mos-id-vd", sweep | {"floating": floats}, TYPE=kind) for floats in (False, True)
    )
    assert 1e-4 < -tied["ib"][-1] / tied["id"][-1] < 1e-2 and abs(tied["ib"][2]) < 1e-12
    assert not floating["ib"].any() and sign * floating["vb"][2] < 0.15 and 0.6 < sign * floating["vb"][-1] < 1
    assert floating["id"][2] / tied["id"][2] < 1.1 and floating["id"][-1] / tied["id"][-1] > 1.3


def test_the_channel_loses_as_much_to_its_own_heat_as_to_a_chuck_that_is_as_warm():
    def amps(temp, **changes):
        device = SoiTransistor(draw_parameters("soi-n", 0, (0, 0)) | changes, "n", 10e-6, 0.25e-6, 1e-7, temp)
        volts = {name: np.array([2.0 * (name in ("gate", "drain"))]) for name in device.terminals}
        return float(device.currents(volts)["drain"][0])

    heated, cold = amps(27, RTH0=0.06), amps(27, RTH0=0)
    warm = amps(27 + 0.06 / 10e-6 * 2 * heated, RTH0=0, TCV=0)
    assert heated < 0.95 * cold and cold - heated == pytest.approx(cold - warm, rel=0.15)


@pytest.mark.parametrize("kind", ["n", "p"])
def test_the_meter_sees_the_gate_and_the_junction(virtual, kind):
    array = {"TYPE": kind, "L": 5e-6, "M": 100}
    gate = measure(virtual, "gate-cv", {"step": 0.5, "direction": "up"}, **array)
    oxide = 3.9 * 8.854e-12 / 5e-9 * 100 * 10e-6 * 5e-6
    assert gate["c"][[0, -1]] == pytest.approx(oxide, rel=0.05) and gate["c"].min() < 0.4 * oxide
    sweep = {"capacitance": "cbd", "start": -2, "stop": 0, "step": 1, "compliance": 1e-6}
    junction = measure(virtual, "split-cv", sweep, **array)
    assert junction["cbd"] == pytest.approx(1.2e-12 / (1 + np.abs(junction["vb"]) / 0.8) ** 0.4, rel=0.1)
