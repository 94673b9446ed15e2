"""Solves a MOS capacitor with an n+ polysilicon gate in DEVSIM, and prints its quasi-static curve as JSON.

    python -m tests.tcad.mos_capacitor TOX NSUB NGATE

The sizes are in m and m⁻³. The gate's voltage counts from flat band, and the capacitance is in F/m².
"""

import json
import sys

import devsim
import numpy as np

Q, VT, NI, EPS0 = 1.602176634e-19, 0.025865, 1e10, 8.8541878128e-14  # DEVSIM's examples work in cm


def build(tox, nsub, ngate):
    devsim.create_1d_mesh(mesh="m")
    lines = (("gate", -4e-6, 2e-7), ("top", 0, 5e-10), ("surface", tox, 5e-10), ("body", tox + 1e-4, 2e-6))
    for tag, position, spacing in lines:
        devsim.add_1d_mesh_line(mesh="m", pos=position, ps=spacing, tag=tag)
    regions = (
        ("poly", "gate", "top", 11.7, ngate),
        ("oxide", "top", "surface", 3.9, 0),
        ("bulk", "surface", "body", 11.7, -nsub),
    )
    for region, first, last, _, _ in regions:
        devsim.add_1d_region(mesh="m", material=region, region=region, tag1=first, tag2=last)
    for tag in ("gate", "body"):
        devsim.add_1d_contact(mesh="m", name=tag, tag=tag, material="metal")
    for tag in ("top", "surface"):
        devsim.add_1d_interface(mesh="m", name=tag, tag=tag)
    devsim.finalize_mesh(mesh="m")
    devsim.create_device(mesh="m", device="d")

    for tag in ("gate", "body"):
        devsim.set_parameter(name=f"{tag}_bias", value=0.0)

    # Each side's potential counts from its own neutral value, so 0 V is flat band.
    for region, _, _, permittivity, donors in regions:
        here = {"device": "d", "region": region}
        devsim.node_solution(name="V", **here)
        devsim.edge_from_node_model(node_model="V", **here)
        many, few = abs(donors), NI**2 / abs(donors) if donors else 0
        n, p = (many, few) if donors > 0 else (few, many)
        u = f"((V-{'gate' if region == 'poly' else 'body'}_bias)/{VT})"
        charge = f"{Q}*({n}*(exp({u})-1)-{p}*(exp(-{u})-1))" if donors else "0"
        devsim.node_model(name="rho", equation=charge, **here)
        devsim.node_model(name="rho:V", equation=f"diff({charge},V)", **here)
        for name, factor in (("D", "(V@n0-V@n1)"), ("D:V@n0", "1"), ("D:V@n1", "(-1)")):
            devsim.edge_model(name=name, equation=f"{permittivity * EPS0}*{factor}*EdgeInverseLength", **here)
        devsim.equation(
            name="P", variable_name="V", node_model="rho", edge_model="D", variable_update="log_damp", **here
        )
    for tag in ("top", "surface"):
        for name, equation in (("same", "V@r0-V@r1"), ("same:V@r0", "1"), ("same:V@r1", "-1")):
            devsim.interface_model(device="d", interface=tag, name=name, equation=equation)
        devsim.interface_equation(device="d", interface=tag, name="P", interface_model="same", type="continuous")
    for tag in ("gate", "body"):
        for name, equation in ((f"{tag}_bc", f"V-{tag}_bias"), (f"{tag}_bc:V", "1")):
            devsim.contact_node_model(device="d", contact=tag, name=name, equation=equation)
        devsim.contact_equation(device="d", contact=tag, name="P", node_model=f"{tag}_bc")


def charge_at(volts):
    devsim.set_parameter(name="gate_bias", value=float(volts))
    devsim.solve(type="dc", absolute_error=1e-10, relative_error=1e30, maximum_iterations=100)
    return 1e4 * devsim.get_edge_model_values(device="d", region="oxide", name="D")[0]


def main():
    tox, nsub, ngate = map(float, sys.argv[1:])
    build(100 * tox, 1e-6 * nsub, 1e-6 * ngate)
    curve = {}
    for sweep in (np.arange(0, -1.5, -0.05), np.arange(-1.45, 2.8, 0.05)):
        curve |= {round(v, 3): (charge_at(v + 1e-4) - charge_at(v - 1e-4)) / 2e-4 for v in sweep.tolist()}
    print("CURVE", json.dumps(sorted(curve.items())))


if __name__ == "__main__":
    main()
