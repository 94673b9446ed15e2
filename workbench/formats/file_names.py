"""Facts about a device that a file's name states, by the usual conventions or by a user's pattern."""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from workbench.data import Dataset, UserError
from workbench.formats.metadata import parse_fact

FROM_NAME = "FROM_NAME"  # the key of the metadata that lists the facts taken from the name

_NUMBER = r"\d+(?:[.,p]\d+)?"
_SIZE = rf"(?:\d+[uµμ]\d+|{_NUMBER}(?: ?(?:[uµμnm]m|[uµμn])(?![a-km-z]))?)"
_SIGNED = rf"(?:-|\+|minus|neg|m|n)?{_NUMBER}"
_TYPE = r"[np](?:mosfet|mos|fet|ch)|npn|pnp"
_START, _END = r"(?<![a-z\d])", r"(?![a-z\d]|[.,]\d)"
_METRES = {"u": "u", "µ": "u", "μ": "u", "um": "u", "µm": "u", "μm": "u", "n": "n", "nm": "n", "mm": "m"}
_DEGREES = {"c": "", "°c": "", "degc": "", "k": "K"}
_FIELDS = {
    "W": _SIZE,
    "L": _SIZE,
    "M": r"\d+",
    "TYPE": rf"{_TYPE}|n|p",
    "TEMP": rf"{_SIGNED}(?: ?(?:°C|degC|C|K)(?![a-z]))?",
    "DEVICE": ".+?",
}
_TEMPERATURE = re.compile(
    rf"{_START}(?P<tag>(?:temperature|temp|t)[=_ ]?)?(?P<value>{_SIGNED} ?(?:°C|degC|C|K)){_END}", re.I
)
_SETUP = re.compile(
    rf"{_START}(?:id[-_]?v[gd]s?|ic[-_]?vce?|[fr]?gummel|[fr]?early|transfer|output|gdsb?|c-?v|i-?v|cb[ce]"
    rf"|(?:[fr][go]|spar|ftfmax|h21gu_f)(?:_(?:v[bc][be]?|ib)m?\d*)?(?:_rf)?){_END}",
    re.I,
)
_DEEMBEDDED = re.compile(r"[-_~. ]+\(?(?:de[-_]?emb(?:ed(?:ded|ding)?)?|deem|demb|dmb)\)?(?![a-z\d])", re.I)
_RAW = re.compile(r"[-_~. ]+\(?(?:raw|meas(?:ured)?|uncorrected)\)?(?![a-z\d])", re.I)


class Pattern:
    """Such as `w{W:um}_l{L:um}*_{TEMP:K}`: fields in braces, `*` for any text and `?` for any one character.

    It may match anywhere in the name, in any letter case. Each `/` takes in one more folder.
    After `re:` comes a regular expression, whose groups are named W, L_um, TEMP_K and so on.

    >>> Pattern("{W:um}x{L:nm}").facts(Path("die3_10x130.csv"))
    {'W': 1e-05, 'L': 1.3e-07}
    """

    def __init__(self, text: str) -> None:
        self.text = text = text.strip()
        self._folders = text.count("/")
        try:
            self._regex = re.compile(text[3:] if text.startswith("re:") else _translated(text), re.I)
        except (re.error, OverflowError, RecursionError) as error:
            raise UserError(f"The pattern cannot be used: {error}.") from None
        keys = [_checked_field(*group.partition("_")[::2]) for group in self._regex.groupindex]
        if not keys:
            raise UserError("The pattern has no field. Write it like w{W:um}_l{L:um}.")
        if len(set(keys)) < len(keys):
            raise UserError("The pattern has the same field twice.")

    def _search(self, path: Path) -> re.Match[str] | None:
        folders = path.absolute().parts[-1 - self._folders : -1] if self._folders else ()
        bare, whole = ("/".join((*folders, name)) for name in (path.stem, path.name))
        return self._regex.search(bare) or self._regex.search(whole)

    def matches(self, path: Path) -> bool:
        return self._search(path) is not None

    def facts(self, path: Path) -> dict[str, Any]:
        """Return the fields of a name that matches, DEVICE among them. Raise UserError if one cannot be used."""
        found = {}
        for group, text in match.groupdict().items() if (match := self._search(path)) else ():
            key, _, unit = group.partition("_")
            if text:
                found[key.upper()] = _value(key.upper(), text, unit)
        return found


