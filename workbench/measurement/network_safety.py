"""What a network measurement adds to the safety check: the bias tees' ratings and the RF power."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from workbench.data import Array
from workbench.data.quantity import format_quantity
from workbench.measurement.bench import BiasTee
from workbench.measurement.dc import Source
from workbench.measurement.device import Device
from workbench.measurement.safety import exceeds, over_current, over_voltage, refusal

PORT_OHMS = 50.0


def peak_voltage(power: float) -> float:
    """What a port of this many dBm puts across an open: twice the peak of the incident wave."""
    return 2 * math.sqrt(2 * PORT_OHMS * 1e-3 * 10 ** (power / 10))


def check_power(power: float, device: Device, biases: Sequence[Array] = ()) -> None:
    """The RF peak on top of the largest voltage between two terminals, and the RF current into a short.

    `biases` are the two ports' voltages. One port steps before the other, so neighbouring points are paired too.
    """
    peak, gaps = peak_voltage(power), [*biases]
    if biases:
        first, second = biases
        gaps += [first - second, first[1:] - second[:-1], first[:-1] - second[1:]]
    bias = max((float(np.abs(gap).max(initial=0.0)) for gap in gaps), default=0.0)
    signal = f"{power:g} dBm can peak at {format_quantity(peak, 'V', 3)}"
    if exceeds(bias + peak, device.vmax):
        total = f", which with a bias of {format_quantity(bias, 'V')} makes {format_quantity(bias + peak, 'V', 4)}"
        raise refusal("power", f"{signal}{total if bias else ''}, {over_voltage(device)}.")
    if exceeds(peak / PORT_OHMS, device.imax):
        current = format_quantity(peak / PORT_OHMS, "A", 3)
        raise refusal("power", f"{signal} and drive {current} into a short, {over_current(device, 'drain')}.")


def check_tees(ports: Sequence[Source], forced: Mapping[str, Array], tee: BiasTee) -> None:
    for port in ports:
        if exceeds(volts := float(np.abs(forced[port.terminal]).max()), tee.vmax):
            raise refusal(
                port.key,
                f"The {port.terminal} would get {format_quantity(volts, 'V', 6)}, over the bias tee's limit of "
                f"{format_quantity(tee.vmax, 'V')} (in the bench).",
            )
        if exceeds(port.compliance, tee.imax):
            raise refusal(
                port.compliance_key,
                f"The {port.terminal}'s compliance, {format_quantity(port.compliance, 'A', 6)}, is over the bias "
                f"tee's limit of {format_quantity(tee.imax, 'A')} (in the bench).",
            )
