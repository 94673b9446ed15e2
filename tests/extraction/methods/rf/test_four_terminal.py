"""four-terminal against ngspice's four-port AC analysis of a BSIM3 transistor, and that model's own capacitances."""

from functools import cache

import numpy as np
import pytest

from tests.extraction.methods.rf.small_signal_bench import assert_covered
from workbench.data import Dataset, UserError
from workbench.extraction import extract
from workbench.extraction.methods.rf.four_terminal import inversion
from workbench.formats import read
from workbench.models.engines.ngspice import simulate

pytestmark = pytest.mark.usefixtures("ngspice")
PINS = "gdsb"
NAMES = [j + k for j in PINS for k in PINS]
SIGNS = 2 * np.eye(4) - 1
MODEL = """.model n nmos level=8 version=3.3.0 tox=1e-8 vth0=0.6 k1=0.5 k2=0 keta=0 u0=400 capmod=0 xpart=0
+ cgso=0 cgdo=0 cgbo=0 cgsl=0 cgdl=0 cf=0 dlc=0 cj=0 cjsw=0 cjswg=0 clc=0"""
WIDE, VNA = "dec 8 1k 20g", "lin 100 0.5g 20g"


@cache
def solve(vg=2.0, vd=2.5, rsub=0.0, length=2e-6, band=WIDE, card=None, extra=""):
    """(freq, Y, the operating point), from four copies of the device that are each driven at one terminal."""
    card = card or (
        f".subckt dut d g s b\nm1 d g s {'bi' if rsub else 'b'} n w=50u l={length}\n"
        f"{f'rb b bi {rsub}' if rsub else ''}\n{extra}\n.ends"
    )
    lines = ["four ports", MODEL, card]
    for k in PINS:
        lines.append(f"x{k} d{k} g{k} s{k} b{k} dut")
        lines += [f"v{j}{k} {j}{k} 0 dc {v} ac {int(j == k)}" for j, v in zip(PINS, (vg, vd, 0, 0), strict=True)]
    if "m1" in card:
        own = ["gm", "gmbs", "gds", *(f"c{j}{k}" for j in "gdb" for k in "gds")]
        lines.append(".save all " + " ".join(f"@m.xg.m1[{name}]" for name in own))
    runs = simulate("\n".join([*lines, ".op", f".ac {band}", ".end", ""]))
    ac, op = sorted(runs, key=lambda run: "frequency" not in run)
    y = -np.stack([ac[f"i(v{name})"] for name in NAMES], axis=1).reshape(-1, 4, 4)
    return ac["frequency"].real, y, {k.split("[")[1].split("]")[0]: v[0] for k, v in op.items() if "[" in k}


def to_s(y):
    return np.linalg.solve(np.eye(4) + 50 * y, np.eye(4) - 50 * y)


def run(freq, y, **settings):
    return extract("four-terminal", [Dataset({"freq": freq, "s": to_s(y)})], settings)


def codes(result):
    return {notice.code for notice in result.warnings}


def matrix(result):
    return np.array([result.values()[f"C{name.upper()}"] for name in NAMES]).reshape(4, 4)


def plot(result, title):
    return next(each for each in result.plots if each.title == title)


@pytest.mark.parametrize("vd", [0.4, 2.5])
def test_the_simulators_own_values(vd):
    freq, y, own = solve(vd=vd)
    result = run(freq, y)
    found = result.values()
    for j, k in ((j, k) for j in "gdb" for k in "gds"):
        expected = own[f"c{j}{k}"] * (1 if j == k else -1)
        assert found[f"C{j}{k}".upper()] == pytest.approx(expected, abs=1e-5 * found["CGG"])
    assert [found[k] for k in ("GM", "GMB", "GSD")] == pytest.approx([own[k] for k in ("gm", "gmbs", "gds")], rel=1e-5)
    assert found["CDS"] < 0
    assert max(found["SUM_RULE"], abs(found["GMX"]), found["RSUB"], result.rms) < 1e-6
    assert not result.warnings


def test_bulk_resistance_and_jangs_equations():
    freq, y, _ = solve(rsub=800, length=0.5e-6)
    bare, result = run(*solve(length=0.5e-6)[:2]).values(), run(freq, y)
    found = result.values()
    assert found["RSUB"] == pytest.approx(800, rel=1e-4)
    assert found["F_BULK"] == pytest.approx(1 / (2 * np.pi * 800 * bare["CBB"]), rel=1e-4)
    for name in ("CDS", "CDB", "CDG", "CSD"):
        assert found[f"{name}_INT"] == pytest.approx(bare[name], abs=1e-4 * bare["CGG"])
    assert found["CDB"] > 3 * bare["CDB"]
    assert found["CDB"] == pytest.approx(bare["CDB"] + 800 * bare["GMB"] * bare["CBB"], rel=1e-4, abs=0)
    for title in ("Bulk effect on C", "Bulk effect on gsd"):
        series = plot(result, title).series
        for points, line in zip(series[::3], series[1::3], strict=True):
            assert line.y[freq < 1e9] == pytest.approx(points.y[freq < 1e9], rel=0.01, abs=1e-17)
    spot = run(freq, y, f0=freq[-1]).values()
    assert spot["GMX"] == pytest.approx((y[-1, 3, 0] - y[-1, 0, 3]).real)
    assert spot["CDB"] == pytest.approx(-y[-1, 1, 3].imag / (2 * np.pi * freq[-1]), rel=1e-6, abs=0)


