from dataclasses import replace

import numpy as np
import pytest

from tests.models.soi_sweeps import random_transistor
from workbench.models import soi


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