def _checked_field(key: str, unit: str) -> str:
    if (key := key.upper()) not in _FIELDS:
        raise UserError(f"The pattern has no field {{{key}}}. Fields: {', '.join(_FIELDS)}.")
    units = _DEGREES if key == "TEMP" else _METRES if key in ("W", "L") else {}
    if unit and unit.lower() not in units:
        allowed = "C or K" if key == "TEMP" else "nm, um or mm" if units else "no unit"
        raise UserError(f"In the pattern, {key} takes {allowed}, not “{unit}”.")
    return key


def _translated(text: str) -> str:
    pieces = re.findall(r"\{[^{}]*\}|\*+|.", text.strip("*"))
    if sum(piece[0] == "*" for piece in pieces) > 6:
        raise UserError("The pattern may hold at most six *.")
    regex, seen = "", set()
    for number, piece in enumerate(pieces, 1):
        if piece in ("{", "}"):
            raise UserError("A brace in the pattern has no partner. Write a field like {W:um}.")
        if piece[0] != "{":
            regex += {"*": "[^/]*?", "?": "."}.get(piece[0], re.escape(piece))
            continue
        name, _, unit = (part.strip() for part in piece[1:-1].partition(":"))
        if (key := _checked_field(name, unit)) in seen:
            raise UserError(f"The pattern has {{{key}}} twice.")
        seen.add(key)
        group = f"(?P<{key}{'_' if unit else ''}{unit.replace('°', '')}>"
        if key == "DEVICE":
            regex += f"{group}[^/]+{'?' * (number < len(pieces))})"
        elif key == "TYPE":
            regex += f"{group}{_FIELDS[key]})"
        else:  # never a part of a longer number
            regex += rf"(?<!\d)(?<!\d[.p]){group}{_FIELDS[key]})(?!\d|[.p]\d)"
    # A unit that the pattern spells after a field, as in {W}um, belongs to the field.
    return re.sub(r"\)(\(\?!\\d\|\[\.p\]\\d\))([uµn]m|[CK])(?![A-Za-z])", r"\2)", regex)


def _value(key: str, text: str, unit: str = "") -> Any:
    """Read a fact from a file's name.

    A unit in the name is used in place of `unit`. If there is neither, a size or a temperature is refused.
    """
    if key == "DEVICE":
        return text
    if key == "TYPE":
        return parse_fact(key, text[0])
    plain = re.sub(r"(?<=\d)[p,](?=\d)", ".", text.lower().replace(" ", ""))
    plain = re.sub(r"^(?:minus|neg|m|n)", "-", re.sub(r"(\d+)[uµμ](\d+)", r"\1.\2u", plain))
    if not (match := re.fullmatch(r"([-+]?\d+(?:\.\d+)?)(\D*)", plain)):
        raise UserError(f"{key} is “{text}” in the name, which is not a number.")
    if key == "M":
        return parse_fact(key, plain)
    units, unit = _DEGREES if key == "TEMP" else _METRES, match[2] or unit.lower()
    if unit not in units:
        example = "{TEMP:C} or {TEMP:K}" if key == "TEMP" else f"{{{key}:um}} or {{{key}:nm}}"
        raise UserError(f"{key} is “{text}” in the name, with no known unit. Write {example} in the pattern.")
    return parse_fact(key, match[1] + units[unit])


def _temperatures(stem: str) -> Iterator[re.Match[str]]:
    """Find the temperatures in a name.

    It leaves out what may be something else: 100K in hertz, die 12C, and a dash that may or may not be a minus.
    """
    for match in _TEMPERATURE.finditer(stem):
        text, before = match["value"], stem[: match.start()]
        size = float(re.sub(r"[p,]", ".", re.sub(r"^\D+|\D+$", "", text.lower())))
        if match["tag"]:
            sure = not (text[0] == "-" and match["tag"][-1].isalpha() and stem.count("-") > 1)
        elif text[-1] in "kK":
            sure = text[-1] == "K" and text[0].isdigit() and (size in (4.2, 77) or 200 < size < 500)
        else:
            place = re.search(r"(?:die|site|chip|row|col|dut|module|wafer|lot)[_ -]?$", before, re.I)
            dashed = before.endswith("-") and size <= 65  # no ordinary chuck goes lower
            sure = not place and not dashed and (size >= 20 or size == 0 or not text[0].isdigit())
        if sure:
            yield match


