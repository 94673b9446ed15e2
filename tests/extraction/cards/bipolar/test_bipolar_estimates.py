"""The bipolar strategies' direct estimates, on known cards swept by ngspice."""

import functools

import numpy as np
import pytest

from workbench.extraction.cards.bipolar import estimates
from workbench.extraction.cards.strategy.points import Points
from workbench.models.engines.ngspice import simulate

pytestmark = pytest.mark.usefixtures("ngspice")

TRUE = {
    **{"IS": 3e-17, "NF": 1.02, "BF": 150, "ISE": 1e-15, "NE": 1.8, "IKF": 0.02, "VAF": 60, "VAR": 6},
    **{"NR": 1.03, "BR": 3, "ISC": 4e-15, "NC": 1.6, "IKR": 0.005, "RB": 40, "RE": 2, "RC": 10},
    **{"CJE": 4e-14, "VJE": 0.9, "MJE": 0.4, "CJC": 2e-14, "VJC": 0.6, "MJC": 0.3},
    **{"TF": 1e-11, "XTF": 8, "ITF": 0.03, "VTF": 3, "EG": 1.15, "XTI": 3.5, "XTB": 1.2},
}
CARD = " ".join(f"{name}={value}" for name, value in TRUE.items())
VBIC = "level=4 is=3e-17 ibei=2e-19 ibci=1e-18 rcx=10 rci=1 rbx=20 rbi=20 re=2 rs=1 rbp=1 vef=60"
OPTIONS = "reltol=1e-7 abstol=1e-16 vntol=1e-9 gmin=1e-18"
SETUPS = {
    "gummel": ("vb b 0 0\nvc c b 0\nve e 0 0", "vb 0.3 1.05 0.01", 76),
    "output": ("vb b 0 0\nvc c 0 0\nve e 0 0", "vc 0 5 0.05 vb 0.65 0.91 0.05", 101),
    "forced": ("ib 0 b 0\nvc c 0 0\nve e 0 0", "vc 0 5 0.05 ib 2e-5 8.1e-5 2e-5", 101),
    "reverse": ("vb b 0 0\nvc c 0 0\nve e 0 0", "vc -0.3 -1.05 -0.01", 76),
    "reverse output": ("vb b 0 0\nvc c 0 0\nve e 0 0", "ve 0 3 0.1 vb 0.6 0.71 0.05", 31),
}
NAMES = "avalanche early forward_gummel high_injection resistances reverse_gummel self_heating temperature transit"
ALL = [getattr(estimates, name) for name in NAMES.split()]


