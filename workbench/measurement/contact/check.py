"""The contact check: are the probes down, and is the gate whole?

Each terminal in turn is swept to either side of the others under a tight compliance. One that carries current is in
contact. A gate carries none, so it shows itself by changing the drain current.
"""

from __future__ import annotations

import threading
from typing import TYPE_CHECKING

from workbench.data import UserError
from workbench.measurement.bench import Bench
from workbench.measurement.contact.diagnosis import judge
from workbench.measurement.contact.probes import Ended, Probes
from workbench.measurement.contact.verdict import Verdict
from workbench.measurement.device import Device
from workbench.measurement.terminals import TERMINALS_OF_KIND

if TYPE_CHECKING:
    from workbench.measurement.bench import OnTraffic


def check_contact(
    device: Device,
    bench: Bench,
    model: str | None = None,
    *,
    stop: threading.Event | None = None,
    on_traffic: OnTraffic | None = None,
) -> Verdict:
    """Check the device under the probes with the bench's analyzer, or the one of this `model`.

    Wiring or limits that rule the check out raise UserError. Trouble at the bench is a verdict.
    """
    if device.kind not in TERMINALS_OF_KIND:
        raise UserError(f"The contact check works at DC, and cannot judge a {device.kind}. Measure it with s-standard.")
    probes = Probes(device, bench, model, stop or threading.Event(), on_traffic)
    try:
        return judge(probes)
    except Ended as ended:
        return ended.verdict
