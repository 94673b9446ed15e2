"""The BSIMSOI card that soi-bjt exports: a card of its own, or the user's with the extracted values put in."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from workbench.data.constants import KELVIN
from workbench.data.dataset import Dataset
from workbench.data.errors import SettingError, UserError
from workbench.data.quantity import format_quantity
from workbench.data.text import read_text
from workbench.data.words import first_few, listed
from workbench.extraction.core.method import Request, part_of
from workbench.extraction.core.result import Notice, Parameter, Result, Status
from workbench.extraction.core.start_card import StartCardSettings
from workbench.extraction.methods.dc.soi_bjt.readings import Points, polarity_of
from workbench.models.builtin.bsimsoi_bipolar import DRAIN_SIDE
from workbench.models.builtin.soi import DEFAULTS, warming
from workbench.models.spice.card import model_card
from workbench.models.spice.editor import Library, Model, edited
from workbench.models.spice.reader import read_cards, spice_number

# A card of its own

# What would otherwise change the effective sizes, or add a current that the fit does not have.
_SWITCHED_OFF = (
    "SOIMOD SHMOD RBODY RBSH RSH LINT WINT DWG DWB ISTUN IDTUN VREC0 VREC0D AGIDL AGISL ALPHA0 FBJTII IGCMOD"
)
# With BSIMSOI's default body and short-channel effects, a forward-biased body would open the channel at VGS = 0.
_THRESHOLD = 0.8
_PLAIN_CHANNEL = "K1 K2 K3 DVT0 ETA0 ETAB NFACTOR CDSC"


def own_card(values: Mapping[str, float], points: Points, quick: bool) -> str:
    """Write a card for the measured devices. Its `values` replace what it would otherwise switch off."""
    polarity = points.polarity
    p = {**DEFAULTS, **values}
    whole = {"LEVEL": 10, "TNOM": points.tnom, "TSI": float(points.tsi[0]), **p}
    whole |= {twin: p[name] for name, twin in DRAIN_SIDE.items() if name in p and twin not in p}
    whole |= {name: 0 for name in _SWITCHED_OFF.split() if name not in p}
    whole |= {"VTH0": _THRESHOLD if polarity == "n" else -_THRESHOLD} | dict.fromkeys(_PLAIN_CHANNEL.split(), 0)
    usage = [
        "This card models the parasitic bipolar transistor and the junction currents of an SOI MOSFET, in DC.",
        f"The channel was not extracted: it is a placeholder with a threshold of {_THRESHOLD} V and no body effect.",
        "Capacitances, noise and whatever else the card does not state are BSIMSOI's defaults.",
        "Impact ionisation, tunnelling, gate-induced leakage and self-heating are switched off.",
        "For a whole transistor, extract again with your own BSIMSOI card as the start card.",
        "Use with the effective sizes: M1 drain gate source backgate body dut W=... L=...",
    ]
    return model_card(f"{polarity}mos", whole, ["Direct estimates, not fitted."] * quick + usage)


# Reading the user's card

_BSIMSOI_LEVELS = (10, 57, 58, 70, 70450)  # BSIMSOI and BSIMPD in ngspice, HSPICE and Xyce
_DEFAULTS = {**DEFAULTS, "TSI": 1e-7, "TNOM": 27.0, "BINUNIT": 1.0} | dict.fromkeys(
    ("XBJT", "XREC", "LLN", "LWN", "WLN", "WWN"), 1.0
)
_FOLLOWS = {"XDIF": "XBJT"}
_ALIASES = {"TNOM": "TREF"}


@dataclass(frozen=True)
class _StartCard:
    """The user's own card. `models` is one model of the library, or all the bins of one."""

    library: Library
    models: tuple[Model, ...]

    @property
    def name(self) -> str:
        return self.models[0].family

    def is_zero(self, key: str) -> bool:
        """Return whether the card leaves `key` out or sets it to 0. An expression with no known value is not 0."""
        try:
            return not any(self.library.number(model, key) for model in self.models)
        except UserError:
            return False

    def value(self, key: str) -> float:
        """Return what the simulator takes for `key`: the card's value, or else BSIMSOI's default."""
        try:
            found = {self._value(model, key) for model in self.models}
        except UserError as error:
            raise SettingError("start", str(error)) from None
        if len(found) > 1:
            text = f"the bins of {self.name} differ in {key}, and the fit needs one value. Name the bin that the"
            bins = first_few([model.name for model in self.models])
            raise SettingError("model", f"{text} measured devices belong to: {bins}.")
        return found.pop()

    def _value(self, model: Model, key: str) -> float:
        for spelling in (key, _ALIASES.get(key, key)):
            if (value := self.library.number(model, spelling)) is not None:
                return value
        if key == "TNOM" and (option := self.library.stated((".option", ".options"), "tnom", model)):
            return self.library.worked_out(option, model)
        return self._value(model, _FOLLOWS[key]) if key in _FOLLOWS else _DEFAULTS.get(key, 0.0)

    def effective_sizes(self, data: Dataset) -> dict[str, float]:
        """Return BSIMSOI's effective W and L for the data's drawn ones, with one finger and no body-contact terms."""
        width, length = data.require("W", "L")
        sizes = {}
        for size, drawn in (("W", width), ("L", length)):
            by_length, by_width = length ** -self.value(f"{size}LN"), width ** -self.value(f"{size}WN")
            terms = {"INT": 1.0, "L": by_length, "W": by_width, "WL": by_length * by_width}
            sizes[size] = drawn - 2 * sum(self.value(size + key) * factor for key, factor in terms.items())
            if not sizes[size] > 0:
                where = f"{size} = {format_quantity(drawn, 'm')} in {data.name or 'the measurement'}"
                raise SettingError("start", f"{size}INT and the related terms of {self.name} leave nothing of {where}.")
        return sizes


