"""Diodes, MOSFETs and bipolar transistors at DC. ngspice solves each device, with its leads, and a `Meter` reads it."""

import itertools

import numpy as np

from tests.campaign.flaws import clipped, noisy, range_stepped, spiked
from tests.campaign.frame import Subject, Trial
from workbench.data import Dataset
from workbench.models.engines.ngspice import SimulationFailed, simulate

READING = ("noise", "floor", "offset", "outliers", "compliance", "range-step", "drift", "leakage", "leads")
OPTIONS = ".options reltol=1e-6 abstol=1e-17 vntol=1e-9 gmin=1e-18"


def between(rng, low, high):
    """Evenly spread over the decades."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def words(values):
    return " ".join(f"{name}={value:.8g}" for name, value in values.items())


def thermal(temp):
    return 8.617333e-5 * (temp + 273.15)


class Meter:
    """One source meter. Every size is drawn whether or not its flaw is present, so a seed always gives one device."""

    def __init__(self, rng, flaws):
        def drawn(flaw, size, otherwise=0.0):
            return size if flaw in flaws else otherwise

        def signed(low, high):
            return rng.choice([-1, 1]) * between(rng, low, high)

        self.flaws = flaws
        self.relative = drawn("noise", between(rng, 3e-3, 2e-2), between(rng, 5e-5, 2e-3))
        self.floor = drawn("floor", between(rng, 5e-12, 1e-9), between(rng, 1e-14, 3e-13))
        self.offset = drawn("offset", signed(2e-12, 1e-9))
        self.leak = drawn("leakage", between(rng, 1e-11, 1e-7))
        self.drift = drawn("drift", signed(0.01, 0.06))
        self.gain = 1 + drawn("range-step", signed(0.01, 0.12))
        self.range = int(rng.integers(0, 4))
        self.limit = drawn("compliance", rng.uniform(0.15, 0.8))
        self.rng = np.random.default_rng(rng.integers(2**32))

    def read(self, current, voltage, limited=True):
        """The readings of one file, in the order of measurement. `voltage` drives the leakage."""
        current = (current + self.leak * voltage) * (1 + self.drift * np.linspace(0, 1, len(current)))
        top = np.abs(current).max()
        current = range_stepped(current, 10.0 ** (np.floor(np.log10(top)) - self.range), self.gain)
        relative = self.relative
        if self.limit and limited:
            if self.rng.random() < 0.5:  # a limit that is read back more quietly than a measured current
                current, relative = noisy(self.rng, current, relative), 2e-5
            current = clipped(current, self.limit * top)
        current = noisy(self.rng, current + self.offset, relative, self.floor)
        return spiked(self.rng, current, int(self.rng.integers(1, 4))) if "outliers" in self.flaws else current


def spoiled_curve(rng, flaws, current, voltage, curve):
    """With one curve of a family measured through a leak, or with a probe lifted."""
    leaky, lost = (curve == rng.choice(np.unique(curve)) for _ in range(2))
    share = between(rng, 0.03, 1.0)
    if "leaky-curve" in flaws:
        current = current + leaky * share * np.abs(current[leaky]).max() * voltage / np.abs(voltage[leaky]).max()
    return np.where(lost, 0.0, current) if "lost-curve" in flaws else current


def diode(rng, flaws):
    temp, sign = rng.choice([27.0, 27.0, 25.0, -20.0, 85.0]), rng.choice([1, 1, -1])
    true = {"IS": between(rng, 1e-17, 1e-10), "N": rng.choice([1.0, rng.uniform(1, 1.15), rng.uniform(1.1, 1.7)])}
    true["RS"] = between(rng, 1, 200)
    slope = true["N"] * thermal(temp)
    bend = slope / true["RS"]
    # Recombination equals diffusion five to eight decades below the bend.
    equal = bend * between(rng, 1e-8, 1e-5)
    more = {"isr": equal * (true["IS"] / equal) ** (true["N"] / 2), "nr": 2, "m": 1e-3} if rng.random() < 0.5 else {}
    more |= {"ikf": bend * between(rng, 30, 3000)} if rng.random() < 0.3 else {}
    lead = between(rng, 1, 50) * ("leads" in flaws)
    top = slope * np.log(bend / true["IS"]) + rng.uniform(0.1, 0.4)
    start, step = rng.choice([0.0, 0.0, -0.5, -1.0, 0.2]), rng.choice([0.005, 0.01, 0.01, 0.02])
    card = words(true | more | {"RS": true["RS"] + lead, "tnom": temp})
    circuit = f"diode\n.model dut d {card}\nv1 a 0 0\nd1 a 0 dut\n.temp {temp}\n{OPTIONS}\n"
    (run,) = simulate(f"{circuit}.dc v1 {start} {top} {step}\n.end\n")
    v, i = run["v(a)"].round(6), -run["i(v1)"]
    warming = rng.uniform(2, 15) * ("heating" in flaws) * np.abs(v * i) / np.abs(v * i).max()
    i = np.interp(v + 1.8e-3 * warming, v, i) if "heating" in flaws else i
    keep = v + 1.8e-3 * warming <= v[-1]
    v, i = v[keep], Meter(rng, flaws).read(i[keep], v[keep])
    low = rng.uniform(0.15, 0.8) * top
    settings = {"vmin": low, "vmax": low + rng.uniform(0.12, 0.4)} if "window" in flaws else {}
    data = Dataset({"v": sign * v, "i": sign * i * (-1 if "swapped" in flaws else 1)}, meta={"TEMP": float(temp)})
    # RS is defined with its leads, which two probes cannot tell from the diode's own resistance.
    return Trial([data], true | {"RS": true["RS"] + lead}, settings)


def diode_family(rng, flaws):
    """ngspice's plain diode with its own sidewall and recombination terms, in three shapes at three temperatures."""
    true = {"JS": between(rng, 1e-8, 1e-5), "N": rng.uniform(1, 1.1), "EG": rng.uniform(1.05, 1.2)}
    true |= {"CJ": between(rng, 3e-4, 2e-3), "CJSW": between(rng, 5e-11, 5e-10)}
    true |= {"JSW": true["JS"] * between(rng, 2e-7, 2e-6), "VJ": rng.uniform(0.7, 0.9), "M": rng.uniform(0.3, 0.5)}
    more = {"rs": between(rng, 2e-9, 5e-8), "php": rng.uniform(0.7, 0.9), "mjsw": rng.uniform(0.15, 0.35)}
    more |= {"isr": true["JS"] * between(rng, 30, 1000), "nr": 2, "trs1": rng.uniform(0, 4e-3)}
    card, lead = words(true | more), between(rng, 1, 20) * ("leads" in flaws) + 1e-2
    meter, files, reverse = Meter(rng, flaws), [], np.linspace(-3, 0.2, 17)
    for (area, pj), temp in itertools.product(((1e-8, 4e-4), (4e-9, 1.6e-2), (1e-9, 5e-4)), (-20.0, 27.0, 100.0)):
        head = f"diodes\n.model dut d {card}\n.temp {temp}\n{OPTIONS}\n"
        facts, size = {"AREA": area, "PERIM": pj, "TEMP": temp}, f"dut area={area} pj={pj}"
        (run,) = simulate(f"{head}v1 a 0 0\nr1 a j {lead}\nd1 j 0 {size}\n.dc v1 0 0.9 0.02\n.end\n")
        v = run["v(a)"].round(6)
        files.append(Dataset({"v": v, "i": meter.read(-run["i(v1)"], v)}, meta=facts))
        each = "".join(f"v{k} {k + 1} 0 {bias} ac 1\nd{k} {k + 1} 0 {size}\n" for k, bias in enumerate(reverse))
        (run,) = simulate(f"{head}{each}.ac lin 1 1e5 1e5\n.end\n")
        c = np.array([-run[f"i(v{k})"][0].imag for k in range(len(reverse))]) / (2e5 * np.pi)
        files.append(Dataset({"v": reverse, "c": noisy(meter.rng, c, meter.relative / 3)}, meta=facts))
    return Trial(files, true)


