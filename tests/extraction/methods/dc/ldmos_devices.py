"""High-voltage transistors that do not follow our equations, on a flawed bench; and cards run against measurements."""

import numpy as np

from workbench.data import Dataset
from workbench.models.engines.ngspice import simulate

VDMOS = """.subckt dut d g s b w=1 mult=1
m1 d g s power m={w*mult/100u}
.model power vdmos vto=2 kp=12m theta=0.08 lambda=2m ksubthres=0.06 rd=30 rs=3 rq=200 vq=30
+ tcvth=-3m mu=-1.5 texp0=2.2 texp1=0.5 is=1e-18
.ends
"""
"""ngspice's power transistor, with quasi-saturation and its own laws of temperature. It has no body."""
BSIM = """.subckt dut d g s b w=1 mult=1
m1 di g s b channel w={w} l=0.8u m={mult}
.model channel nmos level=8 version=3.3.0 tox=15n vth0=0.9 k1=0.7 k2=0 k3=15 wint=0.15u u0=420 nch=2e17 pclm=0.5
+ kt1=-0.35 ute=-1.5 at=3e4 js=1e-9 pscbe2=1e-12
b1 d di i=mult*(w+1.5u)*v(d,di)/(5e-3*pwr((temper+273.15)/300.15,2.1)+abs(v(d,di))*3e-4*pwr((temper+273.15)/300.15,0.6))
.ends
"""
"""BSIM3 with narrow-width effects, behind a drift region that spreads sideways and whose carriers saturate."""


def run(card, sweeps, temp=27.0, size="", vb=0.0, lead=0.0):
    """The columns of a `.dc` analysis of this subcircuit. Each of drain and source has the resistance `lead`."""
    (dc,) = simulate(
        f"ldmos\n{card}\nvp d p 0\nhd p x vp {lead}\nhs s 0 vp {lead}\nx1 x g s b dut {size}\n"
        f"vd d 0 0\nvg g 0 0\nvb b 0 {vb}\n.temp {temp}\n.options reltol=1e-5\n.dc {sweeps}\n.end\n"
    )
    return {f"v{node}": dc[f"v({node})"].round(6) for node in "gdb"} | {"id": dc["i(vp)"]}


GATES, DRAINS = "vg 0 8.001 0.1 vd 0.1 10.2 10", "vd 0 24.01 0.6 vg 3 8.001 1"
LEAD = 0.5


def measured(card, width, temp):
    """Gate sweeps and output curves, with leads, a leak, an offset, noise and one wild reading each."""
    rng, files = np.random.default_rng([round(1e6 * width), round(temp + 100)]), []
    for name, sweeps in (("idvg", GATES), ("idvd", DRAINS)):
        data = run(card, sweeps, temp, f"w={width}", lead=LEAD)
        count = len(data["id"])
        data["id"] = data["id"] * rng.normal(1, 2e-3, count) + 1e-10 * data["vd"] + rng.normal(2e-10, 1e-10, count)
        data["id"][rng.integers(count // 2, count)] *= 1.5
        files.append(Dataset(data, meta={"W": width, "TEMP": temp}, name=f"{name} {1e6 * width:g} {temp:g}"))
    return files


def errors_against(card, data, size="", temp=27.0):
    """The card's relative errors in ngspice at a measurement's points above 0.1 % of its largest current."""
    stepped, swept = sorted(("vg", "vd"), key=lambda name: len(np.unique(data[name])))
    errors = []
    for vb in np.unique(data["vb"]):
        own = data.select(data["vb"] == vb)
        levels = {name: np.unique(own[name].round(4)) for name in (swept, stepped)}
        steps = {name: x[1] - x[0] for name, x in levels.items()}
        sweeps = " ".join(f"{name} {x[0]} {x[-1] + steps[name] / 100} {steps[name]:.6g}" for name, x in levels.items())
        model = run(card, sweeps, temp, size, vb)["id"]
        current = own["id"][np.lexsort((own[swept], own[stepped]))]
        on = np.abs(current) > 1e-3 * np.abs(data["id"]).max()
        errors.append(model[on] / current[on] - 1)
    return np.concatenate(errors)