def _start_card(settings: StartCardSettings, datasets: Sequence[Dataset]) -> _StartCard | None:
    """Return the card that the settings give for these data, or None. Raise SettingError if it cannot serve."""
    if not (given := settings.start.strip()):
        for key in ("model", "section"):
            if getattr(settings, key).strip():
                raise SettingError(key, "chooses a part of the start card, but no start card is given.")
        return None
    kind = f"{polarity_of(datasets)}mos"
    try:
        text = settings.start if "\n" in settings.start or given.lower().startswith(".model ") else read_text(given)
        library = _library(text if text.endswith("\n") else f"{text}\n", settings.section.strip())
        card = _StartCard(library, _chosen_models(library, settings.model.strip().lower(), kind))
    except UserError as error:
        raise (error if isinstance(error, SettingError) else SettingError("start", str(error))) from None
    if card.value("SOIMOD") == 2:
        raise SettingError("start", f"{card.name} is fully depleted (SOIMOD = 2), so it has no bipolar current.")
    for key, least in (("TSI", 0.0), ("LBJT0", 0.0), ("TNOM", -273.15)):
        if card.value(key) <= least:
            raise SettingError("start", f"{key} of {card.name} is {card.value(key):g}, but must be above {least:g}.")
    return card


_library = lru_cache(maxsize=2)(Library)


def _chosen_models(library: Library, name: str, kind: str) -> tuple[Model, ...]:
    """Return the one BSIMSOI model of this name and kind, or all its bins. Raise SettingError if that is unclear."""
    models = library.models
    if not models:
        refers = any(each.keyword.startswith((".inc", ".lib")) for each in library.statements)
        advice = " The files that it includes are not read: choose the one that holds the card." if refers else ""
        raise SettingError("start", f"it holds no .model card in SPICE syntax.{advice}")
    if library.section and library.section not in library.sections:
        known = first_few(library.sections, 8) or "none"
        raise SettingError("section", f"the start card has no section {library.section}. It has {known}.")
    if name and not (models := [model for model in models if name in (model.name.lower(), model.family.lower())]):
        raise SettingError("model", f"the start card has no model {name}. It has {_names(library.models)}.")
    if not (typed := [model for model in models if model.kind == kind]):
        found = first_few(list(dict.fromkeys(f"{model.family} is {model.kind}" for model in models)))
        raise SettingError("start", f"these data need a card of kind {kind}, but {found}.")
    levels = [library.number(model, "LEVEL") or 1 for model in typed]
    if not (models := [model for model, level in zip(typed, levels, strict=True) if level in _BSIMSOI_LEVELS]):
        text = f"{typed[0].family} is of level {levels[0]:g}, which is not BSIMSOI."
        raise SettingError("start", f"{text} The levels of BSIMSOI are {listed(map(str, _BSIMSOI_LEVELS))}.")
    if library.section:
        models = [model for model in models if model.statement.section == library.section] or models
    if len({model.family.lower() for model in models}) > 1:
        raise SettingError("model", f"the start card has several BSIMSOI models: {_names(models)}. Name one of them.")
    if len(sections := list(dict.fromkeys(model.statement.section or "the top" for model in models))) > 1:
        raise SettingError("section", f"{models[0].family} is defined in {first_few(sections, 8)}. Name one of them.")
    if len({model.name.lower() for model in models}) < len(models):
        raise SettingError("start", f"it defines {models[0].family} more than once. Keep the one that is meant.")
    return tuple(models)