def mos_card(rng, sign):
    """A model's words, and its supply voltage."""
    vth, tox, mobility = rng.uniform(0.35, 0.7), rng.uniform(3e-9, 8e-9), rng.uniform(200, 450) / (2 - sign)
    kind = rng.choice(["bsim3", "bsim4", "level3"], p=[0.4, 0.4, 0.2])
    shared = {"vth0": sign * vth, "k1": rng.uniform(0.3, 0.7), "k2": 0, "nfactor": rng.uniform(0.8, 1.8), "etab": 0}
    shared |= {"u0": mobility * 1e-4, "eta0": rng.uniform(0.003, 0.02), "rdsw": rng.uniform(50, 400)}
    old = {"vto": sign * vth, "tox": tox, "uo": mobility, "nsub": between(rng, 5e16, 4e17), "vmax": 1.5e5}
    old |= {
        "theta": rng.uniform(0.05, 0.3),
        "nfs": between(rng, 2e11, 1e12),
        "eta": rng.uniform(0.01, 0.05),
        "is": 1e-17,
    }
    card = {
        "bsim3": f"level=8 version=3.3.0 tox={tox} dsub=0 {words(shared)}",
        "bsim4": f"level=14 toxe={tox} toxp={tox} toxm={tox} dsub=0.15 {words(shared)}",
        "level3": f"level=3 {words(old)}",
    }[kind]
    return card, float(rng.choice([1.5, 1.8, 2.5, 3.3]))


