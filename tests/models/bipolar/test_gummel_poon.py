"""The Gummel-Poon equations against ngspice."""

import json

import numpy as np
import pytest

from tests.models.bipolar.gummel_poon_cards import BIAS, FREQ, OPTIONS, RECORD, card_text, random_card, reference
from workbench.models.builtin.gummel_poon import base_resistance, circuit
from workbench.models.engines.bipolar.network import Bias, solve
from workbench.models.engines.ngspice import simulate


def errors(case):
    """The worst relative error of a current, and of an element of Y. Below 1 pA and 0.1 µS they count as absolute."""
    rows = np.array(case["rows"])
    found = solve(circuit(case["card"], case["temp"]), Bias(vc=BIAS[:, 1], vb=BIAS[:, 0]))
    y, expected = found.admittance(np.full(len(BIAS), FREQ)).reshape(-1, 4), rows[:, 2::2] + 1j * rows[:, 3::2]
    dc = np.abs(np.column_stack([found.ic, found.ib]) - rows[:, :2]) / np.maximum(np.abs(rows[:, :2]), 1e-12)
    return dc.max(), (np.abs(y - expected) / np.maximum(np.abs(expected), 1e-7)).max()


@pytest.mark.parametrize("seed", range(12))
def test_currents_and_admittances_equal_recorded_ngspice(seed):
    dc, y = errors(json.loads(RECORD.read_text())[seed])
    assert dc < 1e-4
    assert y < 1e-3


@pytest.mark.slow
@pytest.mark.usefixtures("ngspice")
def test_currents_and_admittances_equal_ngspice():
    dc, y = np.max([errors(reference(seed)) for seed in range(100, 160)], axis=0)
    assert dc < 1e-4
    assert y < 1e-3


@pytest.mark.usefixtures("ngspice")
@pytest.mark.parametrize(("seed", "temp", "vbe"), [(1, -40, 0.85), (2, 27, 0.9), (3, 150, 0.6), (4, 27, 0.6)])
def test_noise_at_the_collector_equals_ngspice(seed, temp, vbe):
    card = random_card(seed, extras=True) | {"KF": 1e-11, "AF": 1.2}
    lines = ["noise", card_text(card, 1), OPTIONS, f".temp {temp}", f"vb b 0 {vbe} ac 1", "vc c 0 2", "q c b 0 0 dut"]
    lines += ["h out 0 vc 1", ".noise v(out) vb dec 1 1 1e10", ".end\n"]
    spectrum = next(vectors for vectors in simulate("\n".join(lines)) if "onoise_spectrum" in vectors)
    freq = spectrum["frequency"].real
    found = solve(circuit(card, temp), Bias(vc=np.full(len(freq), 2.0), vb=np.full(len(freq), vbe)))
    assert found.noise(freq).collector == pytest.approx(spectrum["onoise_spectrum"] ** 2, rel=1e-3, abs=0)


def test_crowding_follows_the_published_formula():
    x = np.geomspace(1e-3, 1e3, 13)
    z = (np.sqrt(1 + 144 / np.pi**2 * x) - 1) / (24 / np.pi**2 * np.sqrt(x))
    published = 10 + 3 * 90 * (np.tan(z) - z) / (z * np.tan(z) ** 2)
    assert base_resistance(100, 10, 1e-4, 1e-4 * x, 1.0) == pytest.approx(published, rel=1e-4)