def _names(models: Sequence[Model]) -> str:
    return first_few(list(dict.fromkeys(model.family for model in models)), 8)


def supplied(settings: StartCardSettings, datasets: Sequence[Dataset]) -> dict[str, float]:
    """Return what a start card says of the film and the reference length, which the fit takes as given."""
    start = _start_card(settings, datasets)
    return {key: start.value(key) for key in ("TSI", "LBJT0")} if start else {}


# Fitting under the terms of the user's card, and writing into it

_Run = Callable[[Request], Result]
_BODY = ("RBODY", "RBSH")
# What a user's card can add to the fitted currents.
_ADDITIONS = {
    "body resistance": _BODY,
    "junction tunnelling": ("ISTUN", "IDTUN"),
    "reverse recombination": ("VREC0", "VREC0D"),
    "impact ionisation": ("ALPHA0", "BETA0", "FBJTII"),
    "gate-induced leakage": ("AGIDL", "AGISL"),
    "self-heating": ("SHMOD",),
}
_HEATED = {"ISBJT": ("XBJT", "NDIODE"), "AHLI": ("XBJT", "NDIODE"), "ISDIF": ("XDIF", "NDIODE")}
_HEATED |= {"ISREC": ("XREC", "NRECF0")}
# Of two that the data tell only together, these stay free.
_LAST_TO_KEEP = ("ISDIF", "ISREC", "VABJT", "NDIODE", "ISBJT")
_HARMLESS = 1.1  # the rms error may grow by this factor for a value of the user's to stay


def into_start_card(run: _Run, request: Request) -> Result:
    """Run the method under the terms of the user's card, if there is one, and write the values into that card.

    `run` itself knows nothing of that card. It is given effective sizes, and returns a result with a card of its own.
    """
    if (start := _start_card(request.settings, request.datasets)) is None:
        return run(request)
    inner = [data.with_meta(start.effective_sizes(data) | {"TSI": start.value("TSI")}) for data in request.datasets]
    tnom = start.value("TNOM")
    if request.settings.tnom not in (None, tnom):
        raise SettingError("tnom", f"{start.name} holds at {tnom:g} °C, and its TNOM stays. Leave this empty.")
    settings = request.settings.model_copy(update={"tnom": tnom})
    fit = _Fit(run, replace(request, datasets=tuple(inner), settings=settings), start)
    result, kept = fit.keeping_the_undetermined()
    values = {name: result.values()[name] for name in fit.names if name not in kept}
    values = {n: v for n, v in values.items() if result.parameters[n].status != "fixed" or v != start.value(n)}
    if values.keys() & _BODY:  # the fitted one is the whole of the body's resistance
        values |= {name: 0.0 for name in _BODY if name not in fit.names and not start.is_zero(name)}
    notices = [*_about_the_data(start, request.datasets, inner, fit.temp), *_about_the_card(start, values, kept)]
    if "RSH" not in values and "RSH" in result.values():
        notices += _about_series_resistance(start, result.parameters["RSH"])
    if moved := [name for name in fit.open if name not in kept]:
        text = f"{listed(moved)} cannot be determined from these data, but the fit is worse with the values of"
        notices.append(Notice("start-overruled", f"{text} {start.name}. The card has values that fit.", "note"))
    return replace(result, card=_written(start, values), own_model=start.name, warnings=(*result.warnings, *notices))


