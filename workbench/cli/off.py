"""`workbench off`."""

import click

from workbench.cli import console
from workbench.cli.benches import (
    bench_option,
    finish,
    open_bench,
)
from workbench.measurement.runner import outputs_off


@click.command()
@bench_option
def command(bench: str) -> None:
    """Switch off every output of the bench, such as after a program was killed in mid-run.

    Exit status: 0 all confirmed off; 3 THE OUTPUTS MAY STILL BE ON.
    """
    with open_bench(bench) as (present, _):
        failures = outputs_off(present)
    for message in failures.values():
        console.error(message)
    if not failures:
        console.note("The outputs are off.")
    finish(True, outputs_off=not failures)
