"""Small-signal circuits solved by nodal analysis, and measured through a flawed calibration.

Where a method has an element in the very place of a flaw, such as RG behind a contact resistance, no measurement
tells the two apart. The methods define such an element as the sum, and so does the truth here.
"""

import numpy as np

from tests.campaign.frame import Subject, Trial
from tests.campaign.networks import FLAWS, Analyzer, solve, spread
from workbench.data import Dataset


def drawn(rng, **ranges):
    return {name: float(spread(rng, *ends)) for name, ends in ranges.items()}


def fet_bench(rng, flaws):
    """The bench, its jω, and a factor for capacitances that suits the device to the band."""
    bench = Analyzer(rng, flaws, spread(rng, 12e9, 50e9))
    return bench, 2j * np.pi * bench.freq, (20e9 / bench.top) ** 0.7


def sized(values, factor):
    return {name: value * factor if name[0] == "C" or name == "TAU" else value for name, value in values.items()}


def quasistatic(rng, flaws):
    bench, s, factor = fet_bench(rng, flaws)
    v = drawn(rng, RG=(6, 40), CGS=(70e-15, 300e-15), CGD=(20e-15, 70e-15), CDS=(12e-15, 40e-15), GM=(8e-3, 50e-3))
    v |= drawn(rng, GDS=(2e-4, 2e-3), CJD=(50e-15, 150e-15), RSUBD=(100, 400))
    v = sized(v | {"CDG": v["CGD"] * rng.uniform(1.3, 2.2)}, factor)
    branches = [("g", "i", 1 / v["RG"]), ("i", "0", s * v["CGS"]), ("d", "0", v["GDS"] + s * v["CDS"])]
    branches += [("d", "b", s * v["CJD"]), ("b", "0", 1 / v["RSUBD"])]
    sources = [("i", "0", "i", "d", s * v["CGD"]), ("d", "0", "d", "i", s * v["CDG"]), ("d", "0", "i", "0", v["GM"])]
    return Trial([bench.measure([solve("gd", branches, sources)], vg=[1.0], vd=[1.5])], v, bench.settings)


def nqs(rng, flaws):
    bench, s, factor = fet_bench(rng, flaws)
    v = drawn(rng, CGS=(80e-15, 300e-15), RGS=(5, 30), CGD=(25e-15, 80e-15), RGD=(10, 50), GM=(10e-3, 50e-3))
    v |= drawn(rng, TAU=(0.5e-12, 4e-12), RSD=(300, 3000), CJ=(60e-15, 200e-15), CB=(15e-15, 60e-15), RB=(80, 400))
    v = sized(v, factor)
    branches = [("g", "a", 1 / v["RGS"]), ("a", "0", s * v["CGS"]), ("g", "c", 1 / v["RGD"]), ("c", "d", s * v["CGD"])]
    branches += [("d", "0", 1 / v["RSD"]), ("d", "b", s * v["CJ"]), ("b", "0", 1 / v["RB"] + s * v["CB"])]
    y = solve("gd", branches, [("d", "0", "a", "0", v["GM"] * np.exp(-s * v["TAU"]))])
    v["FT"] = v["GM"] / (2 * np.pi * (v["CGS"] + v["CGD"]))
    return Trial([bench.measure([y], vg=[1.0], vd=[1.5])], v, bench.settings)


def with_leads(values, bench):
    """With what the bench adds in series with each terminal."""
    added = {}
    for letter, m in (("R", bench.resistance), ("L", bench.inductance)):
        added |= {f"{letter}G": m[0, 0] - m[0, 1], f"{letter}D": m[1, 1] - m[0, 1], f"{letter}S": m[0, 1]}
    return {name: value + added.get(name, 0.0) for name, value in values.items()}


def ldmos(rng, flaws):
    bench = Analyzer(rng, flaws, spread(rng, 10e9, 26e9))
    v = drawn(rng, RG=(2, 10), RS=(1, 3), RD=(3, 20), CGS=(0.4e-12, 1.5e-12), RI=(2, 6), CGD=(30e-15, 100e-15))
    v |= drawn(rng, CDS=(0.1e-12, 0.5e-12), GM=(0.02, 0.1), TAU=(1e-12, 5e-12), RDS=(300, 3000))
    s = 2j * np.pi * bench.freq

    def admittance(e):
        branches = [("g", "1", 1 / e["RG"]), ("d", "2", 1 / e["RD"]), ("3", "0", 1 / e["RS"]), ("4", "3", 1 / e["RI"])]
        branches += [("1", "4", s * e["CGS"]), ("1", "2", s * e["CGD"]), ("2", "3", s * e["CDS"] + 1 / e["RDS"])]
        return solve("gd", branches, [("2", "3", "1", "4", e["GM"] * np.exp(-s * e["TAU"]))])

    off = v | {"GM": 0, "RI": 1e-4, "RDS": 1e12, "CDS": 2 * v["CDS"], "CGD": 3 * v["CGD"], "RD": 0.6 * v["RD"]}
    data = bench.measure([admittance(v), admittance(off)], vg=[5.0, 0.0], vd=[20.0, 0.0])
    return Trial([data], with_leads(v, bench), bench.settings)