class _Fit:
    """Runs the method, and gives and takes its values at the start card's TNOM.

    `names` are the parameters that belong in a card, and `open` those of them that the data leave undetermined.
    `temp` is the temperature at which the method states its values.
    """

    def __init__(self, run: _Run, request: Request, start: _StartCard) -> None:
        self._run, self._request, self._start = run, request, start
        first = self._attempt(request.hold, 0.0, 0.6)
        self.temp = read_cards(first.card or "")[0].parameters["TNOM"]
        # RSH would change the user's channel current, and is mostly the bench's.
        self.names = [name for name in first.values() if name != "RSH" or name in request.hold]
        self._first = self._at_tnom(first)
        if request.hold.keys() & {*_HEATED, "NRECF0"} and self.temp != start.value("TNOM"):
            self._first = self._holding({}, self._first, 0.6)
        self.open = [name for name in self.names if self._first.parameters[name].status == Status.UNDETERMINED]

    def keeping_the_undetermined(self) -> tuple[Result, list[str]]:
        """Keep the user's undetermined values as far as the data allow. Return the result and the names kept."""
        wanted = [] if self._request.quick else list(self.open)
        wanted.sort(key=lambda name: _LAST_TO_KEEP.index(name) if name in _LAST_TO_KEEP else -1)
        best, kept = self._first, list[str]()
        trials = [wanted, *([name] for name in wanted)] if len(wanted) > 1 else [wanted] * len(wanted)
        for k, names in enumerate(trials):
            try:
                own = {name: self._start.value(name) for name in (*kept, *names)}
                found = self._holding(own, best, 0.6 + 0.4 * k / len(trials))
            except UserError:  # the card's value is an expression, differs between bins, or cannot be computed
                continue
            if (found.rms or 0) <= _HARMLESS * (self._first.rms or 0) + 1e-5 and self._spares_the_determined(found):
                best, kept = found, [*kept, *names]
            if len(kept) == len(wanted):
                break
        # Holding a parameter does not make its partners better known, so the verdicts stay those of the free fit.
        parameters = {
            name: replace(p, value=best.parameters.get(name, p).value, stderr=None if name in kept else p.stderr)
            for name, p in self._first.parameters.items()
        }
        return replace(self._first, parameters=parameters, rms=best.rms, plots=best.plots), kept

    def _spares_the_determined(self, found: Result) -> bool:
        """Return whether each `ok` value stays within three errors or within 1 %, so that its verdict still holds."""
        values = found.values()
        return all(
            abs(values.get(name, p.value) - p.value) <= max(3 * p.stderr, 0.01 * abs(p.value))
            for name, p in self._first.parameters.items()
            if p.status == Status.OK and p.value is not None and p.stderr is not None
        )

    def _holding(self, own: Mapping[str, float], near: Result, done: float) -> Result:
        """Fit with `own` and the request's values held, which are all meant at the card's TNOM."""
        hold = {**self._request.hold, **own}
        moved = _moved(self._all(near.values() | hold), self.temp, self._start.value("TNOM"), back=True)
        result = self._at_tnom(self._attempt({name: moved[name] for name in hold}, done, done))
        held = {name: replace(p, value=hold.get(name, p.value)) for name, p in result.parameters.items()}
        return replace(result, parameters=held)

    def _attempt(self, hold: Mapping[str, float], begin: float, end: float) -> Result:
        return self._run(replace(self._request, hold=hold, progress=part_of(self._request.progress, begin, end)))

    def _all(self, values: Mapping[str, float]) -> dict[str, float]:
        """Return `values`, with the card's temperature parameters if the temperatures differ and the fit has none."""
        lacking = [name for name in ("XBJT", "XDIF", "XREC", "NTRECF") if name not in values]
        differs = self.temp != self._start.value("TNOM")
        return {name: self._start.value(name) for name in lacking if differs} | dict(values)

    def _at_tnom(self, result: Result) -> Result:
        moved = _moved(self._all(result.values()), self.temp, self._start.value("TNOM"))

        def scaled(name: str, p: Parameter) -> Parameter:
            if not p.value or moved[name] == p.value:
                return p
            return replace(p, value=moved[name], stderr=p.stderr and p.stderr * abs(moved[name] / p.value))

        return replace(result, parameters={name: scaled(name, p) for name, p in result.parameters.items()})


def _moved(values: Mapping[str, float], temp: float, tnom: float, *, back: bool = False) -> dict[str, float]:
    """Convert values that hold at `temp` to those at `tnom` that give the same currents, or with `back` the reverse."""
    moved = dict(values)
    if temp == tnom:
        return moved
    drift = 1 + values["NTRECF"] * ((temp + KELVIN) / (tnom + KELVIN) - 1)
    moved["NRECF0"] *= drift if back else 1 / drift
    nominal = values if back else moved
    exponent = float(warming(tnom, temp))
    for name, (power, ideality) in _HEATED.items():
        moved[name] *= math.exp((-exponent if back else exponent) * nominal[power] / nominal[ideality])
    return moved


def _written(start: _StartCard, values: Mapping[str, float]) -> str:
    """Return the library with `values` put in. The drain side follows the source side, and size terms go to 0."""
    text, edits = start.library.text, []
    twins = {twin: values[name] for name, twin in DRAIN_SIDE.items() if name in values}
    zeros = dict.fromkeys(_size_terms(start, [*values, *twins]), 0.0)
    if "LNBJT" in values and start.value("BINUNIT") != 1:  # then size terms take metres, not µm
        values = {**values, "LNBJT": 1e-6 * values["LNBJT"]}
    for model in start.models:
        stated = {name: value for name, value in (twins | zeros).items() if name in model.written}
        edits += model.edits(text, {**stated, **values})
    return edited(text, edits)