def mos_figures(vg, low, high, vd_lin, vdd):
    """The figures by their definitions, from noiseless curves in steps of 5 mV."""
    gm = np.gradient(low, vg)
    peak = gm.argmax()
    foot = vg[peak] - low[peak] / gm[peak]
    knee = np.interp(foot, vg, low)
    weak = (low > 1e-12) & (low < knee)
    decades = np.log10(low[weak])
    lower = decades[decades < np.log10(knee / 40)]
    swings = np.interp(lower + 1, decades, vg[weak]) - np.interp(lower, decades, vg[weak])
    at_low, at_high = (np.interp(np.log(knee / 10), np.log(i[i > 1e-13]), vg[i > 1e-13]) for i in (low, high))
    return {
        "VTH": foot - vd_lin / 2,
        "GM_MAX": gm[peak],
        "SS": swings.min(),
        "DIBL": (at_low - at_high) / (vdd - vd_lin),
        "ION": high[-1],
        "IOFF": np.interp(0, vg, high),
        "RON": vd_lin / low[-1],
    }


def mosfet(rng, flaws):
    sign = int(rng.choice([1, -1]))
    card, vdd = mos_card(rng, sign)
    width, length, vd_lin = between(rng, 2e-6, 1e-4), between(rng, 0.35e-6, 3e-6), float(rng.choice([0.05, 0.1]))
    bodies = [(0.0,), (0.0, -0.6, -1.2), (0.0, -1.0)][rng.integers(3)]
    biases = [(vd, vb) for vb in bodies for vd in (vd_lin, vdd)]
    lead = between(rng, 1, 30) if "leads" in flaws else 1e-3
    size = f"dut w={width} l={length}"
    cells = "".join(
        f"vd{k} d{k} 0 {sign * vd}\nvb{k} b{k} 0 {sign * vb}\nva{k} d{k} a{k} 0\nma{k} a{k} g 0 b{k} {size}\n"
        f"vp{k} d{k} p{k} 0\nhd{k} p{k} x{k} vp{k} {lead}\nhs{k} y{k} 0 vp{k} {lead}\nmp{k} x{k} g y{k} b{k} {size}\n"
        for k, (vd, vb) in enumerate(biases)
    )
    (run,) = simulate(
        f"mosfet\n.model dut {'n' if sign > 0 else 'p'}mos {card}\nvg g 0 0\n{cells}{OPTIONS}\n"
        f".dc vg {-0.5 * sign} {(vdd + 1e-4) * sign} {0.005 * sign}\n.end\n"
    )
    vg = (sign * run["v(g)"]).round(6)
    bare, probed = ([sign * run[f"i(v{x}{k})"] for k in range(len(biases))] for x in "ap")
    every = [mos_figures(vg, *bare[2 * k : 2 * k + 2], vd_lin, vdd) for k in range(len(bodies))]
    truth = every[0] | {"VTH": sign * every[0]["VTH"]}
    if len(bodies) > 1:
        truth["GAMMA"] = np.polyfit(np.sqrt(0.7 - np.array(bodies)), [each["VTH"] for each in every], 1)[0]
    if truth["IOFF"] < 3e-12:
        del truth["IOFF"]

    stride, start = rng.choice([2, 4, 5, 10]), rng.choice([-0.5, -0.3, -0.2, 0.0])
    at = np.flatnonzero(vg >= start)[::stride]
    drain, body = (np.repeat(column, len(at)) for column in zip(*biases, strict=True))
    curve, meter = np.repeat(np.arange(len(biases)), len(at)), Meter(rng, flaws)
    current = np.concatenate([each[at] for each in probed])
    lost = flaws - {"leaky-curve"}
    current = spoiled_curve(rng, lost, current, drain, curve)
    if "leaky-curve" in flaws:
        current += (curve == rng.integers(len(biases))) * drain * between(rng, 1e-9, 1e-5)
    columns = {"vg": np.tile(vg[at], len(biases)), "vd": drain, "vb": body, "id": meter.read(current, drain)}
    sweeps = ("vg", "vd", "vb")
    if "swapped" in flaws and rng.random() < 0.3:
        columns["vg"], columns["vd"], sweeps = columns["vd"], columns["vg"], ("vd", "vg", "vb")
    elif "swapped" in flaws:
        columns["id"] = -columns["id"]
    meta = {"W": width, "L": length, "TEMP": 27.0}
    return Trial([Dataset({k: sign * v for k, v in columns.items()}, sweeps=sweeps, meta=meta)], truth)


