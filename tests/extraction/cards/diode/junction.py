"""A junction from its physics, and not from SPICE's equations, on a bench with leads, an offset, a leak and noise.

It has diffusion by the square of the intrinsic density, recombination after Sah, Noyce and Shockley in a layer that
widens with bias, and Miller's avalanche multiplication.
"""

import numpy as np

from workbench.data import Dataset
from workbench.models.engines.ngspice import simulate

AREA, FINGERS, SMALL, BETWEEN = (4e-8, 8e-4), (1e-8, 2e-2), (2.5e-9, 6e-4), (1.2e-8, 4e-3)
TEMPERATURES = (-40.0, 27.0, 85.0, 125.0)


def _state(temp):
    """The thermal voltage, the intrinsic density over that at 300 K, and the built-in potential."""
    kelvin = temp + 273.15
    vt = 8.617333e-5 * kelvin
    density = (kelvin / 300) ** 1.5 * np.exp(-0.603 / vt + 0.603 / 0.025852)
    return vt, density, vt * np.log(3e14 / density**2)


def breakdown_voltage(temp):
    return 9.0 + 4e-3 * (temp - 27)


def current(v, shape, temp):
    (area, perimeter), (vt, density, built_in) = shape, _state(temp)
    rated = breakdown_voltage(temp)
    inner = np.r_[-rated * (1 - np.geomspace(1e-12, 0.95, 600)), np.linspace(-0.44, 1.0, 1441)]
    diffusion = (2e-7 * area + 1e-13 * perimeter) * density**2 * (300 / (temp + 273.15)) ** 0.7 * np.expm1(inner / vt)
    width = np.maximum(1 - inner / built_in, 0.1) ** 0.4
    recombination = (4e-4 * area + 6e-10 * perimeter) * density * width * np.expm1(inner / (2 * vt))
    i = diffusion + recombination
    i *= np.where(inner < 0, 1 / (1 - (inner / rated) ** 4), 1.0)
    # Microplasmas carry the current above that of the multiplied leakage.
    i -= 1e-3 * np.exp((-inner - rated) / 0.02) * (inner < 0)
    extra = np.linspace(0.14, 0.0, 200, endpoint=False)
    inner, i = (
        np.r_[-rated - extra, inner[inner > -rated + 1e-4]],
        np.r_[-1e-3 * np.exp(extra / 0.02), i[inner > -rated + 1e-4]],
    )
    outer = inner + i * (3.0 + 2e-8 / area) * ((temp + 273.15) / 300) ** 0.8
    return 1e-18 * np.sinh(np.interp(v, outer, np.arcsinh(i / 1e-18)))


def capacitance(v, shape, temp):
    (area, perimeter), built_in = shape, _state(temp)[2]
    return 8e-4 * area * (0.85 / (built_in - v)) ** 0.45 + 2e-10 * perimeter * (0.85 / (built_in - v)) ** 0.28


def facts(shape, temp):
    return {"AREA": shape[0], "PERIM": shape[1], "TEMP": temp}


def iv(shape, temp, v, sign=1, name=""):
    rng = np.random.default_rng([round(temp + 100), round(1e10 * shape[0]), len(v)])
    i = current(v, shape, temp) * (1 + 2e-3 * rng.standard_normal(len(v))) + 2e-13 * v
    i += 1e-12 + 1e-13 * rng.standard_normal(len(v))
    return Dataset({"v": sign * v, "i": sign * i}, meta=facts(shape, temp), name=name)


def cv(shape, temp, sign=1):
    v, rng = np.linspace(-5, 0.2, 27), np.random.default_rng(round(temp + 100))
    c = capacitance(v, shape, temp) * (1 + 1e-3 * rng.standard_normal(len(v))) + 3e-15
    return Dataset({"v": sign * v, "c": c}, meta=facts(shape, temp))


def in_ngspice(card, v, temp, shape=None):
    """The current and the capacitance of a card at each voltage. With a shape it is a subcircuit."""
    letter, size = ("x", "area={} pj={}".format(*shape)) if shape else ("d", "")
    each = "".join(f"v{k} n{k} 0 {bias} ac 1\n{letter}{k} n{k} 0 dut {size}\n" for k, bias in enumerate(v))
    options = f".temp {temp}\n.options gmin=1e-18 reltol=1e-6 abstol=1e-15"
    runs = simulate(f"diodes\n{card}\n{each}{options}\n.op\n.ac lin 1 1e4 1e4\n.end\n")
    dc, ac = (
        np.array([-run[f"i(v{k})"][0] for k in range(len(v))]) for run in sorted(runs, key=lambda r: "frequency" in r)
    )
    return dc, ac.imag / (2e4 * np.pi)