def _size_terms(start: _StartCard, names: Sequence[str]) -> list[str]:
    return [term for name in names for size in "LWP" if (term := size + name) not in names and not start.is_zero(term)]


def _about_the_data(
    start: _StartCard, given: Sequence[Dataset], effective: Sequence[Dataset], temp: float
) -> Iterator[Notice]:
    pairs = list(zip(given, effective, strict=True))
    if films := [a.meta["TSI"] for a, b in pairs if not math.isclose(a.meta["TSI"], b.meta["TSI"], rel_tol=1e-3)]:
        text = f"The data state a TSI of {listed(format_quantity(film, 'm') for film in films)}, but {start.name} has"
        text += f" {format_quantity(start.value('TSI'), 'm')}. The saturation current densities refer to the card's"
        yield Notice("start-tsi", f"{text} TSI, so that the card gives the measured currents.")
    if any(a.meta[size] != b.meta[size] for a, b in pairs for size in "WL"):
        text = f"W and L are taken as drawn sizes, as in a netlist. LINT, WINT and the related terms of {start.name}"
        yield Notice("start-sizes", f"{text} turn them into the effective sizes of the fit.", "note")
    if abs(temp - (tnom := start.value("TNOM"))) > 0.1:
        text = f"The values were fitted at {temp:g} °C, and are stated at the TNOM of {start.name}, {tnom:g} °C, by way"
        text += " of XBJT, XDIF and XREC. Their errors leave out any error in these three."
        yield Notice("start-tnom", text, "note")


def _about_series_resistance(start: _StartCard, found: Parameter) -> Iterator[Notice]:
    fitted = found.value or 0.0
    with contextlib.suppress(UserError):  # the card's RSH may be an expression that cannot be worked out
        if abs(fitted - start.value("RSH")) <= max(3 * (found.stderr or 0.0), 0.05 * fitted):
            return
    text = f"The data show {format_quantity(fitted, 'Ω', 3)} in series with the source and with the drain, leads"
    text += f" included. {start.name} keeps its own RSH, which also acts on the channel, so its largest currents differ"
    yield Notice("start-series", f"{text} from the fitted ones. Hold RSH to put a value into the card.")


def _about_the_card(start: _StartCard, values: Mapping[str, float], kept: Sequence[str]) -> Iterator[Notice]:
    text = f"{listed(values) if values else 'No value'} went into {start.name}"
    text += f", in each of its {len(start.models)} bins. " if len(start.models) > 1 else ". "
    text += f"The data do not determine {listed(kept)}, which the card keeps as before. " if kept else ""
    yield Notice("start-card", f"{text}The rest of the card is as it was.", "note")

    stated = {key for model in start.models for key in model.written}
    twins = {twin: name for name, twin in DRAIN_SIDE.items() if name in values and twin in stated}
    replaced = [*values, *twins]
    if terms := _size_terms(start, replaced):
        text = f"{listed(terms)} of {start.name} would make the extracted values depend on the size, and went to 0."
        yield Notice("start-replaced", text)
    written = [(name, model.written.get(name, "0")) for name in replaced for model in start.models]
    if formulas := [name for name, word in written if spice_number(word.strip("{}'\" ")) is None]:
        text = f"{start.name} had an expression for {listed(formulas)}, and has the extracted number in its place."
        text += " Corners and statistics that worked through the expression do not reach it."
        yield Notice("start-replaced", text)
    if uneven := [t for t, n in twins.items() if any(m.written.get(t) != m.written.get(n) for m in start.models)]:
        text = f"The fit takes source and drain as alike, so {listed(uneven)} took the source side's extracted value."
        yield Notice("start-replaced", text, "note")

    unchanged = [name for name in (*kept, "LBJT0") if name not in values]
    unused = [term for term in _size_terms(start, unchanged) if term not in values]
    unused += [name for name in ("XL", "XW") if not start.is_zero(name)]
    if unused:
        text = f"The fit leaves out {listed(unused)} of {start.name}. A simulator that uses them gives other currents."
        yield Notice("start-unused", text)
    added = [what for what, keys in _ADDITIONS.items() if any(k not in values and not start.is_zero(k) for k in keys)]
    if added:
        text = f"{start.name} also models {listed(added)}. In a simulation this comes on top of the fitted currents."
        yield Notice("start-adds", text, "note")
