"""The BSIMSOI card that `soi-bjt` exports: a card of its own, or the user's with the extracted values put in."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

from workbench.data.constants import KELVIN
from workbench.data.dataset import Dataset
from workbench.data.errors import SettingError, UserError
from workbench.data.quantity import format_quantity
from workbench.data.words import listed
from workbench.extraction.core.method import ParameterSpec, Request
from workbench.extraction.core.result import Notice, Parameter, Result, Status
from workbench.extraction.methods.dc.soi_bjt.start_card import StartCard, StartCardSettings, start_card
from workbench.models.builtin.soi import DEFAULTS, warming
from workbench.models.spice.card import model_card
from workbench.models.spice.editor import edited
from workbench.models.spice.reader import read_cards, spice_number

_Run = Callable[[Request], Result]

_DRAIN_SIDE = {
    "ISBJT": "IDBJT",
    "ISDIF": "IDDIF",
    "ISREC": "IDREC",
    "AHLI": "AHLID",
    "NDIODE": "NDIODED",
    "NRECF0": "NRECF0D",
    "XDIF": "XDIFD",
    "XREC": "XRECD",
}
# What would otherwise change the effective sizes, or add a current that the fit does not have.
_SWITCHED_OFF = (
    "SOIMOD SHMOD RBODY RBSH RSH LINT WINT DWG DWB ISTUN IDTUN VREC0 VREC0D AGIDL AGISL ALPHA0 FBJTII IGCMOD"
)
# With BSIMSOI's default body and short-channel effects, a forward-biased body would open the channel at VGS = 0.
_THRESHOLD = 0.8
_PLAIN_CHANNEL = "K1 K2 K3 DVT0 ETA0 ETAB NFACTOR CDSC"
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
_LEVELS = ("ISDIF", "ISREC", "VABJT", "NDIODE", "ISBJT")  # of two that the data tell only together, these stay free
_HARMLESS = 1.1  # the rms error may grow by this factor for a value of the user's to stay


def card(values: Mapping[str, float], *, polarity: str, tsi: float, temp: float, notes: Sequence[str] = ()) -> str:
    """A card of `values`, which are BSIMSOI parameters by their own names and hold at `temp`, the card's TNOM.

    Any parameter may be among them, and replaces what the card would otherwise switch off. A term that describes
    the bench, such as a lead's resistance, does not belong there. `polarity` is "n" or "p".
    """
    p = {**DEFAULTS, **values}
    whole = {"LEVEL": 10, "TNOM": temp, "TSI": tsi, **p}
    whole |= {twin: p[name] for name, twin in _DRAIN_SIDE.items() if name in p and twin not in p}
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
    return model_card(f"{polarity}mos", whole, [*notes, *usage])


def supplied(settings: StartCardSettings, datasets: Sequence[Dataset]) -> dict[str, float]:
    """What a start card says of the film and the reference length, which the fit takes as given."""
    start = start_card(settings, datasets)
    return {key: start.value(key) for key in ("TSI", "LBJT0")} if start else {}


def into_start_card(run: _Run, specs: Sequence[ParameterSpec]) -> _Run:
    """The method `run`, made to fit under the terms of the user's card, if there is one, and to write into it.

    `run` itself knows nothing of that card. It is given effective sizes, and returns a result with `card`'s text.
    """

    def merged(request: Request) -> Result:
        if (start := start_card(request.settings, request.datasets)) is None:
            return run(request)
        inner = [data.with_meta(start.effective_sizes(data) | {"TSI": start.value("TSI")}) for data in request.datasets]
        tnom = start.value("TNOM")
        if request.settings.tnom not in (None, tnom):
            raise SettingError("tnom", f"{start.name} holds at {tnom:g} °C, and its TNOM stays. Leave this empty.")
        settings = request.settings.model_copy(update={"tnom": tnom})
        fit = _Fit(run, specs, replace(request, datasets=tuple(inner), settings=settings), start)
        result, kept = fit.keeping_the_undetermined()
        values = {name: result.values()[name] for name in fit.names if name not in kept}
        values = {n: v for n, v in values.items() if result.parameters[n].status != "fixed" or v != start.value(n)}
        if values.keys() & _BODY:  # the fitted one is the whole of the body's resistance
            values |= {name: 0.0 for name in _BODY if name not in fit.names and not start.is_zero(name)}
        notices = [*_about_the_data(start, request.datasets, inner, fit.temp), *_about_the_card(start, values, kept)]
        if "RSH" not in values and "RSH" in result.values():
            notices += _about_series_resistance(start, result.parameters["RSH"])
        if moved := [name for name in fit.open if name not in kept]:
            text = (
                f"{listed(moved)} cannot be determined from these data, but the fit is worse with the values of "
                f"{start.name}. The card has values that fit."
            )
            notices.append(Notice("start-overruled", text, "note"))
        text = _written(start, values)
        return replace(result, card=text, own_model=start.name, warnings=(*result.warnings, *notices))

    return merged


class _Fit:
    """Runs the method, and gives and takes its values at the start card's TNOM.

    `names` are the parameters that belong in a card, and `open` those of them that the data leave undetermined.
    `temp` is the temperature at which the method states its values.
    """

    def __init__(self, run: _Run, specs: Sequence[ParameterSpec], request: Request, start: StartCard) -> None:
        self._run, self._request, self._start = run, request, start
        self._specs = {spec.name: spec for spec in specs}
        first = self._attempt(request.hold, 0.0, 0.6)
        written = read_cards(first.card or "")[0].parameters
        self.temp = written["TNOM"]
        # RSH would change the user's channel current, and is mostly the bench's.
        self.names = [name for name in first.values() if name in written and (name != "RSH" or name in request.hold)]
        self._first = self._at_tnom(first)
        if request.hold.keys() & {*_HEATED, "NRECF0"} and self.temp != start.value("TNOM"):
            self._first = self._holding({}, self._first, 0.6)
        self.open = [name for name in self.names if self._first.parameters[name].status == Status.UNDETERMINED]

    def keeping_the_undetermined(self) -> tuple[Result, list[str]]:
        """The result in which as many undetermined parameters have the user's value as the data allow, and those."""
        wanted = [name for name in self.open if name in self._specs and not self._request.quick]
        wanted.sort(key=lambda name: _LEVELS.index(name) if name in _LEVELS else -1)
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
        """Whether each `ok` value stays within three of its errors, or within 1 %, so that its verdict still holds."""
        values = found.values()
        return all(
            abs(values.get(name, p.value) - p.value) <= max(3 * p.stderr, 0.01 * abs(p.value))
            for name, p in self._first.parameters.items()
            if p.status == Status.OK and p.value is not None and p.stderr is not None
        )

    def _holding(self, own: Mapping[str, float], near: Result, done: float) -> Result:
        """The fit that holds `own` and the request's values, which are all meant at the card's TNOM."""
        hold = {**self._request.hold, **own}
        moved = _moved(self._all(near.values() | hold), self.temp, self._start.value("TNOM"), back=True)
        result = self._at_tnom(self._attempt({name: moved[name] for name in hold}, done, done))
        held = {
            name: replace(result.parameters[name], value=value)
            for name, value in hold.items()
            if name in result.parameters
        }
        return replace(result, parameters={**result.parameters, **held})

    def _attempt(self, hold: Mapping[str, float], begin: float, end: float) -> Result:
        def progress(fraction: float, text: str) -> None:
            self._request.progress(begin + (end - begin) * fraction, text)

        return self._run(replace(self._request, hold=hold, progress=progress))

    def _all(self, values: Mapping[str, float]) -> dict[str, float]:
        """`values`, and the card's temperature parameters where the temperatures differ and the fit has none."""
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
    """For values that hold at `temp`, those at `tnom` that give the same currents by BSIMSOI's temperature laws.

    With `back`, it is the other way round.
    """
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


