"""What `workbench extract` does only for the user's own library or Verilog-A model."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from workbench.cli import console, files
from workbench.cli.extract_each import Request
from workbench.data import Dataset, UserError
from workbench.extraction.cards.card_method import gather
from workbench.extraction.cards.registry import card_model
from workbench.extraction.cards.strategy.report import summarise
from workbench.extraction.core.result import Result
from workbench.extraction.extracting import checked_request
from workbench.models.library.copying import DIFF, check_folder


def check_outputs(request: Request, outputs: Sequence[Path | None], folder: Path | None, each: bool) -> None:
    """Refuse, before any fit, an output that would replace one of the model's own files."""
    from workbench.extraction.cards.foreign.files import model_files

    own = [Path(path) for path in model_files(request.method, request.settings)]
    for output in outputs:
        files.check_writable(output, own)
    if folder and request.method != "library":
        raise UserError("--write-back copies a SPICE library. For a Verilog-A model, --card writes the values.")
    if request.method == "library" and each and (folder or outputs[0]):
        raise UserError("A library holds one set of values, and --each gives one for each device. Leave out --each.")
    if folder:
        check_folder(own[0], folder)


def write_back(request: Request, result: Result, datasets: Sequence[Dataset], folder: Path) -> None:
    from workbench.extraction.cards.foreign import library

    model = card_model(request.method, request.settings, datasets, request.hold)
    diff = library.write_back(model, result.values(), folder)
    changed = "".join(f"\n{line}" for line in diff.splitlines() if line[0] in "+-")
    said = f"These lines differ, as {DIFF} there shows:{changed}" if diff else "No number has changed."
    console.note(f"Wrote a copy of the library to {folder}. {said}")


def verified(request: Request, result: Result, datasets: Sequence[Dataset]) -> Result:
    """Return the errors of the card's own text, run in ngspice as a library."""
    from workbench.extraction.cards.foreign.verifying import as_library

    checked = checked_request(request.method, request.deembedded(datasets), request.settings, request.hold)
    model = card_model(request.method, request.settings, checked.datasets, request.hold)
    simulated, given = as_library(model, request.settings, checked.datasets, result.card or "", result.values())
    return summarise(simulated, gather(model, checked.datasets, checked.settings, request.hold), given)
