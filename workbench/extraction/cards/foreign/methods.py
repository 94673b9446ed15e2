"""The methods `library`, `veriloga` and `psp`: card fits whose model comes from the user's files."""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from workbench.data.dataset import Dataset
from workbench.data.settings import Settings
from workbench.data.words import listed
from workbench.extraction.cards.bipolar.family import BIPOLAR
from workbench.extraction.cards.card_method import gather, make_method
from workbench.extraction.cards.foreign import library, psp, veriloga
from workbench.extraction.cards.foreign.band import with_corners
from workbench.extraction.cards.foreign.files import Watched
from workbench.extraction.cards.foreign.recipe import ForeignModel, foreign_model, free_parameters
from workbench.extraction.cards.foreign.settings import (
    SETTINGS,
    ForeignSettings,
    LibrarySettings,
    PspSettings,
    VerilogaSettings,
)
from workbench.extraction.cards.foreign.subject import Subject, whole_sizes
from workbench.extraction.cards.general import family as general
from workbench.extraction.cards.mos.family import MOS
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.method import Check, Method, Request, part_of
from workbench.extraction.core.result import Notice, Result
from workbench.models.builtin.psp import PARAMETERS as PSP_PARAMETERS

_SUBJECTS: dict[str, tuple[Subject, Watched]] = {}
_MOST_KEPT = 8


def subject_for(method: str, settings: Mapping[str, Any] | Settings, datasets: Sequence[Dataset] = ()) -> Subject:
    """Return the user's device. It is read again only when a setting or one of its files has changed."""
    parsed = SETTINGS[method].parse(settings)
    sizes = sorted(tuple(each.values()) for each in whole_sizes(datasets))
    key = json.dumps([method, parsed.dump(), str(Path.cwd()), sizes], default=str)
    subject, earlier = _SUBJECTS.get(key, (None, None))
    files = earlier if earlier and earlier.untouched else Watched.of(method, parsed)
    if subject is None or earlier is None or files.digests != earlier.digests:
        if isinstance(parsed, LibrarySettings):
            subject = library.subject_of(parsed, datasets)
        elif isinstance(parsed, PspSettings):
            subject = psp.subject_of(parsed)
        else:
            assert isinstance(parsed, VerilogaSettings)
            subject = veriloga.subject_of(parsed)
    if key not in _SUBJECTS and len(_SUBJECTS) >= _MOST_KEPT:
        _SUBJECTS.clear()
    _SUBJECTS[key] = subject, files
    return subject


def card_model(
    method: str, settings: Mapping[str, Any] | Settings, datasets: Sequence[Dataset], held: Collection[str] = ()
) -> ForeignModel:
    parsed = SETTINGS[method].parse(settings)
    subject = subject_for(method, parsed, datasets)
    if isinstance(parsed, ForeignSettings):
        return foreign_model(subject, parsed, datasets, held)
    return psp.card_model(subject)


def _run(method: str, request: Request) -> Result:
    settings = request.settings
    request.progress(0.0, "Reading the model")
    subject = subject_for(method, settings, request.datasets)
    # A value that is given for a free parameter is where its fit starts.
    free = free_parameters(subject, settings)
    hold = {name: value for name, value in request.hold.items() if name not in free}
    first = {name: value for name, value in request.hold.items() if name in free}
    model = foreign_model(subject, settings, request.datasets, request.hold, first)
    points = gather(model, request.datasets, settings, hold)
    gathered = replace(model, family=replace(model.family, gather=lambda *_: points))
    result = make_method(gathered).run(replace(request, hold=hold, progress=part_of(request.progress, 0.0, 0.9)))

    # Of hundreds of parameters, those count that were fitted or given. The others are the model's own.
    shown = {name: each for name, each in result.parameters.items() if each.value is not None or name in free}
    notices = [notice for notice in result.warnings if notice.code != "not-fitted"]
    if free and settings.strategy.strip() and (idle := [name for name in free if shown[name].stderr is None]):
        notices.append(Notice("free-unused", f"The strategy decides what is fitted, and does not fit {listed(idle)}."))
    result = replace(result, parameters=shown, warnings=tuple(notices))
    return _of_library(model, request, points, result) if isinstance(subject, library.LibrarySubject) else result


def _of_library(model: ForeignModel, request: Request, points: Points, result: Result) -> Result:
    assert isinstance(model.subject, library.LibrarySubject)
    numbers, notices, plots = model.subject.numbers, [], result.plots
    for how, meaning in (("factor", "multiplies"), ("offset", "is added to")):
        if names := [name for name in result.parameters if name in numbers and numbers[name].how == how]:
            each = "its value" if len(names) == 1 else "each value"
            text = f"The library has no single number for {listed(names)}, so {each} here {meaning} what it has."
            notices.append(Notice(f"library-{how}", text, "note"))
    if request.settings.corners and not request.quick and len(model.subject.library.sections) > 1:
        poll = partial(request.progress, 0.95, "Simulating the corners")
        banded, said = with_corners(model, result.values(), points, poll)
        plots, notices = (*banded, *plots[len(banded) :]), notices + said  # the trends follow the family's plots
    return replace(result, warnings=(*notices, *result.warnings), plots=plots, own_model=model.subject.title)


def _run_psp(request: Request) -> Result:
    request.progress(0.0, "Reading the model")
    return make_method(card_model(psp.NAME, request.settings, request.datasets)).run(request)


def _bound(name: str, settings: Settings, datasets: Sequence[Dataset]) -> Method:
    specs = subject_for(name, settings, datasets).model.parameters
    # A default that `extract` held would override what the data or the start card say.
    return replace(_method(name), parameters=tuple(replace(spec, held=False) if spec.held else spec for spec in specs))


def _accepts(data: Dataset) -> bool:
    return general.accepts(data) or MOS.accepts(data) or BIPOLAR.accepts(data)


_WORDS = {
    "library": ("A device of your library", "Lays a SPICE library over the data, and tunes some of its numbers."),
    "veriloga": ("A Verilog-A model", "Fits the parameters of any Verilog-A module."),
}


@lru_cache
def _method(name: str) -> Method:
    return Method(
        name,
        *_WORDS[name],
        SETTINGS[name],
        (),
        (),
        _accepts,
        partial(_run, name),
        "currents, capacitances or S-parameters against the voltages of the device's terminals",
        enough=lambda data: False,  # it also needs the user's model, so data alone never suggest it
        likely=lambda data: False,
        checks=Check.ALL & ~Check.RANGE_STEPS,
        bind=partial(_bound, name),
    )


LIBRARY, VERILOGA = map(_method, _WORDS)
PSP = replace(
    _method("veriloga"),
    name=psp.NAME,
    title=psp.TITLE,
    summary=psp.SUMMARY,
    settings=SETTINGS[psp.NAME],
    parameters=PSP_PARAMETERS,
    accepts=MOS.accepts,
    run=_run_psp,
    expects=MOS.expects,
    enough=MOS.enough,
    likely=MOS.likely,
    asks=MOS.asks,
    bind=None,
)
