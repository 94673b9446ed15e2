"""`workbench wafer`."""

from __future__ import annotations

import os
import sys
import threading
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import click

from workbench.cli import console, files
from workbench.cli.benches import (
    BENCH_METAVAR,
    finish,
    open_bench,
    traffic_log,
    traffic_option,
)
from workbench.cli.options import (
    FILE,
    out_option,
)
from workbench.data import UserError
from workbench.data.words import duration
from workbench.document.project import SUFFIX
from workbench.measurement.bench import Bench
from workbench.measurement.signals import stop_on_signals
from workbench.measurement.wafer.plan import WaferPlan, example_plan, load_plan, save_plan
from workbench.measurement.wafer.schedule import cautions, schedule
from workbench.work.wafer.run import WaferControl, WaferEvent, run_wafer

_KEYS = "s skip, r retry, p pause, q stop"


@click.command()
@click.argument("plan_file", metavar="PLAN", type=FILE, required=False)
@click.option("--example", is_flag=True, help="Use the example plan, and write it to PLAN if that is given.")
@click.option("--bench", metavar=BENCH_METAVAR, help="A virtual wafer, or a bench file.")
@out_option(metavar="PROJECT", help="The project. If it holds the run, that resumes.")
@click.option("--name", metavar="NAME", default="", help="The wafer's name in the project; by default the plan's.")
@click.option("--retry", is_flag=True, help="Also measure again the devices that were marked as excluded.")
@click.option("--dry-run", is_flag=True, help="Check the plan and show it, without a word to any instrument.")
@traffic_option
def command(
    plan_file: Path | None,
    example: bool,
    bench: str | None,
    out: Path | None,
    name: str,
    retry: bool,
    dry_run: bool,
    traffic: Path | None,
) -> None:
    """Measure a wafer by a plan, or resume it. To try it: workbench wafer --example --bench virtual -o wafer.pwb

    With no prober on the bench it says where to go next, and waits for Enter. At a prompt or at any other time, type
    s to skip the device, r to retry, p to pause or q to stop, and Enter. Ctrl-C stops too.

    Exit status: 0 finished, whatever the yield; 1 refused, failed or stopped by q; 3 THE OUTPUTS MAY STILL BE ON;
    128 + the signal's number if stopped by one.
    """
    if plan_file is None and not example:
        raise click.UsageError("Name a plan, or write one to start from with: workbench wafer --example plan.toml.")
    only_write = example and plan_file and not (bench or out or dry_run)
    if not only_write and (bench is None or (out is None and not dry_run)):
        raise click.UsageError("Missing option '--bench'." if bench is None else "Missing option '-o' / '--out'.")
    used = [plan_file, Path(bench) if bench else None]
    if out and not files.is_project(out):
        raise UserError(f"A wafer goes into a project, so the name {out} must end in {SUFFIX}.")
    files.check_writable(out, used)
    files.check_writable(traffic, [*used, out])
    plan = load_plan(plan_file) if plan_file and not example else _example(plan_file)
    if bench is None:
        return
    plan = replace(plan, name=name.strip() or plan.name)
    with open_bench(bench) as (present, virtual):
        if virtual:
            virtual.load_wafer(plan)
            present = virtual.wafer_bench
        summary = _describe(plan, present, dry_run)
        if dry_run or out is None:
            print(f"{summary}\nThe plan is within the devices' limits and the instruments' ranges. Nothing was moved.")
            return
        console.note(summary)
        control = WaferControl()
        operator = _Operator(control)
        # The signals stay caught until the project is closed.
        with (
            stop_on_signals(control.stopping) as caught,
            traffic_log(traffic) as log,
            files.open_project(out) as project,
        ):
            outcome = run_wafer(project, plan, present, control, operator.show, retry_excluded=retry, on_traffic=log)
    console.progress("")
    where = f"{'Virtual data' if present.virtual else 'The data'} are in {out}."
    (console.error if outcome.state == "failed" else console.note)(f"{outcome.message} {where}")
    finish(outcome.state == "done", () if outcome.state == "failed" else caught, outcome.outputs_off)


