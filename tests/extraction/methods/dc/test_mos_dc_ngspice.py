"""mos-dc on curves from ngspice, with and without noise."""

import functools

import numpy as np
import pytest

from workbench.data import Dataset
from workbench.extraction import extract
from workbench.models.engines.ngspice import simulate

pytestmark = pytest.mark.usefixtures("ngspice")

LEVEL1 = "level=1 vto={vto} kp=100u gamma=0.45 phi=0.7"
BSIM3 = "level=8 version=3.3.0 tox=4n vth0={vto} k1=0.5 k2=0 nfactor=1.2 dsub=0 eta0=0.03 etab=0"
BSIM4 = "level=14 toxe=4n toxp=4n toxm=4n vth0={vto} k1=0.5 k2=0 dsub=0.03 eta0=0.03 etab=0"


@functools.cache
def curves(model, sign=1, step=0.02, bodies=(0, -0.6, -1.2)):
    rows = []
    for body in bodies:
        (run,) = simulate(
            f"curves\n.model dut {'n' if sign > 0 else 'p'}mos {model.format(vto=0.55 * sign)}\n"
            f"m1 d g 0 b dut w=10u l=1u\nvd d 0 0\nvg g 0 0\nvb b 0 {sign * body}\n"
            f".options gmin=1e-18 abstol=1e-18 reltol=1e-7\n"
            f".dc vg {-0.2 * sign} {1.8001 * sign} {step * sign} vd {0.05 * sign} {1.8001 * sign} {1.75 * sign}\n.end\n"
        )
        rows.append([run["v(g)"], run["v(d)"], run["v(b)"], -run["i(vd)"]])
    return Dataset(dict(zip(("vg", "vd", "vb", "id"), np.hstack(rows), strict=True)), meta={"W": 1e-5, "L": 1e-6})


def noisy(data, seed, floor, ripple=0.0):
    draw = np.random.default_rng(seed).standard_normal((2, len(data)))
    return data.with_columns({"id": data["id"] * (1 + ripple * draw[0]) + floor * draw[1]})


@pytest.mark.parametrize("sign", [1, -1])
def test_level_1_gives_its_card_back(sign):
    result = extract("mos-dc", [curves(LEVEL1, sign)])
    values = result.values()
    assert values["VTH"] == pytest.approx(0.55 * sign, abs=1e-4)
    assert values[f"VTH_VB{-1.2 * sign:g}"] == pytest.approx(sign * (0.55 + 0.45 * (1.9**0.5 - 0.7**0.5)), abs=1e-4)
    expected = {"GAMMA": 0.45, "GM_MAX": 5e-5, "ION": 0.5e-3 * 1.25**2, "RON": 1 / (1e-3 * 1.225)}
    assert {name: values[name] for name in expected} == pytest.approx(expected, rel=1e-3)
    assert {result.parameters[name].status for name in ("VTH", *expected)} == {"ok"}
    assert result.parameters["SS"].status == "undetermined"  # level 1 has no weak inversion


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("model", [BSIM3, BSIM4], ids=["bsim3", "bsim4"])
def test_bsim_agrees_with_a_one_millivolt_sweep(model, sign):
    dense = curves(model, sign, 0.001, (0,))
    vg, (low, high) = sign * dense["vg"][: len(dense) // 2], sign * dense["id"].reshape(2, -1)
    gm, weak = np.gradient(low, vg), (low > 1e-13) & (low < 1e-7)
    peak = gm.argmax()
    result = extract("mos-dc", [curves(model, sign)])
    values = result.values()
    assert {p.status for p in list(result.parameters.values())[:8]} == {"ok"}
    assert sign * values["VTH"] == pytest.approx(vg[peak] - low[peak] / gm[peak] - 0.025, abs=1e-3)
    assert values["GM_MAX"] == pytest.approx(gm[peak], rel=0.005)
    assert values["SS"] == pytest.approx(1 / np.gradient(np.log10(low[weak]), vg[weak]).max(), rel=0.01)
    assert values["IOFF"] == pytest.approx(high[200], rel=0.01)
    assert values["GAMMA"] == pytest.approx(0.5, rel=0.1)
    by_current = extract("mos-dc", [curves(model, sign)], {"threshold": "constant-current", "current": "10n"}).values()
    at_low, at_high = (np.interp(1e-7, current, vg) for current in (low, high))
    assert sign * by_current["VTH"] == pytest.approx(at_low, abs=1e-3)
    assert by_current["DIBL"] == pytest.approx((at_low - at_high) / 1.75, abs=1e-3)
    assert values["DIBL"] == pytest.approx(by_current["DIBL"], abs=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "step", "floor", "ripple"),
    [
        (LEVEL1, 0.02, 2e-8, 0),
        (LEVEL1, 0.02, 1e-12, 2e-3),
        (BSIM3, 0.05, 1e-10, 1e-4),
        (BSIM3, 0.05, 2e-8, 0),
        (BSIM3, 0.05, 3e-7, 0),
        (BSIM3, 0.02, 1e-9, 1e-2),
        (BSIM3, 0.002, 1e-9, 5e-3),
    ],
    ids=lambda value: str(value)[:7],
)
def test_errors_are_honest_in_noise(model, step, floor, ripple):
    clean = curves(model, 1, step, (0,))
    truth = extract("mos-dc", [clean]).values()
    results = [extract("mos-dc", [noisy(clean, seed, floor, ripple)]).parameters for seed in range(25)]
    for name in ("VTH", "GM_MAX", "SS", "DIBL", "ION", "RON"):
        trusted = [r[name] for r in results if r[name].status == "ok"]
        if name in ("VTH", "ION") and floor < 1e-7:
            assert len(trusted) >= 23, name
        if trusted and name in truth:
            pull = np.sqrt(np.mean([((p.value - truth[name]) / p.stderr) ** 2 for p in trusted]))
            assert pull < 2, name
    if floor > 1e-11:
        assert {r["IOFF"].status for r in results} == {"undetermined"}
    if floor > 1e-8:
        assert {r["SS"].status for r in results} == {"undetermined"}