def _written(start: StartCard, values: Mapping[str, float]) -> str:
    """The library with `values` in the card. The drain side follows the source side, and size terms go to zero."""
    text, edits = start.library.text, []
    twins = {twin: values[name] for name, twin in _DRAIN_SIDE.items() if name in values}
    zeros = dict.fromkeys(_size_terms(start, [*values, *twins]), 0.0)
    if "LNBJT" in values and start.value("BINUNIT") != 1:  # then size terms take metres, not µm
        values = {**values, "LNBJT": 1e-6 * values["LNBJT"]}
    for model in start.models:
        stated = {name: value for name, value in (twins | zeros).items() if name in model.written}
        edits += model.edits(text, {**stated, **values})
    return edited(text, edits)


def _size_terms(start: StartCard, names: Sequence[str]) -> list[str]:
    return [term for name in names for size in "LWP" if (term := size + name) not in names and not start.is_zero(term)]


def _about_the_data(
    start: StartCard, given: Sequence[Dataset], effective: Sequence[Dataset], temp: float
) -> Iterator[Notice]:
    pairs = list(zip(given, effective, strict=True))
    if films := [a.meta["TSI"] for a, b in pairs if not math.isclose(a.meta["TSI"], b.meta["TSI"], rel_tol=1e-3)]:
        yield Notice(
            "start-tsi",
            f"The data state a TSI of {listed(format_quantity(film, 'm') for film in films)}, but {start.name} has "
            f"{format_quantity(start.value('TSI'), 'm')}. The saturation current densities refer to the card's TSI, "
            "so that the card gives the measured currents.",
        )
    if any(a.meta[size] != b.meta[size] for a, b in pairs for size in "WL"):
        yield Notice(
            "start-sizes",
            f"W and L are taken as drawn sizes, as in a netlist. LINT, WINT and the related terms of {start.name} "
            "turn them into the effective sizes of the fit.",
            "note",
        )
    if abs(temp - (tnom := start.value("TNOM"))) > 0.1:
        yield Notice(
            "start-tnom",
            f"The values were fitted at {temp:g} °C, and are stated at the TNOM of {start.name}, {tnom:g} °C, by way "
            "of XBJT, XDIF and XREC. Their errors leave out any error in these three.",
            "note",
        )


