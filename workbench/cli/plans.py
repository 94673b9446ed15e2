"""`workbench wafer` and `workbench sequence`, which run a plan into a project."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from workbench.cli import console, files
from workbench.cli.benches import BENCH_METAVAR, finish, open_bench, traffic_log, traffic_option
from workbench.cli.operator import Operator
from workbench.cli.options import FILE, out_option, together, trust_option
from workbench.data import UserError
from workbench.data.words import counted, duration
from workbench.document.project import SUFFIX
from workbench.measurement.bench import Bench
from workbench.measurement.signals import stop_on_signals
from workbench.measurement.wafer.plan import (
    WaferPlan,
    example_plan,
    example_sequence,
    load_plan,
    load_sequence,
    save_plan,
)
from workbench.measurement.wafer.schedule import Visit, bench_for, cautions, schedule
from workbench.measurement.wafer.shipped import SHIPPED, shipped_sequence
from workbench.work.wafer.ledger import next_run
from workbench.work.wafer.run import WaferControl, run_sequence, run_wafer

_options = together(
    click.option("--example", is_flag=True, help="Use the example, and write it to the file if one is named."),
    click.option("--bench", metavar=BENCH_METAVAR, help="The virtual bench, or a bench file."),
    out_option(metavar="PROJECT", help="The project. If it holds the run, that resumes."),
    click.option(
        "--name", metavar="NAME", default="", help="The run's name in the project; by default the file's own."
    ),
    click.option("--retry", is_flag=True, help="Also measure again the devices that were marked as excluded."),
    click.option("--dry-run", is_flag=True, help="Check it and show it, without a word to any instrument."),
    traffic_option,
    trust_option,
)


@click.command()
@click.argument("plan_file", metavar="PLAN", type=FILE, required=False)
@_options
def wafer_command(**options: Any) -> None:
    """Measure a wafer by a plan, or resume it. To try it: workbench wafer --example --bench virtual -o wafer.pwb

    With no prober on the bench it says where to go next, and waits for Enter. At a prompt or at any other time, type
    s to skip the device, r to retry, p to pause or q to stop, and Enter. Ctrl-C stops too.

    Exit status: 0 finished, whatever the yield; 1 refused, failed or stopped by q; 3 THE OUTPUTS MAY STILL BE ON;
    128 + the signal's number if stopped by one.
    """
    _run("wafer", load_plan, partial(example_plan, cards=True), **options)


@click.command()
@click.argument("plan_file", metavar="FILE", type=FILE, required=False)
@_options
@click.option("--again", is_flag=True, help="Measure everything afresh, as a new run with a numbered name.")
@click.option("--landed", is_flag=True, help="The probes are on the first device already, so do not ask for that.")
@click.option("--shipped", type=click.Choice(list(SHIPPED)), help="As --example, with one of the shipped sequences.")
def sequence_command(shipped: str | None, **options: Any) -> None:
    """Run a sequence, or resume it. To try it: workbench sequence --example --bench virtual -o stress.pwb

    It names each device and waits for Enter before it applies a bias. At a prompt or at any other time, type s to skip
    the device, r to retry, p to pause or q to stop, and Enter. Ctrl-C stops too.

    Exit status: 0 finished, whatever passed; 1 refused, failed, or stopped by q or by a stop condition;
    3 THE OUTPUTS MAY STILL BE ON; 128 + the signal's number if stopped by one.
    """
    options["example"] |= bool(shipped)
    _run("sequence", load_sequence, partial(shipped_sequence, shipped) if shipped else example_sequence, **options)


def _run(
    word: str,
    load: Callable[[Path], WaferPlan],
    make_example: Callable[[], WaferPlan],
    *,
    plan_file: Path | None,
    example: bool,
    bench: str | None,
    out: Path | None,
    name: str,
    retry: bool,
    dry_run: bool,
    traffic: Path | None,
    again: bool = False,
    landed: bool = False,
) -> None:
    what = "plan" if word == "wafer" else word
    if plan_file is None and not example:
        raise click.UsageError(
            f"Name a {what}, or write one to start from with: workbench {word} --example {what}.toml."
        )
    only_write = example and plan_file and not (bench or out or dry_run)
    if not only_write and (bench is None or (out is None and not dry_run)):
        raise click.UsageError("Missing option '--bench'." if bench is None else "Missing option '-o' / '--out'.")
    used = [plan_file, Path(bench) if bench else None]
    if out and not files.is_project(out):
        raise UserError(f"A {word} goes into a project, so the name {out} must end in {SUFFIX}.")
    files.check_writable(out, used)
    files.check_writable(traffic, [*used, out])
    plan = load(plan_file) if plan_file and not example else _example(make_example(), plan_file, load, what)
    if bench is None:
        return
    plan = replace(plan, name=name.strip() or plan.name)
    with open_bench(bench) as (present, virtual):
        if virtual and plan.on_wafer:
            virtual.load_wafer(plan)
            present = virtual.wafer_bench
        summary = _describe(plan, present, dry_run)
        if dry_run or out is None:
            print(
                f"{summary}\nThe {what} is within the devices' limits and the instruments' ranges. Nothing was moved."
            )
            return
        console.note(summary)
        control = WaferControl()
        operator = Operator(control, obliging=bool(virtual) and not plan.on_wafer)
        run = run_wafer if plan.on_wafer else partial(run_sequence, landed=landed)
        # The signals stay caught until the project is closed.
        with (
            stop_on_signals(control.stopping) as caught,
            console.never_blocking(),
            traffic_log(traffic) as log,
            files.open_project(out) as project,
        ):
            plan = next_run(project, plan) if again else plan
            outcome = run(project, plan, present, control, operator.show, retry_excluded=retry, on_traffic=log)
    console.progress("")
    where = f"{'Virtual data' if present.virtual else 'The data'} are in {out}."
    (console.error if outcome.state == "failed" else console.note)(f"{outcome.message} {where}")
    finish(outcome.state == "done", () if outcome.state == "failed" else caught, outcome.outputs_off)


def _example(plan: WaferPlan, path: Path | None, load: Callable[[Path], WaferPlan], what: str) -> WaferPlan:
    if path and path.exists():
        with suppress(UserError):
            if load(path) == plan:
                return plan
        raise UserError(f"{path} exists, and the example would overwrite it. To run it, leave out --example.")
    if path:
        files.check_writable(path)
        save_plan(plan, path)
        console.note(f"The example {what} is in {path}.")
    return plan


def _describe(plan: WaferPlan, bench: Bench, with_cautions: bool) -> str:
    visits, bench = schedule(plan, bench), bench_for(plan, bench)
    for caution in cautions(plan, visits) if with_cautions else ():
        console.warning(caution)
    tested = {visit.planned.name: visit for visit in visits}
    heat = f" at {', '.join(f'{celsius:g}' for celsius in plan.temperatures)} °C" if plan.temperatures else ""
    prober = f"the {bench.pick('prober').spec.title}" if bench.has("prober") else "a manual prober"
    matrix = f"the {bench.pick('matrix').spec.title}" if bench.has("matrix") else "no matrix"
    places = f"{len(plan.map.dies)} dies" if plan.on_wafer else counted(len(tested), "device")
    rows = [(name, _routines(visit)) for name, visit in tested.items()]
    return (
        f"{plan.name}: {places}{heat}, with {prober} and {matrix}.\n{console.table(rows, '  ')}\n"
        f"{sum(len(visit.jobs) for visit in visits)} measurements, about "
        f"{duration(sum(visit.seconds for visit in visits))} on real instruments{heat and ', and the heating'}."
    )


def _routines(visit: Visit) -> str:
    counts = Counter("stress" if action.seconds else action.test.routine for action in visit.actions)
    return ", ".join(name if count == 1 else f"{name} {count} times" for name, count in counts.items())