@functools.cache
def sweep(setup, card=CARD, temp=27):
    sources, analysis, length = SETUPS[setup]
    nodes = "0 dt" if "rth" in card else ""
    (run,) = simulate(
        f"bjt\n{sources}\nvib b b1 0\nvic c c1 0\nq1 c1 b1 e {nodes} dut\n.model dut npn {card}\n"
        f".options temp={temp} {OPTIONS}\n.dc {analysis}\n.end\n"
    )
    vb, vc, ve = (run[f"v({t})"].round(9) for t in "bce")
    columns = {"vbe": vb - ve, "vce": vc - ve, "vbc": vb - vc, "ib": run["i(vib)"], "ic": run["i(vic)"]}
    columns |= {"ib_forced": columns["ib"], "vb": vb} if setup == "forced" else {}
    return columns | {"curve": np.arange(len(vb)) // length, "temp": np.full(len(vb), temp)}


def table(*files, noise=0.0):
    files = [
        each | {"file": np.full(len(each["curve"]), k), "curve": each["curve"] + 100 * k}
        for k, each in enumerate(files)
    ]
    names, rng = sorted({name for each in files for name in each}), np.random.default_rng(1)
    columns = {n: np.concatenate([f.get(n, np.full(len(f["curve"]), np.nan)) for f in files]) for n in names}
    for name in ("ib", "ic") if noise else ():
        columns[name] = columns[name] * rng.normal(1, 1e-3, len(columns[name])) + rng.normal(
            0, noise, len(columns[name])
        )
    return Points(columns, (), ("dut",), facts={"tnom": 27})


def assert_near(found, **tolerances):
    assert {name: found.get(name) for name in tolerances} == {
        name: pytest.approx(TRUE[name], rel=tolerance, abs=0) for name, tolerance in tolerances.items()
    }


@pytest.mark.parametrize("noise", [0.0, 1e-12])
def test_the_dc_estimates_in_turn(noise):
    points = table(*map(sweep, SETUPS), noise=noise)
    card = {}
    for name in ("early", "forward_gummel", "reverse_gummel", "resistances", "high_injection"):
        card |= getattr(estimates, name)(points, card)
    assert_near(card, VAF=0.05, VAR=0.05, IS=0.1, NF=0.005, NR=0.005, BF=0.1, BR=0.15, NE=0.1, NC=0.1)
    assert_near(card, RE=0.3, RB=0.5, RC=0.3, IKF=0.3, IKR=0.5)
    assert estimates.self_heating(points, card) == estimates.avalanche(points, card) == {}


def test_output_curves_stand_in_for_a_gummel_plot():
    found = estimates.forward_gummel(table(sweep("output")), TRUE)
    assert_near(found, NF=0.03, BF=0.25)


def test_temperature():
    points = table(*(sweep("gummel", temp=temp) for temp in (-20, 27, 75, 125)))
    assert_near(estimates.temperature(points, TRUE), EG=0.02, XTI=0.2, XTB=0.15)
    assert_near(estimates.forward_gummel(points, TRUE), IS=0.05)


@pytest.mark.parametrize("setup", ["output", "forced"])
def test_self_heating(setup):
    points = table(sweep("gummel", VBIC), sweep(setup, f"{VBIC} rth=400 selft=1"))
    assert estimates.self_heating(points) == {"RTH": pytest.approx(400, rel=0.25)}


def test_avalanche():
    found = estimates.avalanche(table(sweep("output", f"{VBIC} avc1=0.5 avc2=18")))
    assert found == pytest.approx({"AVC1": 0.5, "AVC2": 18}, rel=0.1)


def small_signal(vbe, vbc):
    """Y11, Y21 and Y12 over ω, and Ic, with a pair of transistors for each bias."""
    lines = "".join(
        f"vb{k}{p} b{k}{p} 0 {b} ac {int(p == 'x')}\nvc{k}{p} c{k}{p} 0 {b - c} ac {int(p == 'y')}\n"
        f"q{k}{p} c{k}{p} b{k}{p} 0 dut\n"
        for k, (b, c) in enumerate(zip(vbe, vbc, strict=True))
        for p in "xy"
    )
    runs = simulate(f"bjt\n{lines}.model dut npn {CARD}\n.options {OPTIONS}\n.op\n.ac lin 1 1e8 1e8\n.end\n")
    ac, op = sorted(runs, key=lambda run: "frequency" not in run)
    read = [(ac, "vb{}x"), (ac, "vc{}x"), (ac, "vb{}y"), (op, "vc{}x")]
    y11, y21, y12, ic = (-np.array([run[f"i({name.format(k)})"][0] for k in range(len(vbe))]) for run, name in read)
    omega = 2e8 * np.pi
    columns = {"vbe": vbe, "vbc": vbc, "vce": vbe - vbc, "temp": np.full(len(vbe), 27), "curve": np.zeros(len(vbe))}
    return columns, y11 / omega, y21 / omega, y12 / omega, ic


def test_junctions_with_a_constant_capacitance_beside_them():
    v = np.linspace(-3, 0.3, 20)
    columns, y11, _, y12, _ = small_signal(v, v)
    points = table(columns | {"cbe": (y11 + y12).imag + 1e-14, "cbc": -y12.imag})
    emitter, collector = estimates.junction(points, "cbe"), estimates.junction(points, "cbc")
    assert emitter == pytest.approx({"C0": 4e-14, "P": 0.9, "M": 0.4, "CPAR": 1e-14}, rel=0.03, abs=0)
    assert [collector[name] for name in ("C0", "P", "M")] == pytest.approx([2e-14, 0.6, 0.3], rel=0.03, abs=0)
    assert estimates.junction(points, "ccs") == {}


def test_transit_time():
    files = []
    for vbc in (-0.5, -2.0):
        columns, y11, y21, _, ic = small_signal(np.linspace(0.7, 0.98, 20), np.full(20, vbc))
        files.append(columns | {"ic": ic, "transit": (y11 / y21).imag / (2e8 * np.pi)})
    found = estimates.transit(table(*files), TRUE)
    assert_near(found, TF=0.2)
    assert_near(found, XTF=0.5, ITF=0.25, VTF=0.25)


@pytest.mark.parametrize("setup", SETUPS)
def test_any_part_of_the_data_gives_finite_values_or_none(setup):
    whole = table(sweep(setup), noise=1e-10)
    without = Points({k: v for k, v in whole.columns.items() if k not in ("ib", "vb")}, (), ())
    for points in (whole, without, *(whole.select(np.arange(0, len(whole), n)) for n in (17, 1000))):
        assert all(np.isfinite(list(estimate(points).values())).all() for estimate in ALL)
    assert not any(estimate(whole.select(np.arange(0))) for estimate in ALL)
