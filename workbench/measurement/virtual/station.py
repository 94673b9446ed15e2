"""Which of a virtual wafer's devices the instruments reach, as the chuck moves and the matrix switches."""

import threading
from collections import Counter
from collections.abc import Callable, Iterable, Mapping

from workbench.measurement.virtual.probing import Probed
from workbench.measurement.virtual.wafer import IN_THE_AIR, Site, VirtualWafer


class Station:
    """Calls `connect` with what is under the probes after each change. `inputs` are the matrix's, by unit, if any."""

    def __init__(
        self, wafer: VirtualWafer, inputs: Mapping[str, int] | None, connect: Callable[[Probed], None]
    ) -> None:
        self.wafer, self.inputs, self._connect = wafer, inputs, connect
        self.site: Site | None = None
        self._lock = threading.RLock()
        self._touched: list[Site] = []
        self._touchdowns: Counter[Site] = Counter()
        self._celsius: float | None = None
        self._units: dict[int, str] | None = None if inputs is None else {}
        self._update()

    def place(self, site: Site, celsius: float | None) -> None:
        """Touch down afresh by hand. Of the devices that share this place, the named one comes first."""
        position = self.wafer.plan.position(site[0], self.wafer.checked(site))
        with self._lock:
            self._touch(sorted(self.wafer.sites_at(*position), key=lambda other: other != site))
            self._celsius = celsius
            self._update()

    def chuck(self, x: float, y: float, contact: bool, celsius: float | None) -> None:
        """(`x`, `y`) is the place under the probes, from the home die."""
        sites = self.wafer.sites_at(x, y) if contact else []
        with self._lock:
            if (sites, celsius) != (self._touched, self._celsius):
                if sites != self._touched:
                    self._touch(sites)
                self._celsius = celsius
                self._update()

    def relays(self, closed: Iterable[tuple[int, int]]) -> None:
        """The matrix's closed relays, as (input, pin)."""
        units = {number: unit for unit, number in (self.inputs or {}).items()}
        with self._lock:
            self._units = {pin: units[number] for number, pin in sorted(closed) if number in units}
            self._update()

    def _touch(self, sites: list[Site]) -> None:
        self._touched = sites
        self._touchdowns.update(sites)

    def _update(self) -> None:
        """Only the device with the largest share of its pins connected is simulated."""
        self.site = site = max(self._touched, key=self._connected, default=None)
        first = site is not None and self._touchdowns[site] == 1
        self._connect(self.wafer.probed(site, self._celsius, self._units, first) if site else IN_THE_AIR)

    def _connected(self, site: Site) -> tuple[float, int]:
        pins = set(self.wafer.checked(site).pins.values())
        count = len(pins & (self._units or {}).keys())
        return count / max(len(pins), 1), count
