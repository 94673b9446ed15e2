"""Running a wafer plan into a project."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from workbench.document.project import Project
from workbench.document.wafer_control import WaferControl, WaferEvent, WaferOutcome
from workbench.measurement.bench import Bench

if TYPE_CHECKING:
    from workbench.measurement.bench import OnTraffic

__all__ = ["WaferControl", "WaferEvent", "WaferOutcome", "run_wafer"]


def run_wafer(
    project: Project,
    plan: Any,
    bench: Bench,
    control: WaferControl | None = None,
    on_event: Callable[[WaferEvent], None] | None = None,
    *,
    on_traffic: OnTraffic | None = None,
) -> WaferOutcome:
    """Measure what the project still lacks of the plan. A plan that cannot be run raises UserError at once."""
    raise NotImplementedError