def terminals(rng, s):
    v = drawn(rng, RG=(2, 10), RS=(1, 5), RD=(2, 8), LG=(20e-12, 60e-12), LS=(5e-12, 20e-12), LD=(20e-12, 60e-12))
    return v, [(pin, f"{k}i", 1 / (v[f"R{k}"] + s * v[f"L{k}"])) for pin, k in zip("g0d", "GSD", strict=True)]


def series(rng, flaws, sections=24):
    bench, s, factor = fet_bench(rng, flaws)
    truth, leads = terminals(rng, s)
    e = sized(drawn(rng, K=(8, 30), C=(100e-15, 400e-15), COV=(10e-15, 40e-15), CJ=(30e-15, 100e-15)), factor)
    vg, theta = np.linspace(0.8, 1.8, rng.integers(4, 7)), rng.choice([0, 0.1, 0.3])
    nodes, sweeps = ["Si", *(f"n{k}" for k in range(1, sections)), "Di"], []
    around = [("Gi", "Si", s * e["COV"]), ("Gi", "Di", s * e["COV"]), ("Di", "Si", s * e["CJ"])]
    around += [("Gi", node, s * e["C"] / sections / (1 if node[0] == "n" else 2)) for node in nodes]
    for over in vg - 0.45:
        g = sections * over / (e["K"] * (1 + theta * over))
        sweeps.append(solve("gd", [*leads, *around, *((nodes[k], nodes[k + 1], g) for k in range(sections))]))
    return Trial([bench.measure(sweeps, vg=vg, vd=0 * vg)], with_leads(truth, bench), bench.settings)


def cold(rng, flaws):
    bench, s, factor = fet_bench(rng, flaws)
    truth, leads = terminals(rng, s)
    c = sized(drawn(rng, CGS=(80e-15, 300e-15), CGD=(40e-15, 120e-15), CDS=(60e-15, 200e-15)), factor)
    y = solve("gd", [*leads, *((f"{name[1]}i", f"{name[2]}i", s * value) for name, value in c.items())])
    return Trial([bench.measure([y], vg=[0.0], vd=[0.0])], with_leads(truth | c, bench), bench.settings)


def ft_fmax(rng, flaws):
    """A transistor whose gm peaks within the sweep. The truth is f × gain of the bare device, low in the band."""
    bench, _, factor = fet_bench(rng, flaws)
    v = drawn(rng, RG=(6, 30), CGS=(90e-15, 400e-15), CGD=(15e-15, 50e-15), CDS=(20e-15, 60e-15), GDS=(5e-4, 3e-3))
    v, vg = sized(v, factor), np.linspace(0.5, 1.5, 11)
    top = 2 * np.pi * (v["CGS"] + v["CGD"]) * bench.top * spread(rng, 1.5, 5)
    gm = top * np.exp(-(((vg - rng.uniform(0.9, 1.1)) / 0.45) ** 2))

    def admittance(g, freq):
        s = 2j * np.pi * freq
        branches = [("g", "i", 1 / v["RG"]), ("i", "0", s * v["CGS"]), ("i", "d", s * v["CGD"])]
        return solve("gd", [*branches, ("d", "0", v["GDS"] + s * v["CDS"])], [("d", "0", "i", "0", g)])

    low = bench.top / 10
    (z,) = np.linalg.inv(admittance(gm.max(), np.array([low])))
    truth = {"FT_PEAK": low * abs(z[1, 0] / z[1, 1]), "V_AT_FT": vg[gm.argmax()]}
    truth["FMAX_PEAK"] = low * abs(z[1, 0] - z[0, 1]) / np.sqrt(4 * np.linalg.det(z.real))
    data = bench.measure([admittance(g, bench.freq) for g in gm], vg=vg, vd=0 * vg + 1.2, id=np.cumsum(gm) / 10)
    return Trial([data], truth, bench.settings)


