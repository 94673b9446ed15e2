"""Known level 1 and BSIM1 cards, found again from ngspice's sweeps; and real devices."""

import itertools

import numpy as np
import pytest

from workbench.data import Dataset
from workbench.extraction import extract
from workbench.extraction.cards.mos import recipes
from workbench.extraction.core.result import Status
from workbench.formats import read
from workbench.models.engines.ngspice import simulate
from workbench.models.spice.card import model_card

SIZES = [(20, 20), (20, 1.2), (2, 20), (2, 1.2)]
BSIM1 = {
    **{"LEVEL": 4, "TOX": 0.02, "VDD": 5, "DL": 0.25, "DW": 0.3, "MUZ": 520, "PHI": 0.7},
    **{"VFB": -0.55, "LVFB": -0.06, "WVFB": 0.1, "K1": 0.75, "LK1": -0.08, "K2": 0.04, "ETA": 0.002, "LETA": 0.015},
    **{"U0": 0.06, "LU0": 0.04, "U1": 0.2, "MUS": 540, "LMUS": 90, "X2MS": 3, "X3MS": 2, "LX3MS": 8},
    **{"N0": 1.4, "LN0": 0.1, "NB": 0.04},
}


def sweeps(text, sign, sizes=SIZES, supply=5.0, bodies=(0, -0.3, -0.6)):
    """Id-Vg at two drain voltages and Id-Vd at four gate voltages, at each body bias, for sizes in µm."""
    transfer = [(g, d, b) for b, d in itertools.product(bodies, (0.02, 1)) for g in np.linspace(0, 1, 41)]
    output = [(g, d, b) for b, g in itertools.product(bodies[:2], (0.4, 0.6, 0.8, 1)) for d in np.linspace(0, 1, 16)]
    datasets = []
    for (width, length), (swept, rows) in itertools.product(sizes, (("vg", transfer), ("vd", output))):
        volts = sign * supply * np.array(rows)
        lines = ["sweeps", text, ".options gmin=1e-18 reltol=1e-6", ".op"]
        for k, row in enumerate(volts):
            lines += [f"v{node}{k} {node}{k} 0 {v}" for node, v in zip("gdb", row, strict=True)]
            lines.append(f"m{k} d{k} g{k} 0 b{k} dut w={width}u l={length}u")
        (found,) = simulate("\n".join([*lines, ".end\n"]))
        columns = dict(zip(("vg", "vd", "vb"), volts.T, strict=True))
        order = (swept, "vd" if swept == "vg" else "vg", "vb")
        meta = {"W": 1e-6 * width, "L": 1e-6 * length, "TEMP": 27.0}
        current = [-found[f"i(vd{k})"][0] for k in range(len(rows))]
        datasets.append(Dataset(columns | {"id": current}, sweeps=order, meta=meta, name=f"{width}x{length} {swept}"))
    return datasets


def card(sign, values):
    return model_card("nmos" if sign > 0 else "pmos", values)


def worst_file(measured, modelled):
    pairs = zip(measured, modelled, strict=True)
    return max(np.linalg.norm(a["id"] - b["id"]) / np.linalg.norm(a["id"]) for a, b in pairs)


@pytest.mark.parametrize(("sign", "supply"), [(1, 5.0), (-1, 2.5)])
def test_a_level_1_card_is_found_again(sign, supply, ngspice):
    truth = {"VTO": sign * 0.13 * supply, "KP": 7e-5, "GAMMA": 0.55, "PHI": 0.8, "LAMBDA": 0.04, "LD": 1.1e-7}
    data = sweeps(card(sign, truth), sign, SIZES[:2], supply)
    result = extract("mos1", data)
    for name, value in truth.items():
        assert result.parameters[name].value == pytest.approx(value, rel=1e-3), name
        assert result.parameters[name].status == Status.OK
    assert worst_file(data, sweeps(result.card, sign, SIZES[:2], supply)) < 1e-4


def test_one_device_without_body_bias_does_not_claim_length_or_body_effect(ngspice):
    data = sweeps(card(1, {"VTO": 0.7, "KP": 5e-5, "GAMMA": 0.5, "LAMBDA": 0.02}), 1, [(10, 5)], bodies=(0,))
    result = extract("mos1", data)
    assert result.rms < 1e-4
    assert result.parameters["VTO"].value == pytest.approx(0.7, rel=1e-3)
    assert all(result.parameters[name].status != Status.OK for name in ("LD", "GAMMA", "PHI"))


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_a_bsim1_card_is_found_again_and_holds_for_another_size(sign, ngspice):
    text = card(sign, BSIM1)
    result = extract("bsim1", sweeps(text, sign), hold={"TOX": 0.02})
    sizes = [SIZES[3], (5, 2.5)]
    assert worst_file(sweeps(text, sign, sizes), sweeps(result.card, sign, sizes)) < 0.005
    for name in ("VFB", "K1", "MUZ", "U0", "DL", "DW", "N0"):
        assert result.parameters[name].value == pytest.approx(BSIM1[name], rel=0.03), name


def test_bsim1_takes_the_oxide_in_metres_or_microns(ngspice):
    data = sweeps(card(1, BSIM1), 1, SIZES[:1])
    cards = [extract("bsim1", data, {"steps": "1"}, hold={"TOX": tox}).card for tox in (0.02, 2e-8)]
    assert recipes.BSIM1.read(cards[0]) == pytest.approx(recipes.BSIM1.read(cards[1]))
    assert recipes.BSIM1.read(cards[1])["TOX"] == pytest.approx(0.02)


def test_an_imported_level_1_card_keeps_what_spice_derives(ngspice):
    text = card(-1, {"TOX": 2e-8, "U0": 210, "NSUB": 3e16, "RSH": 40})
    data = sweeps(text, -1, SIZES[1:2])
    assert extract("mos1", data, {"start": text, "steps": "none"}).rms < 1e-5
    assert recipes.MOS1.read(text)["KP"] == pytest.approx(210e-4 * 3.453e-11 / 2e-8, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "limit"), [("mos1", 0.2), ("bsim1", 0.06)])
def test_real_devices(method, limit, shared_data):
    files = sorted(shared_data.glob("ihp-sg13g2/MOS/*nmos*/*~dc_id*~300K.mdm"))
    result = extract(method, [read(file) for file in files])
    errors = [row.relative for row in result.errors if (row.region, row.target) == ("dc", "id")]
    assert len(errors) == len(files) == 50
    assert np.median(errors) < limit
