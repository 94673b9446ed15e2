"""A body-contacted SOI transistor in two dimensions, solved by DEVSIM: truth that is no compact model.

    python -m tests.tcad.soi_device [NAME...]

solves the named entries of DEVICES, or all that have no file yet, and writes their sweeps to tests/tcad/soi/.

The film obeys Poisson's equation and the two continuity equations, with Scharfetter-Gummel currents, Shockley-Read-Hall
and Auger recombination, Caughey-Thomas mobilities and Slotboom's band-gap narrowing. The gate and the back gate act
through their oxides' capacitance. DEVSIM works in centimetres, and gives currents per centimetre of width.
"""

import contextlib
import math
import sys
import tempfile

import numpy as np

from tests.tcad.soi_devices import DEVICES, FOLDER, WIDTH

Q, K_OVER_Q, SILICON, OXIDE = 1.602177e-19, 8.617333e-5, 11.7 * 8.8542e-14, 3.9 * 8.8542e-14
AT = {"device": "soi", "region": "film"}
UNKNOWNS = ("psi", "n", "p")
EXTENSION, BURIED_OXIDE = 0.2e-4, 0.4e-4


class Solver:
    """One length of one device. Voltages and currents are those of an n device, and are mirrored for a p device."""

    def __init__(self, device, length, temp):
        import devsim

        self.ds, self.device, self.length = devsim, device, length * 1e2
        self.sign = 1 if device.polarity == "n" else -1
        self.contact = device.contact_width * 1e2 or device.contact * self.length
        self.kelvin = temp + 273.15
        self.bias = dict.fromkeys(("source", "drain", "body", "gate"), 0.0)
        self._mesh()
        self._material()
        self._equations()

    def close(self):
        self.ds.delete_device(device="soi")
        self.ds.delete_mesh(mesh="soi")

    def _mesh(self):
        ds, length, tsi, coarse = self.ds, self.length, self.device.tsi * 1e2, self.device.coarse
        ds.create_2d_mesh(mesh="soi")
        half = self.contact / 2
        across = {-EXTENSION: 5e-6, -2e-6: 8e-7, 0: 5e-7, length / 2 - half: length / 24, -EXTENSION - 1e-7: 5e-6}
        across[min(6e-6, 0.7 * (length / 2 - half))] = 6e-7
        for x, step in (across | {length - x: step for x, step in across.items()}).items():
            ds.add_2d_mesh_line(mesh="soi", dir="x", pos=x, ps=step * coarse)
        for y, step in {0: 2e-7, tsi / 2: tsi / 6, tsi: tsi / 12, tsi + 1e-7: tsi}.items():
            ds.add_2d_mesh_line(mesh="soi", dir="y", pos=y, ps=step * coarse)
        # DEVSIM finds a contact only between two regions.
        ds.add_2d_region(mesh="soi", region="around", material="Air")
        film = {"xl": -EXTENSION, "xh": length + EXTENSION, "yl": 0, "yh": tsi}
        ds.add_2d_region(mesh="soi", region="film", material="Si", **film)
        contacts = {
            "source": {"xh": -EXTENSION},
            "drain": {"xl": length + EXTENSION},
            "body": {"xl": length / 2 - half, "xh": length / 2 + half, "yl": tsi},
        }
        for name, box in contacts.items():
            ds.add_2d_contact(mesh="soi", name=name, region="film", material="metal", bloat=1e-10, **(film | box))
        ds.finalize_mesh(mesh="soi")
        ds.create_device(mesh="soi", device="soi")

    def _set(self, name, values):
        self.ds.node_solution(**AT, name=name)
        self.ds.set_node_values(**AT, name=name, values=list(values))
        self.ds.edge_from_node_model(**AT, node_model=name)

    def _get(self, name):
        return np.array(self.ds.get_node_model_values(**AT, name=name))

    def _material(self):
        d, x, y = self.device, self._get("x"), self._get("y")
        tsi, vt, warmth = d.tsi * 1e2, K_OVER_Q * self.kelvin, self.kelvin / 300
        inside = np.minimum(x, self.length - x)
        # The source and drain fall off as a Gaussian, and meet the body's doping at x = 0 and x = L.
        reach = d.gradient * 1e2 * math.sqrt(math.log(d.emitter / d.doping))
        emitter = d.emitter * np.exp(-((np.maximum(inside + reach, 0) / (d.gradient * 1e2)) ** 2))
        body = d.doping + d.halo * np.exp(-((inside / 5e-6) ** 2))
        beside = np.maximum(np.abs(x - self.length / 2) - self.contact / 2, 0)
        body = body + d.pocket * np.exp(-(((tsi - y) / (0.15 * tsi)) ** 2) - (beside / 1e-6) ** 2)
        net, total = self.sign * (emitter - body), emitter + body
        gap = 1.17 - 4.73e-4 * self.kelvin**2 / (self.kelvin + 636)
        crowding = np.log(total / 1.3e17)
        narrowing = d.narrowing * 6.92e-3 * (crowding + np.sqrt(crowding**2 + 0.5))
        ni = 1e10 * warmth**1.5 * np.exp(1.1245 / (2 * K_OVER_Q * 300) - (gap - narrowing) / (2 * vt))
        potential = vt * np.arcsinh(net / (2 * ni))
        columns = np.unique(x)
        share = np.gradient(columns)[np.searchsorted(columns, x)] / self._get("NodeVolume")
        for name, values in {
            "net": net,
            "ni": ni,
            "band": vt * np.log(ni),
            "tau": d.lifetime / (1 + total / 5e17),
            "mun": 68 + (1414 * warmth**-2.3 - 68) / (1 + (total / 9.2e16) ** 0.71),
            "mup": 45 + (470 * warmth**-2.2 - 45) / (1 + (total / 2.2e17) ** 0.72),
            "front": share * OXIDE / (d.tox * 1e2) * (y == y.min()) * (inside > -1e-6),
            "back": share * OXIDE / BURIED_OXIDE * (y == y.max()),
            "psi0": potential,
            "psi": potential,
            "n0": ni * np.exp(potential / vt),
            "p0": ni * np.exp(-potential / vt),
            "n": ni * np.exp(potential / vt),
            "p": ni * np.exp(-potential / vt),
        }.items():
            self._set(name, values)
        constants = {"q": Q, "eps": SILICON, "vt": vt, "poly": 0.55 * self.sign} | self.bias
        for name, value in constants.items():
            self.ds.set_parameter(device="soi", name=name, value=value)

    def _node(self, name, text):
        self.ds.node_model(**AT, name=name, equation=text)
        for v in UNKNOWNS:
            self.ds.node_model(**AT, name=f"{name}:{v}", equation=f"diff({text}, {v})")

    def _edge(self, name, text, unknowns):
        self.ds.edge_model(**AT, name=name, equation=text)
        for v in (f"{v}@{end}" for v in unknowns for end in ("n0", "n1")):
            self.ds.edge_model(**AT, name=f"{name}:{v}", equation=f"diff({text}, {v})")

    def _pin(self, contact, variable, target, **current):
        name, at = f"{contact}_{variable}", {"device": "soi", "contact": contact}
        self.ds.contact_node_model(**at, name=name, equation=f"{variable} - ({target})")
        self.ds.contact_node_model(**at, name=f"{name}:{variable}", equation="1")
        self.ds.contact_equation(**at, name=f"for_{variable}", node_model=name, **current)

    def _equations(self):
        gates = "front*(gate + poly - psi) - back*psi"
        self._edge("field", "eps*(psi@n0 - psi@n1)*EdgeInverseLength", ["psi"])
        self._node("charge", f"-q*(ni*exp(-psi/vt) - ni*exp(psi/vt) + net) - ({gates})")
        poisson = {"name": "for_psi", "variable_name": "psi", "node_model": "charge", "edge_model": "field"}
        self.ds.equation(**AT, **poisson, variable_update="log_damp")
        contacts = ("source", "drain", "body")
        for contact in contacts:
            self._pin(contact, "psi", f"psi0 + {contact}")
        self._solve(100)
        boltzmann = np.exp(self._get("psi") / (K_OVER_Q * self.kelvin))
        for name, values in (("n", self._get("ni") * boltzmann), ("p", self._get("ni") / boltzmann)):
            self.ds.set_node_values(**AT, name=name, values=list(values))

        self._node("charge", f"-q*(p - n + net) - ({gates})")
        rate = "q*(n*p - ni*ni)*(1/(tau*(n + p + 2*ni)) + 2.8e-31*n + 1e-31*p)"
        for v, z in (("n", 1), ("p", -1)):
            drop = f"({z}*(psi@n1 - psi@n0) + band@n1 - band@n0)/vt"
            flux = f"{z}*q*vt*{self._mobility(v)}*EdgeInverseLength*({v}@n1*B({drop}) - {v}@n0*B(-{drop}))"
            self._edge(f"j{v}", flux, ["psi", v])
            self._node(f"loss{v}", f"{-z}*{rate}")
        for v, z in (("n", 1), ("p", -1)):
            models = {"node_model": f"loss{v}", "edge_model": f"j{v}", **self._generation(v, z)}
            self.ds.equation(**AT, name=f"for_{v}", variable_name=v, variable_update="positive", **models)
            for contact in contacts:
                # Without a pocket, the body's contact stands for one beside the channel: minority carriers pass it.
                if contact != "body" or self.device.pocket or z != self.sign:
                    self._pin(contact, v, f"{v}0", edge_current_model=f"j{v}")
        self._solve(30)

    def _mobility(self, carrier):
        return f"0.5*(mu{carrier}@n0 + mu{carrier}@n1)"

    def _generation(self, carrier, charge):
        """Further models of a continuity equation."""
        return {}

    def _solve(self, iterations):
        self.ds.solve(
            type="dc", absolute_error=1e30, relative_error=1e-6, maximum_iterations=iterations, maximum_divergence=100
        )

    def go(self, **target):
        """Moves to these biases, in steps that halve where Newton's method fails. Returns Id and Ib, unmirrored."""
        start, done = dict(self.bias), 0.0
        step = 0.15 / max(0.15, *(abs(v - start[k]) for k, v in target.items()))
        while done < 1:
            reached = min(done + step, 1.0)
            self.bias |= {k: start[k] + reached * (v - start[k]) for k, v in target.items()}
            for name, value in self.bias.items():
                self.ds.set_parameter(device="soi", name=name, value=self.sign * value)
            try:
                self._solve(20)
                done = reached
            except self.ds.error:
                step /= 2
                if step < 1e-4:
                    raise
        majority = "p" if self.sign == 1 else "n"
        return [
            WIDTH * 1e2 * sum(self.ds.get_contact_current(device="soi", contact=c, equation=f"for_{v}") for v in kinds)
            for c, kinds in (("drain", "np"), ("body", "np" if self.device.pocket else majority))
        ]


