from dataclasses import replace

import numpy as np
import pytest

from tests.models.soi_sweeps import random_transistor
from workbench.models.builtin import soi


@pytest.mark.parametrize("seed", range(6))
def test_currents_match_ngspice(ngspice, seed):
    device = random_transistor(seed)
    sign = 1 if device.polarity == "n" else -1
    device = replace(device, extra=f"vth0={5 * sign}")
    for data in (device.int_bjt(0.25e-6), device.gummel(0.5e-6), device.ic_vce(2e-6)):
        vbs, vbd = sign * (data["vb"] - data["vs"]), sign * (data["vb"] - data["vd"])
        sizes = {"width": device.width, "length": data.meta["L"], "tsi": device.tsi}
        ours = soi.currents(device.parameters, vbs, vbd, temp=device.temp, **sizes)
        np.testing.assert_allclose(ours.drain, sign * data["id"], rtol=1e-6, atol=1e-18)
        np.testing.assert_allclose(ours.body, sign * data["ib"], rtol=1e-6, atol=1e-18)


def test_currents_are_finite_at_any_bias():
    v = np.linspace(-100, 100, 41)
    found = soi.currents({"AHLI": 1e-14}, v[:, None], v, width=1e-5, length=1e-6, tsi=1e-7)
    assert np.isfinite([found.drain, found.body, found.source]).all()


@pytest.mark.parametrize("seed", range(6))
def test_resistances_and_temperature_laws_match_ngspice(ngspice, seed):
    rng, device = np.random.default_rng(seed), random_transistor(seed)
    sign = 1 if device.polarity == "n" else -1
    added = {"RBSH": 10 ** rng.uniform(1, 4), "RBODY": rng.uniform(0, 300), "RSH": rng.uniform(1, 50)}
    added |= {name: rng.uniform(0.8, 1.2) for name in ("XBJT", "XDIF", "XREC")} | {"NTRECF": rng.uniform(0, 1)}
    device = replace(device, parameters=device.parameters | added, extra=f"vth0={5 * sign}", tnom=40.0)
    for data in (device.int_bjt(0.25e-6), device.gummel(0.5e-6), device.ic_vce(2e-6)):
        circuit = soi.Circuit(sign * (data["vb"] - data["vs"]), sign * (data["vb"] - data["vd"]))
        at = soi.instance(device.parameters, device.width, data.meta["L"], device.tsi, device.temp, 40.0)
        ours = circuit.currents(at)
        np.testing.assert_allclose(ours.drain, sign * data["id"], rtol=1e-5, atol=1e-15)
        np.testing.assert_allclose(ours.body, sign * data["ib"], rtol=1e-5, atol=1e-15)


def test_a_circuit_answers_a_small_change_as_a_fresh_one_does():
    vbs = np.linspace(0, 1.2, 25)
    values = {"RBSH": 3e3, "RSH": 20.0, "AHLI": 1e-14, "ISDIF": 1e-7}
    before, after = (soi.instance(values | {"ISBJT": i}, 1e-5, 5e-7, 1e-7, 27.0, 27.0) for i in (1e-6, 1.00001e-6))
    used = soi.Circuit(vbs, vbs - 1)
    base = np.array(used.currents(before))
    fresh = np.array(soi.Circuit(vbs, vbs - 1).currents(after))
    np.testing.assert_allclose(used.currents(after) - base, fresh - base, rtol=1e-3, atol=1e-25)
