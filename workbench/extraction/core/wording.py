"""The judge's findings as sentences."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Sequence

from workbench.data.quantity import format_quantity
from workbench.data.words import first_few, listed
from workbench.extraction.core.evidence import Estimate, Flaw
from workbench.extraction.core.method import ParameterSpec
from workbench.extraction.core.result import Cause, Notice, Parameter

QUIETER = "with a longer integration time or more points"
"""The `settle` of a parameter for which the data already hold every kind of curve that bears on it."""

_MOST_NAMED = 12  # a list of dozens guides nobody; the table has each one's status
_OPENINGS = {
    Cause.CANNOT_TELL: "These data cannot tell {names}",
    Cause.FLAWED_DATA: "A possible flaw in the data leaves {names} undetermined",
    Cause.MODEL_MISFIT: "The model cannot follow these data closely enough to give {names}",
}


def _not_told(code: str, text: str) -> Notice:
    return Notice(code, text, cause=Cause.CANNOT_TELL)


def _advice(settles: Iterable[str], otherwise: str = "") -> str:
    """Turn the `settle` texts of some parameters into sentences. `otherwise` is an alternative to measuring.

    A text with a full stop is a sentence already. The others are joined into one that begins with "Measure".
    """
    wanted = dict.fromkeys(filter(None, settles))
    sentences, measurements = ([text for text in wanted if text.endswith(".") is whole] for whole in (True, False))
    if measurements or (otherwise and not sentences):
        measure = f"Measure {'; and '.join(measurements) or 'over a wider range'}"
        sentences.append(f"{measure}, or {otherwise}." if otherwise else f"{measure}.")
    return " ".join(sentences)


def remedy(specs: Sequence[ParameterSpec]) -> str:
    """Return the advice that would settle these parameters."""
    hold = f"hold {'it' if len(specs) == 1 else 'one of them'} at a known value"
    return _advice((spec.settle for spec in specs), hold)


def no_effect(spec: ParameterSpec) -> Notice:
    return _not_told("undetermined", f"These data do not depend on {spec.name}. {remedy([spec])}")


def absent(specs: Sequence[ParameterSpec]) -> Notice:
    text = f"These data do not give {listed((s.name for s in specs), 'or')}. {_advice(s.settle for s in specs)}"
    return _not_told("undetermined", text.strip())


def inherited(spec: ParameterSpec, parameter: Parameter) -> Notice:
    text = f"{spec.name} is {parameter.status} in the step that it comes from."
    return Notice(str(parameter.status), text, cause=parameter.cause)


def _share(value: float, stderr: float) -> str:
    return f"{100 * stderr / abs(value):.0f} % of its value" if stderr < abs(value) else "larger than its value"


def uncertain(spec: ParameterSpec, value: float, stderr: float) -> Notice:
    text = f"These data hardly tell {spec.name}: its error is {_share(value, stderr)}. {remedy([spec])}"
    return _not_told("undetermined", text)


def blamed(flaw: Flaw, estimates: Sequence[Estimate], spoiled: bool) -> Notice:
    """Name the flaw that dominates these errors: in a warning if it has `spoiled` the values, and else in a note."""
    every = [e.spec.name for e in estimates]
    names = listed(every) if len(every) <= 2 * _MOST_NAMED else first_few(every, _MOST_NAMED)
    if spoiled:
        opening = _OPENINGS[flaw.cause].format(names=names)
        text = f"{opening}: most of {'their' if len(estimates) > 1 else 'its'} error comes from {flaw.name}."
        return Notice("undetermined", f"{text} {flaw.remedy}", cause=flaw.cause)
    return Notice(flaw.code, f"Most of the error of {names} comes from {flaw.name}. {flaw.remedy}", "note", flaw.cause)


def fitted_flaw(flaw: Flaw, spec: ParameterSpec, value: float, stderr: float) -> Notice:
    size = f"{format_quantity(value, spec.unit, 3)} ± {format_quantity(stderr, spec.unit, 2)}"
    return Notice(flaw.code, f"The data show {flaw.name}: {size}. The fit allows for it.", "note", flaw.cause)


def trade_off(specs: Sequence[ParameterSpec], determined: int, correlation: float) -> Notice:
    """Say that the data see only `determined` combinations of these. `correlation` is that of the first two."""
    if len(specs) == 2:
        how = f"a rise in one is offset by a {'rise' if correlation > 0 else 'fall'} in the other"
    elif 0 < determined < len(specs):
        how = f"they determine only {determined} combination{'s' * (determined > 1)} of the {len(specs)}"
    else:
        how = "very different sets of values fit equally well"
    text = f"These data cannot tell {listed(s.name for s in specs)} apart: {how}. {remedy(specs)}"
    return _not_told("degenerate", text)


def at_bound(spec: ParameterSpec, bound: float, pushed: bool) -> Notice:
    limit = format_quantity(bound, spec.unit)
    if pushed:
        text = f"The data push {spec.name} beyond its physical limit of {limit}: the model may not suit them."
        return Notice("unphysical", f"{text} {remedy([spec])}", cause=Cause.MODEL_MISFIT)
    return _not_told("at-bound", f"{spec.name} came to rest on its bound of {limit}. {remedy([spec])}")


def unphysical(spec: ParameterSpec, value: float) -> Notice:
    side, limit = ("below", spec.physical[0]) if value < spec.physical[0] else ("above", spec.physical[1])
    return Notice(
        "unphysical",
        f"{spec.name} = {format_quantity(value, spec.unit)} is {side} its physical limit of "
        f"{format_quantity(limit, spec.unit)}, however good the fit looks. {remedy([spec])}",
        cause=Cause.MODEL_MISFIT,
    )


def kept_at_start(specs: Sequence[ParameterSpec], on_card: Collection[str]) -> Notice:
    """Say that these parameters went back to their start values, or off the card if they had none."""
    kinds = {spec.name in on_card for spec in specs}
    fate = " or ".join(["keeps its start value"] * (True in kinds) + ["stays off the card"] * (False in kinds))
    text = f"These data do not determine {listed(s.name for s in specs)}, and are fitted as well without a change:"
    text += f" {'it' if len(specs) == 1 else 'each'} {fate}. {remedy(specs[:3])}"
    return Notice("kept-at-start", text, "note", Cause.CANNOT_TELL)


def together(code: str, groups: Sequence[Sequence[ParameterSpec]]) -> Notice:
    """Put several findings of one `code` into one warning, with the three measurements that would settle the most."""
    specs = [spec for group in groups for spec in group]
    names = listed(spec.name for spec in specs)
    if code == "degenerate":
        sets = "; ".join(dict.fromkeys(listed(spec.name for spec in group) for group in groups))
        text = f"These data cannot tell apart the parameters within each of these sets: {sets}."
    elif code == "at-bound":
        text = f"{names} came to rest on a bound."
    elif code == "unphysical":
        text = f"The data push {names} beyond physical limits, however good the fit looks."
    else:
        text = f"These data tell little or nothing of {names}."
    wanted = [settle for settle, _ in Counter(spec.settle for spec in specs if spec.settle).most_common(3)]
    text += f" {_advice(wanted, 'hold those that you know')}"
    return Notice(code, text, cause=Cause.MODEL_MISFIT if code == "unphysical" else Cause.CANNOT_TELL)
