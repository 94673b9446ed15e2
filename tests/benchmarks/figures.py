"""How a benchmark reports. `python run.py bench` gathers the lines that begin with MARK into its table."""

import shutil
from pathlib import Path

MARK = "| "
SHARED_DATA = Path(__file__).resolve().parents[3] / "shared" / "data"


def figure(what, value, unit="times", *, at_most=None, at_least=None, under=None, detail=""):
    """Print one row: what was measured, the figure, its target if it has one, and the verdict."""
    shown = f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    target, verdict = "", ""
    if at_most is not None:
        target, verdict = f"at most {at_most:g}", value <= at_most
    elif at_least is not None:
        target, verdict = f"at least {at_least:g}", value >= at_least
    elif under is not None:
        target, verdict = f"under {under:g}", value < under
    text = f"{shown} {unit}".strip() + (f" ({detail})" if detail else "")
    _row(what, text, target, ("met" if verdict else "MISSED") if target else "")


def skip(reason):
    _row(reason, "", "", "skipped")
    raise SystemExit(0)


def need_ngspice():
    if not shutil.which("ngspice"):
        skip("Needs ngspice, which is not installed")


def need_data(folder):
    """A folder of the real measurements, which are not part of the project."""
    if not (path := SHARED_DATA / folder).is_dir():
        skip(f"Needs the measurements in ../shared/data/{folder}")
    return path


def _row(*cells):
    print(MARK + " | ".join(cells), flush=True)
