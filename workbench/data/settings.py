"""Declared settings. One declaration gives the form in the window, the `--set` keys and `workbench list`."""

from __future__ import annotations

import difflib
import math
import types
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator

from workbench.data.errors import SettingError, UserError
from workbench.data.quantity import (
    SIZE_UNITS,
    format_quantity,
    format_size,
    parse_quantities,
    parse_quantity,
    parse_size,
)

Kind = Literal["number", "integer", "numbers", "choice", "flag", "text", "nested"]
_BLANK = ("", "auto", "none")
_BOUNDS = {
    "greater_than": ("gt", "above"),
    "greater_than_equal": ("ge", "at least"),
    "less_than": ("lt", "below"),
    "less_than_equal": ("le", "at most"),
}


def setting(
    default: Any,
    label: str,
    unit: str = "",
    *,
    help: str,
    group: str = "",
    largest: float | None = None,
    usual: str = "µm",
    **limits: Any,
) -> Any:
    """Declare a field of a Settings class. `limits` are pydantic's: gt, ge, lt, le, min_length, max_length.

    Forms show the fields of one `group` together, and fold the group "Advanced" away. A length or an area that is
    typed with no unit is refused above `largest`, and offered in the `usual` unit.
    """
    if largest is None and unit in SIZE_UNITS:
        largest = min(SIZE_UNITS[unit], limits.get("le", math.inf))
    extra: dict[str, Any] = {"unit": unit, "group": group, "largest": largest, "usual": usual}
    return Field(default, title=label, description=help, json_schema_extra=extra, **limits)


@dataclass(frozen=True)
class SettingSpec:
    key: str
    label: str
    kind: Kind
    unit: str
    help: str
    group: str
    default: Any
    optional: bool
    choices: tuple[str, ...] = ()
    largest: float | None = None
    usual: str = "µm"

    def _number(self, text: str, unit: str) -> float:
        return parse_size(text, unit, self.largest, self.usual)

    def parse(self, text: str) -> Any:
        """The value that a user means by `text`."""
        if self.optional and text.strip().lower() in _BLANK and text.strip().lower() not in self.choices:
            return None
        match self.kind:
            case "number":
                return self._number(text, self.unit)
            case "integer":
                if not (value := parse_quantity(text, self.unit)).is_integer():
                    raise UserError("must be a whole number")
                return int(value)
            case "numbers":
                return parse_quantities(text, self.unit, self._number)
            case "choice":
                return next((c for c in self.choices if c.lower() == text.strip().lower()), text)
        return text

    def format(self, value: Any) -> str:
        """Text that `parse` turns back into `value`."""
        if value is None:
            return ""
        match self.kind:
            case "number":
                return format_size(value, self.unit, 10)
            case "numbers":
                return "; ".join(format_quantity(v, self.unit, 10) for v in value)
            case "flag":
                return "yes" if value else "no"
        return str(value)


_specs: dict[type, dict[str, SettingSpec]] = {}


class Settings(BaseModel):
    """Base of every set of settings. Values may be given as text, and keys in any letter case.

    A check that spans fields is a pydantic `model_validator` that raises SettingError.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def specs(cls) -> dict[str, SettingSpec]:
        if cls not in _specs:
            _specs[cls] = {key: _describe(key, field) for key, field in cls.model_fields.items()}
        return _specs[cls]

    @classmethod
    def key(cls, name: str) -> str | None:
        """The key that `name` spells, whatever its letter case and dashes; None if there is none."""
        wanted = name.strip().lower().replace("-", "_")
        return name if name in cls.model_fields else next((k for k in cls.model_fields if k.lower() == wanted), None)

    @classmethod
    def parse(cls, values: Mapping[str, Any] | Settings | None = None) -> Self:
        """Checked settings, with defaults for what is not given. A wrong one raises SettingError."""
        if isinstance(values, cls):
            return values
        given = values.dump() if isinstance(values, Settings) else values or {}
        named = {}
        for name, value in given.items():
            if (key := cls.key(name)) is None:
                raise SettingError(name, unknown_key(name, list(cls.model_fields)))
            named[key] = value
        try:
            return cls(**named)
        except ValidationError as error:
            raise cls._explain(error) from None

    @classmethod
    def _explain(cls, error: ValidationError) -> UserError:
        first = error.errors()[0]
        reason = first["msg"].removeprefix("Value error, ").replace("Input should be", "must be")
        if not first["loc"]:
            return UserError(reason)
        key = str(first["loc"][0])
        if first["type"] in _BOUNDS and len(first["loc"]) == 1:
            limit, words = _BOUNDS[first["type"]]
            reason = f"must be {words} {format_quantity(first['ctx'][limit], cls.specs()[key].unit)}"
        elif first["type"] == "too_short":
            reason = f"needs at least {first['ctx']['min_length']} value(s)"
        elif first["type"] == "bool_parsing":
            reason = "must be yes or no"
        return SettingError(key, reason)

    @field_validator("*", mode="before")
    @classmethod
    def _from_text(cls, value: Any, info: ValidationInfo) -> Any:
        spec = cls.specs()[str(info.field_name)]
        if spec.kind == "numbers" and isinstance(value, int | float):
            return (value,)
        try:
            return spec.parse(value) if isinstance(value, str) else value
        except UserError as error:
            raise SettingError(spec.key, str(error)) from None

    def require_below(self, low: str, high: str) -> None:
        """Raise SettingError unless the setting `low` is below `high`, or one of them is blank."""
        start, end = getattr(self, low), getattr(self, high)
        if start is not None and end is not None and start >= end:
            spec = self.specs()[high]
            raise SettingError(low, f"must be below “{spec.label}”, which is {format_quantity(end, spec.unit)}")

    def dump(self) -> dict[str, Any]:
        """The values as JSON data, which `parse` reads back."""
        return self.model_dump(mode="json")


def unknown_key(name: str, known: list[str]) -> str:
    """Why `name` is refused, with the nearest known key."""
    lowered = {k.lower(): k for k in known}
    near = difflib.get_close_matches(name.lower(), lowered, 1)
    hint = f"Did you mean {lowered[near[0]]}?" if near else f"Known: {', '.join(known) or 'none'}."
    return f"no such setting. {hint}"


def only_keys(table: Mapping[str, Any], *known: str) -> None:
    """Raise SettingError for the first key of a file's table that is not known."""
    for key in table:
        if key not in known:
            raise SettingError(key, unknown_key(key, list(known)))


def _describe(key: str, field: Any) -> SettingSpec:
    annotation, optional = field.annotation, False
    if get_origin(annotation) in (Union, types.UnionType):
        optional = type(None) in get_args(annotation)
        annotation = next(a for a in get_args(annotation) if a is not type(None))
    kinds: dict[Any, Kind] = {float: "number", int: "integer", bool: "flag", str: "text", tuple[float, ...]: "numbers"}
    choices = get_args(annotation) if get_origin(annotation) is Literal else ()
    extra = field.json_schema_extra or {}
    return SettingSpec(
        key=key,
        label=field.title or key,
        kind="choice" if choices else kinds.get(annotation, "nested"),
        unit=extra.get("unit", ""),
        help=field.description or "",
        group=extra.get("group", ""),
        default=field.default,
        optional=optional,
        choices=choices,
        largest=extra.get("largest"),
        usual=extra.get("usual", "µm"),
    )
