"""Import paths that a release has documented, forwarded to where their modules stand today."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType

# Both sides leave out "workbench." at the front. A package forwards its modules too.
_MOVED = {
    "document.batch": "work.reextract",
    "document.comparison": "work.comparison",
    "document.report": "work.report",
    "document.wafer": "work.wafer",
    "document.workers": "work.pool",
    "extraction.card_export": "extraction.core.card_export",
    "extraction.card_models": "extraction.cards.registry",
    "extraction.corners": "extraction.population.corners",
    "extraction.diagnosis": "extraction.core.diagnosis",
    "extraction.fitting": "extraction.core.fitting",
    "extraction.method": "extraction.core.method",
    "extraction.result": "extraction.core.result",
    "extraction.statistics": "extraction.population.statistics",
    "extraction.strategy": "extraction.cards.strategy",
    "extraction.strategy.compare": "extraction.model_comparison",
    "models.bipolar": "models.engines.bipolar",
    "models.bipolar.vbic": "models.builtin.vbic",
    "models.card_editor": "models.spice.editor",
    "models.mos3": "models.builtin.mos3",
    "models.ngspice": "models.engines.ngspice",
}


def _home(name: str) -> str | None:
    for old in sorted(_MOVED, reverse=True):  # a module comes before its package
        if f"{name}.".startswith(f"workbench.{old}."):
            return name.replace(old, _MOVED[old], 1)
    return None


class _Forwarder:
    """Makes the old path a second name of the same module, so that classes and registries exist only once."""

    @classmethod
    def find_spec(cls, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, cls, origin=home) if (home := _home(name)) else None  # type: ignore[arg-type]

    @staticmethod
    def create_module(spec: ModuleSpec) -> None:
        return None

    @staticmethod
    def exec_module(module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(str(_home(module.__name__)))


def forward(package: str) -> Callable[[str], ModuleType]:
    """Make the old paths importable. Return the `__getattr__` that finds them as attributes of the `package`."""
    if _Forwarder not in sys.meta_path:
        sys.meta_path.insert(0, _Forwarder)

    def attribute(name: str) -> ModuleType:
        if _home(f"{package}.{name}") is None:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return importlib.import_module(f"{package}.{name}")

    return attribute
