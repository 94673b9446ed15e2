"""A wafer made to a plan, whose trend, spread and faults are known."""

import math
import random
from collections.abc import Iterable, Mapping

from instruments.emulators.loads import Swapped
from workbench.data.errors import UserError
from workbench.measurement.bench import DEFAULT_WIRING, LCR_INPUTS
from workbench.measurement.device import STRUCTURES_OF_KIND
from workbench.measurement.terminals import TERMINALS_OF_KIND
from workbench.measurement.virtual.cards import read_card
from workbench.measurement.virtual.flaws import Flaws
from workbench.measurement.virtual.probing import Probed, bare_probes, probe_drawn
from workbench.measurement.wafer.plan import Die, PlannedDevice, WaferPlan

Site = tuple[Die, str]
"""A die, and the name of a device on it."""

IN_THE_AIR = Probed(None, None, {}, bare_probes("open"))

RADIAL = {
    **{"TOX": 0.08, "NSUB": 0.10, "VTH0": 0.15, "KP": -0.08},
    **{"ISBJT": -0.25, "IS": -0.25, "BF": -0.25, "JS": -0.25, "CJ": 0.08},
}
"""By how much a parameter's logarithm is higher at the rim than at the centre. It goes with the radius squared."""

SHARED = {
    **{"TOX": 0.7, "NSUB": 0.8, "U0": -0.8, "VTH0": 0.8, "KP": -0.8},
    **{"ISBJT": -0.8, "ISDIF": -0.8, "IS": -0.9, "BF": -0.9, "VAF": 0.8, "JS": -0.8, "CJ": 0.8, "CJSW": 0.8},
}
"""Each parameter's correlation with one random number that the whole die shares."""

PAD_REACH = 25e-6
"""How far from a device's place the probes still land on its pads, in x and in y."""

_DIES_PER_FAULT = 4


class VirtualWafer:
    """`dead` and `bad_contacts` are sites, or how many to draw among the plan's first device.

    At most one die in four is drawn. `trend` and `spread` scale the radial trend and the random part. `flaws` are
    those of the station that probes it.
    """

    def __init__(
        self,
        plan: WaferPlan,
        seed: int = 0,
        dead: int | Iterable[Site] = 3,
        bad_contacts: int | Iterable[Site] = 0,
        trend: float = 1.0,
        spread: float = 1.0,
        flaws: Flaws | None = None,
    ) -> None:
        self.flaws = flaws
        self.plan, self._seed, self._trend, self._spread = plan, seed, trend, spread
        self._dies, self._centre = frozenset(plan.map.dies), plan.map.centre
        self.dead = self._choose(dead, frozenset())
        self.bad_contacts = self._choose(bad_contacts, self.dead)

    def radius(self, die: Die) -> float:
        """0 at the wafer's centre and 1 at its rim."""
        return math.dist(self.plan.map.position(die), self._centre) / (self.plan.map.diameter / 2)

    def card(self, card: str, die: Die) -> dict[str, float]:
        """Return the parameters of one of the virtual devices' cards, such as "mos-n", on this die."""
        nominal, sigmas = read_card(card)
        parameters, shared = dict(nominal), self._normal("die", die)
        for name, sigma in sigmas.items():
            weight = SHARED.get(name, 0.0)
            chance = weight * shared + math.sqrt(1 - weight**2) * self._normal(f"{card} {name}", die)
            radial = RADIAL.get(name, 0.0) * self.radius(die) ** 2
            parameters[name] *= math.exp(self._trend * radial + self._spread * sigma * chance)
        return parameters

    def true_parameters(self, die: Die, device: str, celsius: float | None = None) -> dict[str, float]:
        """Return what an extraction should find. A dead device has none."""
        return dict(self.probed((die, device), celsius).truth)

    def sites_at(self, x: float, y: float) -> list[Site]:
        """Return the devices whose pads are under the probes, with the chuck at this place from the home die."""
        wafer, sites = self.plan.map, []
        for planned in self.plan.devices:
            die = round((x - planned.x) / wafer.pitch_x), round((y - planned.y) / wafer.pitch_y)
            there = self.plan.position(die, planned)
            if die in self._dies and max(abs(there[0] - x), abs(there[1] - y)) <= PAD_REACH:
                sites.append((die, planned.name))
        return sites

    def probed(
        self, site: Site, celsius: float | None = None, units: Mapping[int, str] | None = None, first: bool = False
    ) -> Probed:
        """Return what the instruments see. `units` gives the unit on each pin; None means that there is no matrix.

        `first` says that the probes are on this site for the first time, which is when a bad contact strikes.
        """
        planned = self.checked(site)
        kind, defect = planned.device.kind, None
        terminals = TERMINALS_OF_KIND.get(kind, ())
        if site in self.dead:
            defect = "open:port1" if kind in STRUCTURES_OF_KIND else "dead"
        elif first and site in self.bad_contacts:
            defect = f"open:{terminals[-1]}" if terminals else "bad-contact"
        wiring = DEFAULT_WIRING if units is None else _wiring(planned, units)
        probed = probe_drawn(planned.at(celsius), lambda card: self.card(card, site[0]), defect, wiring, self.flaws)
        if units is None:
            return probed
        if all(unit.startswith("pin ") or unit in LCR_INPUTS for name, unit in wiring.items() if name in planned.pins):
            probed = probed._replace(dc=None)
        top = wiring.get("anode" if kind == "diode" else "gate")
        if probed.ac is None or top not in LCR_INPUTS or not set(LCR_INPUTS) <= set(wiring.values()):
            return probed._replace(ac=None)
        return probed if top == LCR_INPUTS[0] else probed._replace(ac=Swapped(probed.ac))

    def checked(self, site: Site) -> PlannedDevice:
        """Return the site's device, or raise a UserError if the wafer has no such site."""
        if site[0] not in self._dies:
            raise UserError(f"The virtual wafer has no die {site[0]}.")
        return self.plan.device(site[1])

    def _normal(self, what: str, die: Die) -> float:
        return random.Random(f"wafer {what} {self._seed} {die[0]} {die[1]}").normalvariate(0, 1)

    def _choose(self, wanted: int | Iterable[Site], taken: frozenset[Site]) -> frozenset[Site]:
        if not isinstance(wanted, int):
            return frozenset((die, self.checked((die, name)).name) for die, name in wanted)
        sites = {(die, planned.name) for die in self._dies for planned in self.plan.devices[:1]}
        order = sorted(sites - taken, key=lambda site: self._normal("fault", site[0]))
        return frozenset(order[: max(min(wanted, len(sites) // _DIES_PER_FAULT), 0)])


def _wiring(planned: PlannedDevice, units: Mapping[int, str]) -> dict[str, str]:
    """Return the unit at each terminal.

    A terminal with no pin is cabled past the matrix, as the chuck is. One on an open pin floats.
    """
    wiring = {terminal: DEFAULT_WIRING[terminal] for terminal in TERMINALS_OF_KIND.get(planned.device.kind, ())}
    return wiring | {terminal: units.get(pin, f"pin {pin}") for terminal, pin in planned.pins.items()}