def test_jangs_source_drain_coupling_with_a_drain_junction():
    result = run(*solve(rsub=800, length=0.5e-6, extra="cj d bi 20f")[:2])
    points, line, _ = plot(result, "Bulk effect on gsd").series
    bare, omega = run(*solve(length=0.5e-6, extra="cj d b 20f")[:2]).values(), 2 * np.pi * points.x
    through_csb = omega**2 * 800 * bare["CSB"] * bare["CBD"] / (1 + (omega * 800 * bare["CBB"]) ** 2)
    assert line.y - through_csb == pytest.approx(points.y, rel=1e-4)  # 5.14 leaves that current out
    points, line, inner = plot(result, "Bulk effect on C").series[-3:]
    assert line.y[0] == pytest.approx(points.y[0], rel=1e-3, abs=0)
    assert points.y[0] > 1e-14 > abs(inner.y[0])


@pytest.mark.parametrize("rsub", [0, 300])
def test_subcircuit_in_ngspice(rsub):
    freq, y, _ = solve(vd=0.4, rsub=rsub)
    assert np.abs(to_s(solve(0, 0, card=run(freq, y).card)[1]) - to_s(y)).max() < 1e-6


@pytest.mark.parametrize("vd", [0.0, 0.4, 2.5, -0.2])
def test_appendix_a_matches_a_long_bsim_channel(vd):
    freq, y, _ = solve(vd=vd, length=20e-6, band="dec 4 1k 1meg")
    data = Dataset({"freq": freq, "y": y}, meta={"W": 50e-6, "L": 20e-6})
    result = extract("four-terminal", [data], {"tox": 1e-8, "ports": "gdsb"})
    ideal = [[s.y[0] for s in each.series if s.kind == "guide"] for each in result.plots[:4]]
    miss = np.abs(ideal - matrix(result)) / 3.453e-12  # W L Cox
    assert miss[:, 0].max() < 0.01
    assert miss.max() < (0.15 if vd else 0.002)  # BSIM's bulk-charge factor changes with bias; the appendix's does not


@pytest.mark.parametrize("vd", [0.05, 0.5, 1.0])
def test_appendix_a_matches_charges_summed_along_the_channel(vd):
    def charges(g, d, s, b):
        v = s + (d - s) * (np.arange(4000) + 0.5) / 4000
        bulk = -0.25 * (v - b)
        channel = -(g - v - 0.6) - bulk
        dx = channel / channel.sum()  # the current is the same everywhere
        x = np.cumsum(dx) - dx / 2
        return np.array([-(channel + bulk), channel * x, channel * (1 - x), bulk]) @ dx

    bias = np.array([2.0, vd, 0, 0])
    slopes = np.array([charges(*bias + step) - charges(*bias - step) for step in 1e-4 * np.eye(4)]).T / 2e-4
    assert inversion(1 - vd * 1.25 / 1.4, 0.25) == pytest.approx(slopes * SIGNS, abs=1e-6)


def test_overlay_below_threshold():
    columns = {f"c{k}": np.full(2, 1e-12 * v) for k, v in zip(NAMES, inversion(1, 0.2).ravel(), strict=True)}
    data = Dataset({"vg": [-2.0, 0.0], **columns}, meta={"W": 1e-5, "L": 1e-5})
    result = extract("four-terminal", [data], {"tox": 1e-8, "vt": 0.6, "vfb": -0.9375, "gamma": 0.5})
    assert result.plots[0].series[1].y / 3.453e-13 == pytest.approx([1, 0.25], rel=1e-3)


@pytest.mark.slow
def test_standard_errors_cover_the_truth():
    freq, y, _ = solve(rsub=300, length=1e-6, band=VNA, extra="cj d bi 20f")
    truth, rng = run(freq, y).values(), np.random.default_rng(1)
    noisy = (to_s(y) + 2e-4 * (rng.normal(size=y.shape) + 1j * rng.normal(size=y.shape)) for _ in range(15))
    results = [extract("four-terminal", [Dataset({"freq": freq, "s": s})]) for s in noisy]
    assert not any(result.warnings for result in results)
    least = {"C": 0.1 * truth["CGG"], "G": 0.1 * truth["GM"]}
    assert_covered(results, {k: v for k, v in truth.items() if k != "SUM_RULE" and abs(v) > least.get(k[0], 0)})
    for name in truth.keys() - {"SUM_RULE"}:
        assert all(abs(r.values()[name] - truth[name]) < 4 * r.parameters[name].stderr for r in results), name


