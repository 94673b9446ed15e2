"""Runs the program ngspice: a netlist goes in, and arrays come out."""

from __future__ import annotations

import contextlib
import os
import re
import shutil
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

import numpy as np

from workbench.data.dataset import Array
from workbench.data.errors import UserError

_INSTALL = (
    "This needs the circuit simulator ngspice, which is not on the PATH. Install it with `sudo apt install ngspice` "
    "(Debian, Ubuntu) or `brew install ngspice` (macOS). On Windows, unpack it from ngspice.sourceforge.io and add "
    "its bin folder to the PATH."
)
_TROUBLE = re.compile(r"error|fatal|abort|singular|unknown|unrecognized|too small|could not|can't", re.IGNORECASE)
_GAVE_UP = re.compile(r"simulation(\(s\))? (aborted|interrupted)", re.IGNORECASE)
_CAUSES = (
    (r"Undefined (?:parameter|number) \[(\w+)\]", r"ngspice failed: nothing defines the parameter or function \1."),
)
_CHECK_FILES = (
    *("b3v32check.log", "b3v33check.log", "bsim4.out", "bsim4v5.out", "bsim4v6.out", "bsim4v7.out"),
    "b4soiv1check.log",
)


class SimulatorError(UserError):
    """ngspice is absent, hung or failed."""


class SimulationFailed(SimulatorError):
    """ngspice ran and gave no result, most often because of the netlist."""


class TimedOut(SimulatorError):
    """ngspice did not finish in the time that it was given."""


def find_ngspice() -> str | None:
    """Return the program's path. On Windows only ngspice_con runs without a window of its own."""
    return shutil.which("ngspice_con") or shutil.which("ngspice")


def ngspice_version() -> int:
    """Return the release of the ngspice on the PATH, such as 39, or 0 if there is none or it does not tell."""
    return _version_of(program) if (program := find_ngspice()) else 0


@cache
def _version_of(program: str) -> int:
    with tempfile.TemporaryDirectory(prefix="workbench-", ignore_cleanup_errors=True) as name:
        _run([program, "--version"], Path(name), 20.0, None)
        found = re.search(rb"ngspice-(\d+)", (Path(name) / "out.log").read_bytes())
    return int(found[1]) if found else 0


def simulate(
    netlist: str, *, timeout: float = 60.0, poll: Callable[[], None] | None = None, modules: Sequence[Path] = ()
) -> list[dict[str, Array]]:
    """Run a netlist, title line included, and return the vectors of each analysis under names like "i(vd)".

    The vectors of an AC analysis are complex. `poll` is called about 20 times a second; an exception from it,
    such as Cancelled, ends the simulator and is passed on. `modules` are compiled Verilog-A models to load.
    """
    if not (program := find_ngspice()):
        raise SimulatorError(_INSTALL)
    # Some models write check files into the working folder.
    with tempfile.TemporaryDirectory(prefix="workbench-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        for k, module in enumerate(modules):  # under a name that needs no quotes
            shutil.copyfile(module, folder / f"{k}.osdi")
            netlist = netlist.replace("\n", f"\n.control\npre_osdi ./{k}.osdi\n.endc\n", 1)
        (folder / "in.cir").write_text(netlist, encoding="utf-8", errors="replace")
        for check in _CHECK_FILES:  # rewritten for every card and size, which can take longer than the simulation
            with contextlib.suppress(OSError):
                if os.name == "posix":
                    (folder / check).symlink_to(os.devnull)
        code = _run([program, "-b", "-n", "-r", "out.raw", "in.cir"], folder, timeout, poll)
        log = (folder / "out.log").read_text(encoding="utf-8", errors="replace")
        raw = folder / "out.raw"
        analyses = _read_raw(raw.read_bytes()) if not code and raw.exists() else []
    if not analyses or _GAVE_UP.search(log):
        for sign, cause in _CAUSES:
            if found := re.search(sign, log, re.IGNORECASE):
                raise SimulationFailed(found.expand(cause))
        if code < 0:
            raise SimulationFailed("ngspice failed: it crashed on this model.")
        lines = [line.strip() for line in log.splitlines() if line.strip()]
        if fatal := [line for line in lines if line.lower().startswith("fatal")]:
            lines = list(dict.fromkeys(fatal))
        first = next((k for k, line in enumerate(lines) if _TROUBLE.search(line)), max(len(lines) - 3, 0))
        raise SimulationFailed(f"ngspice failed: {' '.join(lines[first : first + 3]) or f'exit code {code}'}")
    return analyses


def _run(command: list[str], folder: Path, timeout: float, poll: Callable[[], None] | None) -> int:
    deadline = time.monotonic() + timeout
    # Spinning OpenMP threads make small circuits many times slower on a busy machine.
    environment = os.environ | {"SPICE_ASCIIRAWFILE": "0", "OMP_THREAD_LIMIT": "1"}
    with (folder / "out.log").open("wb") as log:
        try:
            process = subprocess.Popen(
                command,
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
        except OSError as error:
            raise SimulatorError(f"{command[0]} could not be started: {error.strerror}.") from None
        # A wait with a timeout sleeps between looks, and so returns late.
        waiter = threading.Thread(target=process.wait, daemon=True)
        try:
            waiter.start()
            while time.monotonic() < deadline:
                if poll:
                    poll()
                waiter.join(0.05)
                if not waiter.is_alive():
                    return process.returncode
            raise TimedOut(f"ngspice did not finish within {timeout:g} s and was stopped.")
        finally:
            process.kill()
            process.wait()


def _read_raw(raw: bytes) -> list[dict[str, Array]]:
    """Return the analyses of a binary raw file, or none if it is damaged."""
    analyses, position = [], 0
    marker = re.compile(rb"^Binary:\r?\n", re.MULTILINE)
    while found := marker.search(raw, position):
        head, _, table = raw[position : found.start()].decode(errors="replace").partition("\nVariables:")
        fields = {key: value.strip() for key, _, value in (line.partition(":") for line in head.splitlines())}
        try:
            names = [line.split()[1].lower() for line in table.splitlines() if line.strip()]
            kind = np.complex128 if "complex" in fields["Flags"] else np.float64
            numbers = np.frombuffer(raw, kind, int(fields["No. Points"]) * len(names), found.end())
            vectors: dict[str, Array] = dict(zip(names, numbers.reshape(-1, len(names)).T.copy(), strict=True))
        except (KeyError, IndexError, ValueError):
            return []
        if "frequency" in vectors:
            vectors["frequency"] = vectors["frequency"].real
        analyses.append(vectors)
        position = found.end() + numbers.nbytes
    return analyses
