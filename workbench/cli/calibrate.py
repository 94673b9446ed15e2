"""`workbench calibrate`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import click

from workbench import formats
from workbench.cli import console, files
from workbench.cli.options import (
    FILE,
    out_option,
    set_option,
)
from workbench.data import Dataset, UserError
from workbench.data.errors import SettingError
from workbench.formats.batch import Entry
from workbench.rf.calibration import Calibration, solve, verify
from workbench.rf.kits import KITS
from workbench.rf.standards import METHODS, Kit, correction_state

_SETTINGS = "\n\n".join(f"{method.name} takes --set {', '.join(method.keys)}." for method in METHODS.values())


@click.command(epilog=_SETTINGS)
@click.argument("file", required=False, type=FILE)
@click.option("--method", "name", required=True, type=click.Choice(list(METHODS), case_sensitive=False))
@click.option("--thru", metavar="FILE", type=FILE, help="For every method.")
@click.option("--short", metavar="FILE", type=FILE, help="For solt and lrrm; on both ports, as are the next.")
@click.option("--open", metavar="FILE", type=FILE, help="For solt and lrrm.")
@click.option("--load", metavar="FILE", type=FILE, help="For solt, lrm and lrrm.")
@click.option("--reflect", metavar="FILE", type=FILE, help="For lrm, trl and multiline-trl.")
@click.option("--line", "lines", metavar="FILE", multiple=True, type=FILE, help="In the order of `lengths`.")
@click.option("--switch-terms", metavar="FILE", type=FILE, help="The forward term as S21, the reverse as S12.")
@click.option("--switch-forward", metavar="FILE", type=FILE, help="The forward term as a one-port file.")
@click.option("--switch-reverse", metavar="FILE", type=FILE, help="The reverse term as a one-port file.")
@click.option("--check", metavar="FILE", type=FILE, help="A passive device that is none of the standards.")
@click.option("--kit", "saved", metavar="NAME", help="Start from a saved kit's definitions of the standards.")
@click.option("--save-kit", metavar="NAME", help="Keep the definitions under this name, for the window too.")
@set_option("A definition of the standards, such as open_c=-9f or 'lengths=450u;900u'. May be repeated.")
@out_option()
def command(
    file: Path | None,
    name: str,
    lines: Sequence[Path],
    saved: str | None,
    save_kit: str | None,
    assignments: dict[str, str],
    out: Path | None,
    **given: Path,
) -> None:
    """Correct raw S-parameters with measured calibration standards.

    Prints how far the calibration can be trusted, and writes FILE, corrected, to OUT. With no FILE, OUT gets the
    effective permittivity and loss of the lines.
    """
    method, typed = METHODS[name], {Kit.key(key) or key: text for key, text in assignments.items()}
    Kit.parse(assignments)  # a refusal names the key as it was typed
    kit = Kit.parse((method.settings_from(KITS.find(saved)) if saved else {}) | typed)
    if unused := [key for key in assignments if Kit.key(key) not in method.keys]:
        raise SettingError(unused[0], f"{method.title} does not use it. It takes {', '.join(method.keys)}.")
    if file and not out:
        raise UserError(f"Say where the corrected {file.name} goes, with -o OUT.")
    roles = [standard.role for standard in method.standards(kit) if standard.structure == "line"]
    if len(lines) != len(roles):
        raise UserError(f"{method.title} needs {len(roles)} --line here, not {len(lines)}.")
    paths = {role.replace("_", "-"): path for role, path in given.items() if path}
    paths |= dict(zip(roles, lines, strict=True))
    files.check_output(out, [file, *paths.values()])
    calibration = solve(name, {role: formats.read(path) for role, path in paths.items()}, kit)
    report = verify(calibration)
    if save_kit:
        KITS.save(save_kit, kit.dump())
    click.echo("\n".join([report.verdict, *report.findings, report.caveat]))
    for _, message in report.warnings:
        console.warning(message)
    if out:
        data = _corrected(calibration, formats.read(file)) if file else _line_table(calibration)
        files.deliver(data, Entry(file or out), out)


def _corrected(calibration: Calibration, data: Dataset) -> Dataset:
    corrected = calibration.apply(data)
    if correction_state(data) is None and not calibration.kit.second_tier:
        console.warning(f"{data.name} does not say whether the analyzer had corrected it. It is taken as raw.")
    if band := corrected.meta.get("CALIBRATION_BAND"):
        console.warning(f"{data.name} has points outside the usable band ({band}).")
    return corrected


def _line_table(calibration: Calibration) -> Dataset:
    if calibration.permittivity is None or calibration.loss is None:
        raise UserError("There is nothing to write: name a FILE to correct, or give lines and their lengths.")
    columns = {"freq": calibration.freq, "eps_eff": calibration.permittivity, "loss_db_per_m": calibration.loss}
    return Dataset(columns | {"usable": calibration.usable}, sweeps=("freq",), name="Lines")
