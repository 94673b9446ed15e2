"""`workbench check-instrument`."""

from __future__ import annotations

import sys
import threading
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import click

from instruments.catalog import MEASURING, emulated
from workbench.cli import console, files
from workbench.cli.benches import (
    bench_option,
    finish,
    is_virtual,
)
from workbench.cli.options import (
    out_option,
)
from workbench.data import UserError
from workbench.measurement.bench import Bench, Instrument, load_bench
from workbench.measurement.instrument_check import LIFT_THE_PROBES, check_instrument
from workbench.measurement.signals import stop_on_signals


@click.command()
@bench_option
@click.option("--instrument", metavar="MODEL", help="Which instrument, if the bench has several.")
@out_option(required=True, metavar="FILE", help="The transcript, such as check.jsonl.")
@click.option("-y", "--yes", is_flag=True, help="The probes are lifted: do not ask.")
def command(bench: str, instrument: str | None, out: Path, yes: bool) -> None:
    """Run a harmless sequence with the probes lifted, and save a transcript to send to the developers.

    It applies up to 0.2 V and 1 µA, an LCR meter's 25 mV signal, or a network analyzer's -20 dBm.
    A prober or a matrix is only asked for its state. The transcript is saved even if a step fails.

    Exit status: 0 passed; 1 failed; 3 THE OUTPUTS MAY STILL BE ON; 128 + the signal's number if stopped.
    """
    files.check_writable(out, [Path(bench)])
    if files.is_project(out):
        raise UserError(f"Cannot write {out}: a transcript is not a project. Name it {out.stem}.jsonl.")
    virtual, stop = is_virtual(bench), threading.Event()
    with ExitStack() as stack:
        present = _lifted(stack) if virtual else load_bench(bench)
        chosen = _choose(present, instrument)
        if not (virtual or yes) and chosen.spec.role in MEASURING:
            console.note(LIFT_THE_PROBES)
            if sys.stdin and sys.stdin.isatty():
                click.confirm("Are the probes lifted?", abort=True, err=True)
        caught = stack.enter_context(stop_on_signals(stop))
        report = check_instrument(chosen, out, present.wiring_of(chosen), stop=stop)
    (print if report.ok else console.error)(report.message)
    finish(report.ok, caught, report.outputs_off)


def _lifted(stack: ExitStack) -> Bench:
    """The virtual bench with its probes up, and one of each prober and matrix."""
    from workbench.measurement.virtual.bench import VirtualBench
    from workbench.measurement.virtual.station import listen

    virtual = stack.enter_context(VirtualBench())
    virtual.lift()
    more = listen({key: model.emulate() for key, model in emulated("prober", "matrix").items()}, stack)
    return replace(virtual.bench, instruments=virtual.bench.instruments + more)


def _choose(bench: Bench, model: str | None) -> Instrument:
    if model is None and len(bench.instruments) == 1:
        return bench.instruments[0]
    for instrument in bench.instruments:
        if model and instrument.model == model.strip().lower():
            return instrument
    has = ", ".join(instrument.model for instrument in bench.instruments)
    lacks = f", but no {model}" if model else ""
    raise UserError(f"The bench “{bench.name}” has {has}{lacks}. Name one with --instrument.")