def _about_series_resistance(start: StartCard, found: Parameter) -> Iterator[Notice]:
    fitted = found.value or 0.0
    with contextlib.suppress(UserError):  # the card's RSH may be an expression that cannot be worked out
        if abs(fitted - start.value("RSH")) <= max(3 * (found.stderr or 0.0), 0.05 * fitted):
            return
    yield Notice(
        "start-series",
        f"The data show {format_quantity(fitted, 'Ω', 3)} in series with the source and with the drain, leads "
        f"included. {start.name} keeps its own RSH, which also acts on the channel, so its largest currents differ "
        "from the fitted ones. Hold RSH to put a value into the card.",
    )


def _about_the_card(start: StartCard, values: Mapping[str, float], kept: Sequence[str]) -> Iterator[Notice]:
    text = f"{listed(values) if values else 'No value'} went into {start.name}"
    text += f", in each of its {len(start.models)} bins. " if len(start.models) > 1 else ". "
    text += f"The data do not determine {listed(kept)}, which the card keeps as before. " if kept else ""
    yield Notice("start-card", f"{text}The rest of the card is as it was.", "note")

    twins = {twin: name for name, twin in _DRAIN_SIDE.items() if name in values and start.states(twin)}
    replaced = [*values, *twins]
    if terms := _size_terms(start, replaced):
        text = f"{listed(terms)} of {start.name} would make the extracted values depend on the size, and went to 0."
        yield Notice("start-replaced", text)
    written = [(name, model.written.get(name, "0")) for name in replaced for model in start.models]
    if formulas := [name for name, word in written if spice_number(word.strip("{}'\" ")) is None]:
        text = (
            f"{start.name} had an expression for {listed(formulas)}, and has the extracted number in its place. "
            "Corners and statistics that worked through the expression do not reach it."
        )
        yield Notice("start-replaced", text)
    if uneven := [t for t, n in twins.items() if any(m.written.get(t) != m.written.get(n) for m in start.models)]:
        text = f"The fit takes source and drain as alike, so {listed(uneven)} took the source side's extracted value."
        yield Notice("start-replaced", text, "note")

    unused = [
        term for term in _size_terms(start, [n for n in (*kept, "LBJT0") if n not in values]) if term not in values
    ]
    unused += [name for name in ("XL", "XW") if not start.is_zero(name)]
    if unused:
        text = f"The fit leaves out {listed(unused)} of {start.name}. A simulator that uses them gives other currents."
        yield Notice("start-unused", text)
    if added := [
        what for what, keys in _ADDITIONS.items() if any(k not in values and not start.is_zero(k) for k in keys)
    ]:
        text = f"{start.name} also models {listed(added)}. In a simulation this comes on top of the fitted currents."
        yield Notice("start-adds", text, "note")
