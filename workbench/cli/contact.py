"""`workbench contact`."""

from __future__ import annotations

import threading
from pathlib import Path

import click

from workbench.cli import console, files
from workbench.cli.benches import (
    bench_option,
    finish,
    is_virtual,
    open_bench,
    traffic_log,
    traffic_option,
)
from workbench.cli.options import (
    set_option,
    sort_keys,
)
from workbench.measurement.contact import check_contact
from workbench.measurement.device import STRUCTURES_OF_KIND, Device, default_device
from workbench.measurement.signals import stop_on_signals


@click.command()
@bench_option
@click.option("--instrument", metavar="MODEL", help="Which analyzer, if the bench has several.")
@set_option("The device's kind (kind=mos), its type (TYPE=p) or one of its limits (vmax=1.2). May be repeated.")
@traffic_option
def command(bench: str, instrument: str | None, assignments: dict[str, str], traffic: Path | None) -> None:
    """Check that the probes are in contact and the gate is whole, with at most 1 V and tight compliances.

    Prints a code (good, open, shorted-gate, short, reversed or unknown) and a sentence.

    Exit status: 0 nothing found wrong; 1 a fault, or the check failed; 3 THE OUTPUTS MAY STILL BE ON; 128 + the
    signal's number if stopped.
    """
    (facts,) = sort_keys(assignments, Device)
    if not facts.get("kind"):
        kinds = [kind for kind in Device.specs()["kind"].choices if kind not in STRUCTURES_OF_KIND]
        raise click.UsageError(f"Say what is under the probes: --set kind={'|'.join(kinds)}.")
    device, virtual = Device.parse(facts), is_virtual(bench)
    if virtual:
        device = Device.parse(default_device(device.kind).dump() | {k: v for k, v in facts.items() if v})
    files.check_writable(traffic, [Path(bench)])
    stop = threading.Event()
    with open_bench(bench) as (present, emulated), stop_on_signals(stop) as caught, traffic_log(traffic) as log:
        if emulated:
            emulated.touch_down(device)
        verdict = check_contact(device, present, instrument, stop=stop, on_traffic=log)
    if verdict.code in ("failed", "stopped"):
        console.error(verdict.message)
    else:
        print(f"{verdict.code}: {verdict.message}{' (Virtual bench.)' if virtual else ''}")
    finish(verdict.ok, caught, verdict.outputs_off)
