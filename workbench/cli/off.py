"""`workbench off`."""

import click

from workbench.cli import console
from workbench.cli.benches import BENCH_HELP, BENCH_METAVAR, OUTPUTS_UNCONFIRMED, open_bench
from workbench.measurement.runner import outputs_off


@click.command()
@click.option("--bench", required=True, metavar=BENCH_METAVAR, help=BENCH_HELP)
@click.pass_context
def command(ctx: click.Context, bench: str) -> None:
    """Switch off every output of the bench, such as after a program was killed in mid-run.

    Exit status: 0 all confirmed off; 3 THE OUTPUTS MAY STILL BE ON.
    """
    with open_bench(bench) as (present, _):
        failures = outputs_off(present)
    for message in failures.values():
        console.error(message)
    if failures:
        ctx.exit(OUTPUTS_UNCONFIRMED)
    console.note("The outputs are off.")