def _example(path: Path | None) -> WaferPlan:
    plan = example_plan(cards=True)
    if path and path.exists():
        with suppress(UserError):
            if load_plan(path) == plan:
                return plan
        raise UserError(f"{path} exists, and the example would overwrite it. To run it, leave out --example.")
    if path:
        files.check_writable(path)
        save_plan(plan, path)
        console.note(f"The example plan is in {path}.")
    return plan


def _describe(plan: WaferPlan, bench: Bench, with_cautions: bool) -> str:
    visits = schedule(plan, bench)
    for caution in cautions(plan, visits) if with_cautions else ():
        console.warning(caution)
    tested = {visit.planned.name: visit for visit in visits}
    heat = f" at {', '.join(f'{celsius:g}' for celsius in plan.temperatures)} °C" if plan.temperatures else ""
    prober = f"the {bench.pick('prober').spec.title}" if bench.has("prober") else "a manual prober"
    matrix = f"the {bench.pick('matrix').spec.title}" if bench.has("matrix") else "no matrix"
    rows = [(name, ", ".join(job.routine.name for job, _ in visit.jobs)) for name, visit in tested.items()]
    return (
        f"{plan.name}: {len(plan.map.dies)} dies{heat}, with {prober} and {matrix}.\n{console.table(rows, '  ')}\n"
        f"{sum(len(visit.jobs) for visit in visits)} measurements, about "
        f"{duration(sum(visit.seconds for visit in visits))} on real instruments{heat and ', and the heating'}."
    )


class _Operator:
    """The person at the terminal. Typed keys act at once, while a pipe is read one line for each prompt."""

    def __init__(self, control: WaferControl) -> None:
        self._control = control
        self._wanted = threading.Semaphore(0)
        self._live = sys.stdin is not None and sys.stdin.isatty()
        self._reading = self._ended = False

    def show(self, event: WaferEvent) -> None:
        left = "" if event.seconds_left is None else f", {duration(event.seconds_left)} left"
        head = f"[{event.fraction:4.0%}{left}]"
        if event.kind in ("step", "measuring"):
            console.progress(f"{head} {event.text}")
        elif event.kind == "warning":
            console.warning(event.text)
        elif event.kind == "device":
            console.progress("")
            console.note(f"{head} {event.text}")
        elif event.kind == "started":
            console.note(event.text + (f" Keys, each with Enter: {_KEYS}." if self._live else ""))
            if self._live and _in_foreground():
                self._listen()
        elif event.kind in ("prompt", "paused"):
            console.progress("")
            console.note(
                f"{event.text} Then press Enter ({_KEYS})." if event.prompt else f"{event.text} Enter resumes."
            )
            self._listen()
            self._wanted.release()
            if self._ended:
                self._give_up()

    def _listen(self) -> None:
        if not self._reading:
            self._reading = True
            threading.Thread(target=self._read, name="keys", daemon=True).start()

    def _read(self) -> None:
        control = self._control
        keys = {"s": control.skip, "r": control.retry, "p": control.pause, "q": control.stop}
        keys |= {"skip": control.skip, "retry": control.retry, "pause": control.pause, "stop": control.stop}
        keys["quit"] = control.stop
        while self._live or self._wanted.acquire():
            if (line := _read_line()) is None:
                self._ended = True
                if control.asking or control.paused:
                    self._give_up()
                return
            if not line:
                control.resume()
                control.answer()
                continue
            if line in keys:
                keys[line]()
            else:
                console.note(f"“{line}” means nothing here. Enter goes on; {_KEYS}.")
            if line not in keys or keys[line] == control.pause:
                self._wanted.release()  # the prompt still waits

    def _give_up(self) -> None:
        console.warning("The input has ended, so nobody can answer.")
        self._control.stop()


def _in_foreground() -> bool:
    """Whether the terminal may be read. A background job that reads it is suspended, even with a device under bias."""
    try:
        return sys.platform == "win32" or os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    except OSError:
        return False


def _read_line() -> str | None:
    """Read a line, or return None at the end of input.

    It bypasses the buffer, whose lock a waiting thread would hold at Python's exit.
    """
    line = b""
    try:
        while (byte := os.read(sys.stdin.fileno(), 1)) not in (b"\n", b""):
            line += byte
    except (OSError, ValueError, AttributeError):
        return None
    return line.decode("utf-8-sig", "replace").strip().lower() if byte or line else None
