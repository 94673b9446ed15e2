"""Netlists for ngspice: Jang's circuit with random elements, a uniform RC line, and a BSIM4 RF transistor."""

import numpy as np

from tests.extraction.methods.rf.small_signal_bench import subcircuit

RANGES = {
    "CGS": (80e-15, 300e-15),
    "RGS": (5, 30),
    "CGD": (25e-15, 80e-15),
    "RGD": (10, 50),
    "GM": (10e-3, 50e-3),
    "TAU": (0.5e-12, 4e-12),
    "RSD": (300, 3000),
    "CJ": (60e-15, 200e-15),
    "CB": (15e-15, 60e-15),
    "RB": (80, 400),
}


def elements(seed):
    rng = np.random.default_rng(seed)
    return {name: float(np.exp(rng.uniform(*np.log(span)))) for name, span in RANGES.items()}


def jang(v, second_order=False):
    """The delay is a line matched at its near end and open at its far end, unlike the exported one."""
    lines = [f"r1 g a {v['RGS']}", f"c1 a s {v['CGS']}", f"r2 g b {v['RGD']}", f"c2 b d {v['CGD']}"]
    lines += ["e1 p 0 a s 1", "r3 p q 75", f"t1 q 0 r 0 z0=75 td={v['TAU']}", f"g1 d s r 0 {v['GM']}"]
    lines += [f"r4 d s {v['RSD']}", f"c3 d w {v['CJ']}", f"r5 w s {v['RB']}", f"c4 w s {v['CB']}"]
    if second_order:
        lines += [f"c5 g a {v['CGS'] / 5}", f"c6 g b {v['CGD'] / 5}"]
    return subcircuit(lines)


def distributed(v, resistance, sections=100):
    """The gate reaches the source through a uniform channel of this resistance, in place of RGS and CGS."""
    lines = [f"ra0 s n0 {resistance / sections / 2}"]
    lines += [f"ra{k} n{k - 1} n{k} {resistance / sections}" for k in range(1, sections)]
    lines += [f"ca{k} g n{k} {v['CGS'] / sections}" for k in range(sections)]
    return jang(v | {"CGS": 1e-21, "GM": 1e-12}).replace(".ends", "\n".join([*lines, ".ends"]))


def bsim4(length=0.18e-6, nqs=0):
    """100 µm in 20 fingers, with gate resistance, the substrate network and, if asked, the non-quasi-static model."""
    return subcircuit(
        [
            f"m1 d g s s rf w=100u l={length} nf=20 ad=25p as=25p pd=110u ps=110u",
            ".model rf nmos level=54 version=4.8 toxe=4n toxp=4n toxm=4n vth0=0.45 u0=0.03 vsat=9e4 rdsw=200",
            f"+ rgatemod=1 rshg=8 rbodymod=1 rbpb=100 rbpd=100 rbps=100 rbdb=200 rbsb=200 acnqsmod={nqs}",
            "+ cgso=3e-10 cgdo=3e-10 cjs=1e-3 cjd=1e-3",
        ]
    )