def bipolar_card(rng, sign, temp):
    """A Gummel-Poon or a VBIC model's line, and its IS, NF and VAF."""
    true = {"IS": between(rng, 1e-18, 1e-15), "NF": rng.choice([1.0, rng.uniform(1, 1.05)])}
    true["VAF"] = between(rng, 15, 150)
    beta, knee, re = between(rng, 30, 400), between(rng, 2e-3, 5e-2), between(rng, 0.5, 10)
    rb, rc, recombination = between(rng, 10, 200), between(rng, 3, 40), true["IS"] * between(rng, 1, 100)
    shared = {"is": true["IS"], "nf": true["NF"], "nr": true["NF"], "ikf": knee, "re": re, "tnom": temp}
    if sign > 0 and rng.random() < 0.4:
        card = shared | {"level": 4, "vef": true["VAF"], "ibei": true["IS"] / beta, "nei": true["NF"], "nen": 2}
        card |= {"iben": recombination, "ibci": true["IS"] / 3, "rbx": rb / 2, "rbi": rb / 2, "rcx": rc, "rci": 1}
        # Without a grading exponent, VBIC's Early charge is linear in the voltage, as the definition of VAF has it.
        card |= {"mc": 1e-3, "avc1": rng.choice([0, 0.3]), "avc2": 25}
    else:
        card = shared | {"vaf": true["VAF"], "bf": beta, "br": between(rng, 0.5, 5), "ise": recombination}
        card |= {"ne": rng.uniform(1.6, 2), "rb": rb, "rc": rc, "var": rng.choice([0, between(rng, 4, 40)])}
    return f".model dut {'npn' if sign > 0 else 'pnp'} {words(card)}\n", true


def bipolar_run(card, sources, analysis, temp, lead=0.0):
    leads = f"vib b b0 0\nhb b0 b1 vib {lead}\nvic c c0 0\nhc c0 c1 vic {lead}\nvie e1 e0 0\nhe e0 0 vie {lead}\n"
    circuit = f"bjt\n{card}{sources}\n{leads}q1 c1 b1 e1 dut\n.temp {temp}\n.dc {analysis}\n"
    try:
        (run,) = simulate(f"{circuit}{OPTIONS}\n.end\n")
    except SimulationFailed:  # now and then, rounding in a small resistor exceeds so fine a tolerance
        (run,) = simulate(f"{circuit}.options reltol=1e-5 abstol=1e-14 gmin=1e-16\n.end\n")
    return {"vb": run["v(b)"].round(6), "vc": run["v(c)"].round(6), "ib": run["i(vib)"], "ic": run["i(vic)"]}


