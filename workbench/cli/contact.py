"""`workbench contact`."""

from __future__ import annotations

import threading
from pathlib import Path

import click

from workbench.cli import console, files
from workbench.cli.assignments import set_option, sort_keys
from workbench.cli.benches import BENCH_HELP, BENCH_METAVAR, OUTPUTS_UNCONFIRMED, is_virtual, open_bench, traffic_log
from workbench.measurement.contact import check_contact
from workbench.measurement.device import STRUCTURES_OF_KIND, Device, default_device
from workbench.measurement.signals import stop_on_signals


@click.command()
@click.option("--bench", required=True, metavar=BENCH_METAVAR, help=BENCH_HELP)
@click.option("--instrument", metavar="MODEL", help="Which analyzer, if the bench has several.")
@set_option("The device's kind (kind=mos), its type (TYPE=p) or one of its limits (vmax=1.2). May be repeated.")
@click.option("--traffic", metavar="FILE", type=files.FILE, help="Log every command and reply.")
@click.pass_context
def command(
    ctx: click.Context, bench: str, instrument: str | None, assignments: dict[str, str], traffic: Path | None
) -> None:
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
    if traffic:
        files.check_writable(traffic, [Path(bench)])
    stop = threading.Event()
    with (
        open_bench(bench) as (present, emulated),
        stop_on_signals(stop) as caught,
        traffic_log(traffic) as on_traffic,
    ):
        if emulated:
            emulated.touch_down(device)
        verdict = check_contact(device, present, instrument, stop=stop, on_traffic=on_traffic)
    if verdict.code in ("failed", "stopped"):
        console.error(verdict.message)
    else:
        print(f"{verdict.code}: {verdict.message}{' (Virtual bench.)' if virtual else ''}")
    if not verdict.outputs_off:
        ctx.exit(OUTPUTS_UNCONFIRMED)
    ctx.exit(128 + caught[0] if caught else 0 if verdict.ok else 1)
