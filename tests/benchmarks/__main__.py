"""Run the benchmarks, each in a process of its own, and print their figures as one table."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.benchmarks.figures import MARK

ROOT = Path(__file__).resolve().parents[2]
PAGE = ROOT / "docs" / "speed.md"
NAMES = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))
LONG = ("bipolar_cards", "bsim3", "campaign", "document", "hbt_cards", "leaks", "predictions", "psp", "report")
HEADER = ("Benchmark", "What", "Figure", "Target", "Verdict")


def run_one(name, arguments, verbose):
    """The benchmark's rows. What else it prints is shown if it fails, or on request."""
    quiet = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "PYTHONUTF8"), "1")
    with tempfile.TemporaryDirectory() as home:
        done = subprocess.run(
            [sys.executable, "-m", f"tests.benchmarks.bench_{name}", *arguments],
            cwd=ROOT,
            env={"QT_QPA_PLATFORM": "offscreen", **os.environ, **quiet, "PROBE_WORKBENCH_HOME": home},
            capture_output=True,
            encoding="utf-8",
            errors="replace",
        )
    lines = done.stdout.splitlines()
    rows = [[name, *map(str.strip, line.split("|")[1:])] for line in lines if line.startswith(MARK)]
    if failed := bool(done.returncode or not rows):
        rows.append([name, f"It ended with status {done.returncode} after {len(rows)} figures", "", "", "FAILED"])
    if failed or verbose:
        print(*(line for line in lines if not line.startswith(MARK)), done.stderr * failed, sep="\n", file=sys.stderr)
    return rows


def aligned(rows):
    """Each benchmark's name heads its rows, and the verdict leads, so that long lines stay readable."""
    lines, width = [], max(len(row[3]) for row in rows)
    for index, (name, what, value, target, verdict) in enumerate(rows):
        if not index or name != rows[index - 1][0]:
            lines.append(name)
        lines.append(f"  {verdict:8}{target:{width}}  {what}" + (f": {value}" if value else ""))
    return "\n".join(lines)


def refreshed(page, rows):
    """The page with these benchmarks' rows replaced. One that was skipped or failed keeps those that it had."""

    def line(cells):
        return f"| {' | '.join(cells)} |"

    lines = page.splitlines()
    first = end = lines.index(line(HEADER)) + 2
    while end < len(lines) and lines[end].startswith(MARK):
        end += 1
    fresh = {row[0] for row in rows} - {row[0] for row in rows if row[-1] in ("skipped", "FAILED")}
    table = [each for each in lines[first:end] if each.split("|")[1].strip() not in fresh]
    table += [line(row) for row in rows if row[0] in fresh]
    lines[first:end] = sorted(table, key=lambda each: each.split("|")[1])
    return "\n".join(lines) + "\n"


def main(args):
    own, passed = (args[: args.index("--")], args[args.index("--") + 1 :]) if "--" in args else (args, [])
    parser = argparse.ArgumentParser(
        "python run.py bench",
        description=__doc__,
        epilog="What follows -- goes to the one benchmark that is named. The status is 1 if a target is missed.",
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    parser.add_argument("--all", action="store_true", help=f"add the long ones: {', '.join(LONG)}")
    parser.add_argument("--write", action="store_true", help="put the figures into docs/speed.md")
    options = parser.parse_args(own)
    if unknown := [name for name in options.names if name not in NAMES]:
        parser.error(f"there is no benchmark {unknown[0]}. Known: {', '.join(NAMES)}")
    if passed and (len(options.names) != 1 or options.write):
        parser.error("arguments after -- need exactly one NAME, and no --write")
    rows = []
    for name in dict.fromkeys(options.names) or [name for name in NAMES if options.all or name not in LONG]:
        print(f"{name}...", end=" ", file=sys.stderr, flush=True)
        start = time.monotonic()
        rows += (found := run_one(name, passed, verbose=bool(options.names)))
        print(f"{time.monotonic() - start:.0f} s", file=sys.stderr)
        if options.write:
            PAGE.write_text(refreshed(PAGE.read_text("utf-8"), found), "utf-8", newline="\n")
    print(aligned(rows))
    return int(any(row[-1] in ("MISSED", "FAILED") for row in rows))


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
