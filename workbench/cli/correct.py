"""`workbench correct`."""

from __future__ import annotations

import threading
from pathlib import Path

import click

from workbench.cli import console, files
from workbench.cli.benches import (
    bench_option,
    finish,
    open_bench,
    traffic_log,
    traffic_option,
)
from workbench.cli.options import (
    set_option,
)
from workbench.measurement.residuals import Fixture, Standard
from workbench.measurement.runner import correct_lcr
from workbench.measurement.signals import stop_on_signals


@click.command()
@click.argument("standard", metavar="open|short", type=click.Choice(["open", "short"], case_sensitive=False))
@bench_option
@click.option("--instrument", metavar="MODEL", help="Which LCR meter, if the bench has several.")
@set_option("The cable length (cable=1), or the most that the probes may read (capacitance=10p). May be repeated.")
@traffic_option
def command(
    standard: Standard, bench: str, instrument: str | None, assignments: dict[str, str], traffic: Path | None
) -> None:
    """Measure the LCR meter's open or short correction, and print the residuals.

    Lift the probes for the open, and put both on one pad for the short. Each takes about 90 s. A reading that no open
    or short gives is refused. --set takes cable, capacitance, conductance, resistance and inductance.

    Exit status: 0 stored and switched on; 1 refused or failed; 128 + the signal's number if stopped.
    """
    fixture, stop = Fixture.parse(assignments), threading.Event()
    files.check_writable(traffic, [Path(bench)])
    with open_bench(bench) as (present, emulated), stop_on_signals(stop) as caught, traffic_log(traffic) as log:
        if emulated:
            (emulated.lift if standard == "open" else emulated.short)()
        residuals = correct_lcr(present.pick("lcr", instrument), standard, fixture=fixture, stop=stop, on_traffic=log)
    if residuals is None:
        console.error(f"Stopped. No new {standard} correction is on.")
    else:
        print(f"{residuals}{' (Virtual bench.)' if emulated else ''}")
        if residuals.caution:
            console.warning(residuals.caution)
    finish(bool(residuals), caught)