def _stated(stem: str) -> Iterator[tuple[str, str, str]]:
    """Each (fact, text, unit where the text has none) that the usual conventions find."""
    for match in re.finditer(rf"(?<![A-Za-z])(?i:(?:[lh]v)?({_TYPE}))(?![a-z])", stem):
        yield "TYPE", match[1], ""
    # W and L may touch, as in W10uL1u. SkyWater's names are in micrometres throughout.
    spaced = re.sub(rf"({_START}w[=_]?{_SIZE})x?(?=l[=_]?\d)", r"\1_", stem, flags=re.I)
    for match in re.finditer(rf"{_START}([wl])g?[=_ ]?({_SIZE}){_END}", spaced, re.I):
        shared = match[1] in "wW" and re.match(rf"[-_ ,]+lg?[=_]?{_NUMBER} ?[uµμ]m{_END}", spaced[match.end() :], re.I)
        wafer = re.match(r"0\d", match[2])
        yield match[1].upper(), match[2], "um" if (shared and not wafer) or stem.startswith("sky130_") else ""
    if diode := re.match(rf"[np]_diode_({_NUMBER})_by_({_NUMBER})_m\d+\(", stem):
        yield from (("W", diode[1], "um"), ("L", diode[2], "um"))
    for regex in (rf"{_START}m=(\d+){_END}", rf"{_START}lg?[=_]?{_SIZE}[-_ ]m(\d+){_END}", r"_m(\d+)\(\d"):
        # After a length, M1 in capitals is as likely the name of a transistor or of a metal.
        yield from (("M", m[1], "") for m in re.finditer(regex, spaced, re.I) if f"M{m[1]}" not in m[0])
    yield from (("TEMP", match["value"], "") for match in _temperatures(stem))


def facts_in_name(path: Path, pattern: Pattern | None = None) -> dict[str, Any]:
    """Return the facts that a name states beyond doubt. The user's pattern overrules the usual conventions.

    >>> facts_in_name(Path("nfet_w0p42u_l0p15u_m1_300K.csv"))
    {'TYPE': 'n', 'W': 4.2e-07, 'L': 1.5e-07, 'M': 1.0, 'TEMP': 26.85}
    """
    found: dict[str, set[Any]] = {}
    for key, text, unit in _stated(path.stem):
        with suppress(UserError):
            value = _value(key, text, unit)
            found.setdefault(key, set()).add(value)
    facts = {key: values.pop() for key, values in found.items() if len(values) == 1}
    return facts | {key: value for key, value in (pattern.facts(path) if pattern else {}).items() if key != "DEVICE"}


def with_name_facts(data: Dataset, path: Path, pattern: Pattern | None = None) -> Dataset:
    """The data with the facts that they lack and the name states; meta["FROM_NAME"] lists those."""
    new = {key: value for key, value in facts_in_name(path, pattern).items() if data.meta.get(key) is None}
    return data.with_meta({**new, FROM_NAME: list(dict.fromkeys([*from_name(data), *new]))}) if new else data


def from_name(data: Dataset) -> list[str]:
    """The facts that were taken from a file's name."""
    keys = data.meta.get(FROM_NAME)
    return [key for key in keys if isinstance(key, str)] if isinstance(keys, list) else []


def without_name_facts(data: Dataset, keys: Collection[str]) -> Dataset:
    """The data without those of these facts that came from the name, so that the user's word can take their place."""
    if not (gone := set(keys) & set(from_name(data))):
        return data
    meta = {key: value for key, value in data.meta.items() if key not in gone and key != FROM_NAME}
    left = [key for key in from_name(data) if key not in gone]
    return data.replace(meta=meta | ({FROM_NAME: left} if left else {}))


def twin_name(path: Path) -> str:
    """Return the name without the words, such as _raw and _deemb, that tell two versions of a measurement apart."""
    return _RAW.sub("", _DEEMBEDDED.sub("", path.stem))


def is_deembedded(path: Path) -> bool:
    """Return whether a file's name says that its data are de-embedded."""
    return bool(_DEEMBEDDED.search(path.stem))


def device_in_name(path: Path, pattern: Pattern | None = None) -> str:
    """The name without its set-up and temperature; the folder's name if nothing else is left."""
    with suppress(UserError):
        if pattern and (name := str(pattern.facts(path).get("DEVICE", "")).strip()):
            return name
    stem = twin_name(path)
    if len(parts := stem.split("~")) == 4:  # device~structure~set-up~temperature
        return "~".join(parts[:2])
    for match in reversed(list(_temperatures(stem))):
        stem = f"{stem[: match.start()]}\0{stem[match.end() :]}"
    stem = re.sub(r"^(?:\0[-_~ ]*)+|[-_~ ]*\0", "", _SETUP.sub("\0", stem)).replace("()", "").strip()
    return stem or path.absolute().parent.name or path.stem