def solve(device):
    """Rows of L, TEMP, the routine (0 for INT_BJT, 1 for IC/VCE), vs, vg, vd, vb, id and ib."""
    rows = []
    for temp in device.temps:
        for length in device.lengths:
            solver = Solver(device, length, temp)
            points = [(0, -v, device.vgs - v, 0, 0) for v in np.arange(0, device.top + 1e-6, device.step)]
            drains = np.arange(0, device.vd_top + 1e-6, device.vd_step)
            for k, vb in enumerate(device.vb):
                points += [(1, 0, device.vgs, vd, vb) for vd in drains[:: -1 if k % 2 else 1]]
            for routine, vs, vg, vd, vb in points:
                # The back gate stays at the body's potential, which spares the solver a ramp between the routines.
                amps = solver.go(source=vs - vb, gate=vg - vb, drain=vd - vb, body=0.0)
                rows.append([length, temp, routine, *(solver.sign * v + 0.0 for v in (vs, vg, vd, vb)), *amps])
            solver.close()
    return np.array(rows)


@contextlib.contextmanager
def quiet():
    """DEVSIM prints every iteration."""
    with tempfile.TemporaryFile("w") as sink, contextlib.redirect_stdout(sink):
        yield


if __name__ == "__main__":
    for name in sys.argv[1:] or [name for name in DEVICES if not (FOLDER / f"{name}.csv").exists()]:
        with quiet():
            table = solve(DEVICES[name])
        header = "L,TEMP,routine,vs,vg,vd,vb,id,ib"
        np.savetxt(FOLDER / f"{name}.csv", table, "%.6g", ",", header=header, comments="")
        print(name, flush=True)
