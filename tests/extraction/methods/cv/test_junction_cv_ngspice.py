"""junction-cv against ngspice's diode: curves that ngspice made go in, and the card goes back into ngspice."""

import numpy as np
import pytest

from workbench.data import Dataset
from workbench.extraction import extract
from workbench.models.builtin.junction import capacitance
from workbench.models.engines.ngspice import simulate

pytestmark = pytest.mark.usefixtures("ngspice")

BIAS = np.linspace(-5, 0.3, 54)
PARTS = {"CJ": 1.1e-3, "VJ": 0.82, "M": 0.42, "CJSW": 2.4e-10, "PHP": 0.65, "MJSW": 0.25}
PARTS_CARD = ".model dut d cjo={CJ} vj={VJ} m={M} cjsw={CJSW} php={PHP} mjsw={MJSW}\n".format(**PARTS)
SQUARE, FINGERS = {"AREA": 4e-8, "PERIM": 8e-4}, {"AREA": 1e-8, "PERIM": 4e-2}


def spice_cv(card, v=BIAS, size=None, temp=27):
    """One copy of `dut` per bias, all in one AC analysis."""
    kind = "x" if ".subckt" in card else "d"
    options = f" area={size['AREA']} pj={size['PERIM']}" if size else ""
    copies = "".join(f"v{k} a{k} 0 dc {bias:.9f} ac 1\n{kind}{k} a{k} 0 dut{options}\n" for k, bias in enumerate(v))
    (ac,) = simulate(f"C-V\n{card}{copies}.temp {temp}\n.ac lin 1 1meg 1meg\n.end\n")
    return np.array([-ac[f"i(v{k})"][0].imag for k in range(len(v))]) / (2e6 * np.pi)


def measured(c, noise=0.0, seed=0, sign=1, **meta):
    scatter = 1 + noise * np.random.default_rng(seed).standard_normal(len(c))
    return Dataset({"v": sign * BIAS, "c": c * scatter}, meta=meta)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("seed", range(4))
def test_random_diodes_come_back_with_either_wiring(seed, sign):
    rng = np.random.default_rng(seed)
    true = {"CJ0": 10 ** rng.uniform(-14, -9), "VJ": rng.uniform(0.6, 1.0), "M": rng.uniform(0.25, 0.5)}
    true["CPAR"] = rng.uniform(0.1, 0.4) * true["CJ0"]
    c = spice_cv(".model dut d cjo={CJ0} vj={VJ} m={M}\n".format(**true)) + true["CPAR"]

    exact = extract("junction-cv", [measured(c, sign=sign)])
    assert exact.values() == pytest.approx(true, rel=1e-4, abs=0)
    assert [w.code for w in exact.warnings] == (["sign-reversed"] if sign < 0 else [])

    noisy = extract("junction-cv", [measured(c, 1e-3, seed, sign)])
    for name, p in noisy.parameters.items():
        assert abs(p.value - true[name]) < 3 * p.stderr, name
    held = extract("junction-cv", [measured(c, 1e-3, seed, sign)], hold={"CPAR": true["CPAR"]})
    assert held.values() == pytest.approx(true, rel=0.02, abs=0)


def test_the_regression_alone_finds_the_device_of_the_paper():
    true = {"CJ0": 20.3e-15, "VJ": 0.78, "M": 0.15, "CPAR": 5.39e-15}
    c = spice_cv(".model dut d cjo={CJ0} vj={VJ} m={M}\n".format(**true)) + true["CPAR"]
    assert extract("junction-cv", [measured(c)], quick=True).values() == pytest.approx(true, rel=0.01, abs=0)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("cpar", [0.0, 2e-12])
def test_two_structures_give_area_and_perimeter(cpar, sign):
    curves = [(spice_cv(PARTS_CARD, size=size) + cpar, size) for size in (SQUARE, FINGERS)]
    exact = extract("junction-cv", [measured(c, sign=sign, **size) for c, size in curves]).values()
    assert exact.pop("CPAR") == pytest.approx(cpar, abs=1e-15)
    assert exact == pytest.approx(PARTS, rel=1e-3, abs=0)

    data = [measured(c, 1e-3, seed, sign, **size) for seed, (c, size) in enumerate(curves)]
    noisy = extract("junction-cv", data, hold={"CPAR": cpar})
    assert {name: noisy.values()[name] for name in PARTS} == pytest.approx(PARTS, rel=0.04, abs=0)
    assert {noisy.parameters[name].status for name in PARTS} == {"ok"}


@pytest.mark.parametrize("temp", [27, 125])
@pytest.mark.parametrize("cpar", [0.0, 2e-12])
@pytest.mark.parametrize("sizes", [[{}], [SQUARE, FINGERS]], ids=["whole", "parts"])
@pytest.mark.parametrize("vmax", [0.0, 0.55])
def test_the_card_gives_our_curve_in_ngspice(vmax, sizes, cpar, temp):
    v = np.linspace(-5, 0.55, 38)
    true = {**(PARTS if sizes[0] else {"CJ0": 8e-12, "VJ": 0.7, "M": 0.4}), "CPAR": cpar}
    data = [
        Dataset({"v": v, "c": capacitance(v, true, *size.values(), fc=0.95)}, meta={**size, "TEMP": temp})
        for size in sizes
    ]
    result = extract("junction-cv", data, {"vmax": vmax}, hold={"CPAR": cpar})
    assert (".subckt dut" in result.card) == bool(cpar)
    drawn = [series for series in result.plots[0].series if series.kind == "model"]
    for size, one, model in zip(sizes, data, drawn, strict=True):
        inside = v <= vmax
        assert spice_cv(result.card, v[inside], size, temp) == pytest.approx(one["c"][inside], rel=1e-4, abs=0)
        assert spice_cv(result.card, model.x[::-9], size, temp) == pytest.approx(model.y[::-9], rel=1e-4, abs=0)