def four_terminal(rng, flaws):
    """Charges that conserve their sum, behind a bulk resistance. The truth is Y at 1 MHz."""
    bench = Analyzer(rng, flaws, spread(rng, 8e9, 26e9), ports=4)
    v = drawn(rng, gs=(80e-15, 300e-15), gd=(20e-15, 60e-15), gb=(10e-15, 30e-15), db=(30e-15, 90e-15))
    v |= drawn(rng, sb=(40e-15, 120e-15), gm=(5e-3, 25e-3), gds=(3e-4, 2e-3), rsub=(40, 300), body=(0.1, 0.3))

    def admittance(freq):
        s = 2j * np.pi * freq
        branches = [(a, b.replace("b", "i"), s * v[a + b]) for a, b in ("gs", "gd", "gb", "db", "sb")]
        gain = v["gm"] - s * 0.3 * v["gs"]
        sources = [("d", "s", "g", "s", gain), ("d", "s", "i", "s", v["body"] * gain)]
        return solve("gdsb", [*branches, ("d", "s", v["gds"]), ("i", "b", 1 / v["rsub"])], sources)

    (y,) = admittance(np.array([1e6])) * (2 * np.eye(4) - 1)
    pairs = {a + b: (j, k) for j, a in enumerate("GDSB") for k, b in enumerate("GDSB")}
    truth = {f"C{name}": y[at].imag / (2e6 * np.pi) for name, at in pairs.items()}
    truth |= {"GM": v["gm"], "GMB": v["gm"] * v["body"], "GDD": v["gds"], "RSUB": v["rsub"]}
    settings = {key: value for key, value in bench.settings.items() if key != "bare"}
    return Trial([bench.measure([admittance(bench.freq)], vg=[1.0], vd=[1.5])], truth, settings)


def diode(rng, flaws):
    """On a bridge, whose noise, ripple and drift are shares of the reading."""
    v = drawn(rng, GD=(5e-4, 1e-2), CT=(1e-11, 1e-10), GS=(0.02, 0.2), RF=(30, 1000))
    v |= {"CS": v["CT"] / spread(rng, 10, 100), "LF": v["RF"] * spread(rng, 1e-7, 3e-6)}
    low, high = v["RF"] / v["LF"] / spread(rng, 100, 1000), v["GS"] / v["CS"] / spread(rng, 1, 8)
    freq = np.geomspace(low, high, rng.integers(40, 100))
    s, x = 2j * np.pi * freq, np.linspace(0, 1, len(freq))
    branches = [("a", "m", v["GD"] + s * v["CT"]), ("m", "0", v["GS"] + s * v["CS"])]
    y = solve("a", [*branches, ("a", "f", 1 / v["RF"]), ("f", "0", 1 / (s * v["LF"]))])[:, 0, 0]
    z = ("contact" in flaws) * spread(rng, 0.01, 0.1) / v["GS"]
    z = z + ("leads" in flaws) * s * spread(rng, 0.02, 0.5) / abs(s[-1] * y[-1])
    stray = ("pads" in flaws) * spread(rng, 0.02, 0.2) * rng.choice([-1, 1]) * v["CS"]
    y = 1 / (1 / y + z) + s * stray
    v["CS"] += stray
    y *= 1 + ("drift" in flaws) * spread(rng, 3e-3, 2e-2) * rng.choice([-1, 1]) * x
    y *= np.exp(("delay" in flaws) * -1j * spread(rng, 0.01, 0.1) * freq / high)
    y *= 1 + ("ripple" in flaws) * spread(rng, 2e-3, 1e-2) * np.exp(2j * np.pi * (spread(rng, 2, 8) * x + rng.random()))
    y *= 1 + spread(rng, 2e-4, 1e-3) * (5 if "noise" in flaws else 1) * (rng.standard_normal((len(y), 2)) @ [1, 1j])
    for at in rng.choice(len(y), 2) if "spikes" in flaws else ():
        y[at] *= 1 + spread(rng, 0.05, 0.8) * np.exp(2j * np.pi * rng.random())
    data = Dataset({"v": 0 * x + 0.8, "freq": freq, "c": y.imag / s.imag, "g": y.real}, sweeps=("freq",))
    return Trial([data], v, {"fmax": high / spread(rng, 2, 6)} if "narrow" in flaws else {})


SUBJECTS = (
    Subject("mosfet-quasistatic", FLAWS, quasistatic),
    Subject("mosfet-nqs", FLAWS, nqs),
    Subject("ldmos-small-signal", FLAWS, ldmos),
    Subject("series-parasitics", FLAWS, series, runs=60),
    Subject("cold-fet", FLAWS, cold),
    Subject("ft-fmax", FLAWS, ft_fmax),
    Subject("four-terminal", FLAWS, four_terminal),
    Subject("diode-admittance", tuple(flaw for flaw in FLAWS if flaw != "overdone"), diode),
)
