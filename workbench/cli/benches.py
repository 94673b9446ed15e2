"""What the commands that talk to instruments share."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

import click

from instruments.link import Traffic
from workbench.cli.options import (
    FILE,
)
from workbench.data import UserError
from workbench.measurement.bench import Bench, load_bench

if TYPE_CHECKING:
    from workbench.measurement.virtual.bench import VirtualBench

BENCH_METAVAR = "virtual|ideal|BENCH.toml"
_BENCH_HELP = "The virtual bench, the same without a real bench's flaws, or a bench file."

bench_option = click.option("--bench", required=True, metavar=BENCH_METAVAR, help=_BENCH_HELP)
traffic_option = click.option("--traffic", metavar="FILE", type=FILE, help="Log every command and reply.")


def finish(ok: bool, signals: Sequence[int] = (), outputs_off: bool = True) -> NoReturn:
    """End the command with its exit status. Outputs that may still be on come before all else."""
    click.get_current_context().exit(3 if not outputs_off else 128 + signals[0] if signals else 0 if ok else 1)


def is_virtual(name: str) -> bool:
    """Whether `--bench` names the virtual bench, with its flaws or without."""
    return name.lower() == "virtual" or (name.lower() == "ideal" and not Path(name).is_file())


@contextmanager
def open_bench(name: str) -> Iterator[tuple[Bench, VirtualBench | None]]:
    """The bench that `--bench` names, and the emulators behind it if it is the virtual one."""
    if not is_virtual(name):
        yield load_bench(name), None
        return
    from workbench.measurement.virtual.bench import VirtualBench

    with VirtualBench(ideal=name.lower() == "ideal") as virtual:
        yield virtual.bench, virtual


@contextmanager
def traffic_log(path: Path | None) -> Iterator[Callable[[Traffic], None] | None]:
    if path is None:
        yield None
        return
    # Unbuffered, so that the last lines are there after a crash.
    with path.open("wb", buffering=0) as log:

        def write(traffic: Traffic) -> None:
            when = datetime.now().isoformat(timespec="milliseconds")
            try:
                log.write(f"{when} {traffic.instrument} {traffic.direction:<8} {traffic.text}\n".encode())
            except OSError as error:
                raise UserError(f"Cannot write {path}: {error.strerror}.") from None

        yield write