def bipolar(rng, flaws):
    sign, temp = int(rng.choice([1, 1, -1])), float(rng.choice([27, 27, 25, 75]))
    card, truth = bipolar_card(rng, sign, temp)
    lead = between(rng, 1, 20) * ("leads" in flaws)
    start, top, step = rng.choice([0.1, 0.3, 0.4]), rng.choice([0.9, 1.0, 1.1]), rng.choice([0.005, 0.01, 0.01, 0.02])
    gummel = ("vb b 0 0\nvc c b 0", f"vb {sign * start} {sign * (top + 1e-4)} {sign * step}", temp)
    bare = bipolar_run(card, *gummel)
    beta, at = bare["ic"] / (bare["ib"] + 1e-30), np.abs(sign * bare["vb"] - 0.7).argmin()
    truth |= {"BETA": beta[at], "IC": sign * bare["ic"][at], "BETA_MAX": beta[sign * bare["vb"] > 0.5].max()}
    collector, base = Meter(rng, flaws), Meter(rng, flaws)
    g = bipolar_run(card, *gummel, lead) if lead else bare
    kelvin_per_watt = between(rng, 200, 2000) * ("heating" in flaws)
    g["ic"], g["ib"] = collector.read(g["ic"], g["vc"]), base.read(g["ib"], g["vb"], limited=False)
    if "swapped" in flaws and rng.random() < 0.3:
        g["ic"], g["ib"] = g["ib"], g["ic"]
    elif "swapped" in flaws:
        g["ic"] = -g["ic"]

    count, first, reach = rng.integers(3, 7), between(rng, 3e-6, 2e-4), rng.choice([2.0, 3.0, 5.0])
    vbe = np.interp(np.log(first), np.log(np.abs(bare["ic"]) + 1e-30), sign * bare["vb"])
    forced = rng.random() < 0.5
    level = np.interp(vbe, sign * bare["vb"], sign * bare["ib"]) if forced else round(vbe, 2)
    rise = level * rng.choice([1, 4]) if forced else 0.02
    stepped = "ib" if forced else "vb"
    analysis = f"vc 0 {sign * (reach + 1e-4)} {sign * reach / rng.choice([20, 40, 50])} "
    analysis += f"{stepped} {sign * level} {sign * (level + (count - 0.99) * rise)} {sign * rise}"
    o = bipolar_run(card, f"{'ib 0 b' if forced else 'vb b 0'} 0\nvc c 0 0", analysis, temp, lead)
    curve = np.repeat(np.arange(count), len(o["vc"]) // count)
    warmer = np.minimum(kelvin_per_watt * o["ic"] * o["vc"], 30)
    o["ic"] = o["ic"] * np.exp((0.005 if forced else 0.06) * warmer)
    o["ic"] = collector.read(spoiled_curve(rng, flaws, o["ic"], o["vc"], curve), o["vc"])
    if forced:
        o["ib"], o["vb"] = sign * (level + curve * rise), o["vb"] - sign * 1.7e-3 * warmer
    else:
        o["ib"] = base.read(o["ib"] * np.exp(0.055 * warmer), o["vb"], limited=False)
    low = rng.uniform(0.4, 0.8)
    settings = {"vbe_min": low, "vbe_max": low + rng.uniform(0.08, 0.2)} if "window" in flaws else {}
    meta = {"TEMP": temp}
    files = [Dataset(g, sweeps=("vb",), meta=meta, name="gummel"), Dataset(o, sweeps=("vc", stepped), meta=meta)]
    return Trial(files, truth, settings)


def hicum(rng, flaws):
    """A Gummel plot and the base-emitter C-V table. The layout gives the intrinsic share of the capacitance."""
    cje0, share, vde, ze = (
        between(rng, 1e-14, 1e-13),
        rng.uniform(0.6, 0.9),
        rng.uniform(0.8, 1),
        rng.uniform(0.25, 0.45),
    )
    hjei, saturation, temp = rng.uniform(1, 3), between(rng, 1e-18, 1e-16), float(rng.choice([27, 25, 60]))
    qp0 = hjei * share * cje0 * between(rng, 1, 6)
    card = {"c10": saturation * qp0, "qp0": qp0, "hjei": hjei, "cjei0": share * cje0, "cjep0": (1 - share) * cje0}
    card |= {"vdei": vde, "zei": ze, "vdep": vde, "zep": ze, "hjci": 0, "t0": between(rng, 3e-13, 3e-12), "tnom": temp}
    card |= {"re": between(rng, 1, 10) + between(rng, 1, 20) * ("leads" in flaws), "ibeis": saturation / 300}
    model = f".model dut npn level=8 {words(card)}\n"
    start, step = rng.choice([0.2, 0.3, 0.4]), rng.choice([0.005, 0.01])
    g = bipolar_run(model, "vb b 0 0\nvc c b 0", f"vb {start} 0.95 {step}", temp)
    g = {"vb": g["vb"], "vc": g["vc"], "ic": Meter(rng, flaws).read(g["ic"], g["vc"])}
    v = np.linspace(-2, 0.4, 49)
    stray = 0.3 * rng.random() * cje0
    c = noisy(rng, cje0 * (1 - v / vde) ** -ze + stray, between(rng, 1e-4, 5e-4) * (10 if "noise" in flaws else 1))
    low = rng.uniform(0.4, 0.7)
    settings = {"vmin": low, "vmax": low + rng.uniform(0.1, 0.2)} if "window" in flaws else {}
    files = [Dataset(g, sweeps=("vb",), name="gummel"), Dataset({"v": v, "c": c}, sweeps=("v",), name="cbe")]
    truth = {"C10_HJEI": card["c10"] / hjei, "QP0_HJEI": qp0 / hjei, "IS": saturation}
    truth |= {"CJE0": cje0, "VDE": vde, "ZE": ze}
    return Trial([each.with_meta({"TEMP": temp}) for each in files], truth, settings, {"XJBE": share, "CPAR": stray})


def ldmos(rng, flaws):
    """Two of SPICE's level 1 transistors, and a drift region whose carriers saturate."""
    sign, vth, beta = int(rng.choice([1, 1, -1])), rng.uniform(1, 2.5), between(rng, 2e-3, 5e-2)
    drift, gamma, critical = between(rng, 0.3, 1.5) / beta, rng.uniform(0.4, 1), rng.uniform(10, 30)
    lead = 2 * between(rng, 0.5, 5) * ("leads" in flaws)
    kind, shared = "nmos" if sign > 0 else "pmos", f"gamma={gamma} phi=0.8 lambda={between(rng, 2e-3, 1e-2)} is=1e-18"
    circuit = (
        f"ldmos\n.model one {kind} vto={sign * vth} kp={beta} {shared}\n"
        f".model two {kind} vto={sign * (vth - rng.uniform(0.8, 1.5))} kp={beta * rng.uniform(1.5, 3)} {shared}\n"
        f"m1 m g s b one\nm2 di g m b two\nb1 x di i=v(x,di)/({drift}*(1+abs(v(x,di))/{critical}))\n"
        f"vp d p 0\nhd p x vp {lead / 2}\nhs s 0 vp {lead / 2}\nvd d 0 0\nvg g 0 0\n.options reltol=1e-6 gmin=1e-14\n"
    )
    top, meter, files = rng.choice([20, 30, 40]), Meter(rng, flaws), []
    cooling = rng.uniform(0.02, 0.15) * ("heating" in flaws)
    gates = f"vg 0 {8.001 * sign} {0.1 * sign} vd {0.1 * sign} {5.2 * sign} {5 * sign}"
    drains = f"vd 0 {top * 1.0001 * sign} {top / 40 * sign} vg {3 * sign} {8.001 * sign} {sign}"
    for sweeps, analysis, bodies in ((("vd", "vg"), drains, (0,)), (("vg", "vd", "vb"), gates, (0, -1, -2))):
        runs = [simulate(f"{circuit}vb b 0 {sign * vb}\n.dc {analysis}\n.end\n")[0] for vb in bodies]
        data = {f"v{node}": np.concatenate([run[f"v({node})"] for run in runs]).round(6) for node in "gdb"}
        current = np.concatenate([run["i(vp)"] for run in runs])
        if not files:
            hottest = (current * data["vd"]).max()
            current = spoiled_curve(rng, flaws, current, data["vd"], data["vg"])
        current = meter.read(current / (1 + cooling * current * data["vd"] / hottest), data["vd"])
        files.append(Dataset(data | {"id": current}, sweeps=sweeps, meta={"TEMP": 27.0}))
    # The other parameters have no counterpart in this circuit. RDRIFT is defined with its leads.
    return Trial(files, {"VTH": sign * vth, "GAMMA": gamma, "RDRIFT": drift + lead, "BETA": beta})


CURVES = ("leaky-curve", "lost-curve")
SUBJECTS = (
    Subject("diode-iv", (*READING, "heating", "swapped", "window"), diode),
    Subject("diode", READING, diode_family, 24),
    Subject("mos-dc", (*READING, *CURVES, "swapped"), mosfet),
    Subject("bjt-dc", (*READING, *CURVES, "heating", "swapped", "window"), bipolar),
    Subject("hicum-low-current", (*READING, "window"), hicum, 60),
    Subject("ldmos-dc", (*READING, *CURVES, "heating"), ldmos, 36),
)