@pytest.mark.parametrize("kind", ["S", "Y"])
def test_touchstone_in_spice_order(tmp_path, kind):
    freq, y, _ = solve(rsub=300)
    swapped = y[:, [1, 0, 2, 3]][:, :, [1, 0, 2, 3]]
    lines = ["! VAR vg=2", "! VAR vd=2.5", f"# Hz {kind} RI R 75"]
    for f, m in zip(freq, to_s(1.5 * swapped) if kind == "S" else 75 * swapped, strict=True):
        lines.append(f"{f} " + "\n".join(" ".join(f"{v.real:.9e} {v.imag:.9e}" for v in row) for row in m))
    (path := tmp_path / "fet.s4p").write_text("\n".join(lines) + "\n")
    result = extract("four-terminal", [read(path)])
    assert matrix(result) == pytest.approx(matrix(run(freq, y)), abs=1e-17)
    assert codes(result) == {"ports-found"}
    assert not extract("four-terminal", [read(path)], {"ports": "d,g,s,b"}).warnings
    assert "port-order" in codes(extract("four-terminal", [read(path)], {"ports": "gdsb"}))


@pytest.mark.parametrize(
    ("spelling", "signs", "pins"),
    [("{}{}{}", SIGNS, PINS), ("{}({},{})", 1, PINS), ("{}_{}{}", 1, "gdb"), ("{}{}{}", SIGNS, "gds")],
)
def test_tables_over_a_grid(tmp_path, spelling, signs, pins):
    names = [j + k for j in pins for k in pins]
    lines = [";".join(["vg", "vd", "freq", *(spelling.format(q, *name) for q in "gc" for name in names)])]
    for vg, vd in ((1.5, 0.4), (2.0, 0.4), (1.5, 2.5), (2.0, 2.5)):
        for f, m in zip(*solve(vg, vd)[:2], strict=True):
            cells = (m * signs).ravel()[[NAMES.index(name) for name in names]]
            lines.append(";".join(map(str, [vg, vd, f, *cells.real, *cells.imag / (2 * np.pi * f)])))
    (path := tmp_path / "fet.csv").write_text("\n".join(lines) + "\n")
    assert extract("four-terminal", [read(path)]).values()["GM"] == pytest.approx(solve()[2]["gm"])
    result = extract("four-terminal", [read(path)], {"at_vgs": 1.5, "at_vds": 0.4, "vt": 0.6})
    assert matrix(result) == pytest.approx(matrix(run(*solve(1.5, 0.4)[:2])), abs=1e-18)
    assert codes(result) == ({"bias-chosen"} if pins == PINS else {"bias-chosen", "completed"})
    assert all(each.frames.make(each.frames.count - 1).series for each in result.plots)
    assert list(plot(result, "C of the gate against bias").series[0].x) == [1.5, 2.0]


def test_capacitances_alone():
    c = 1e-13 * inversion(0.5, 0.2)
    result = extract("four-terminal", [Dataset({f"c{k}": [v] for k, v in zip(NAMES, c.ravel(), strict=True)})])
    assert matrix(result) == pytest.approx(c, abs=1e-22)
    assert result.parameters["GM"].value is result.parameters["RSUB"].value is None
    assert codes(result) == {"one-frequency", "no-conductances"}


@pytest.mark.parametrize(
    ("extra", "code"),
    [("cp g 0 30f", "sum-rule"), ("rl g s 5k", "gate-conducts"), ("cn g s -1p", "unphysical")],
)
def test_unsuitable_data_are_named(extra, code):
    assert code in codes(run(*solve(extra=extra)[:2]))


def test_a_gate_resistance_spoils_rsub_but_not_the_limits():
    card = ".subckt dut d g s b\nm1 d gi s bi n w=50u l=2u\nrg g gi 100\nrb b bi 300\n.ends"
    freq, y, own = solve(card=card)
    result = run(freq, y)
    assert "poor-fit" in codes(result)
    assert result.parameters["RSUB"].status == "undetermined"
    assert result.values()["CGG"] == pytest.approx(own["cgg"], rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"ports": "gdss"}, "letters"), ({"f_low": 1e12}, "band"), ({"at_vgs": 1}, "bias"), ({"tox": 1e-8}, "W and L")],
)
def test_bad_settings(settings, words):
    with pytest.raises(UserError, match=words):
        run(*solve()[:2], **settings)


@pytest.mark.parametrize(("s", "words"), [(np.eye(2), "four-port"), (-np.eye(4), "shorted"), (np.eye(4), "no capac")])
def test_refusals(s, words):
    with pytest.raises(UserError, match=words):
        extract("four-terminal", [Dataset({"freq": [1e9, 2e9], "s": [s + 0j, s]})])
