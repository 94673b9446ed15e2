"""Probe Workbench: measure, de-embed and extract device models at the probe station.

These are the names for scripts; docs/scripting.md describes them. Each is imported when it is first used, so that
`import workbench` costs nothing. The packages themselves import them from where they stand.
"""

import importlib
from typing import TYPE_CHECKING

__version__ = "0.1.0"

__all__ = [
    "Dataset",
    "Device",
    "Flag",
    "MissingMetadata",
    "Project",
    "ReportOptions",
    "Result",
    "UserError",
    "VirtualBench",
    "WaferControl",
    "calibrate",
    "card_text",
    "check_quality",
    "compose_report",
    "deembed",
    "extract",
    "import_files",
    "load_bench",
    "load_plan",
    "load_sequence",
    "outputs_off",
    "prepare",
    "prepare_like",
    "quality_report",
    "read",
    "read_all",
    "record",
    "remove_series",
    "run",
    "run_sequence",
    "run_wafer",
    "with_columns",
    "write",
    "write_card",
    "write_report",
]

_HOMES = {
    "Dataset": "data:Dataset",
    "Flag": "data:Flag",
    "MissingMetadata": "data:MissingMetadata",
    "UserError": "data:UserError",
    "import_files": "document.importing:import_files",
    "Project": "document.project:Project",
    "record": "document.recording:record",
    "compose_report": "work.report:compose",
    "ReportOptions": "work.report:Options",
    "check_quality": "extraction.quality.examining:check_quality",
    "quality_report": "work.report.quality:quality_report",
    "write_report": "work.report:write_report",
    "WaferControl": "work.wafer.control:WaferControl",
    "run_wafer": "work.wafer.run:run_wafer",
    "Result": "extraction:Result",
    "extract": "extraction:extract",
    "card_text": "extraction.core.card_export:card_text",
    "write_card": "extraction.core.card_export:write_card",
    "read": "formats:read",
    "read_all": "formats:read_all",
    "write": "formats:write",
    "load_bench": "measurement.bench:load_bench",
    "Device": "measurement.device:Device",
    "prepare": "measurement.job:prepare",
    "outputs_off": "measurement.runner:outputs_off",
    "run": "measurement.runner:run",
    "VirtualBench": "measurement.virtual.bench:VirtualBench",
    "load_plan": "measurement.wafer.plan:load_plan",
    "load_sequence": "measurement.wafer.plan:load_sequence",
    "run_sequence": "work.wafer.run:run_sequence",
    "with_columns": "extraction.formulas:with_columns",
    "prepare_like": "measurement.job:prepare_like",
    "calibrate": "rf.calibration:apply",
    "deembed": "rf.deembedding:deembed",
    "remove_series": "rf.series:remove_series",
}

if TYPE_CHECKING:
    from workbench.data import Dataset, Flag, MissingMetadata, UserError
    from workbench.document.importing import import_files
    from workbench.document.project import Project
    from workbench.document.recording import record
    from workbench.extraction import Result, extract
    from workbench.extraction.core.card_export import card_text, write_card
    from workbench.extraction.formulas import with_columns
    from workbench.extraction.quality.examining import check_quality
    from workbench.formats import read, read_all, write
    from workbench.measurement.bench import load_bench
    from workbench.measurement.device import Device
    from workbench.measurement.job import prepare, prepare_like
    from workbench.measurement.runner import outputs_off, run
    from workbench.measurement.virtual.bench import VirtualBench
    from workbench.measurement.wafer.plan import load_plan, load_sequence
    from workbench.rf.calibration import apply as calibrate
    from workbench.rf.deembedding import deembed
    from workbench.rf.series import remove_series
    from workbench.work.report import Options as ReportOptions
    from workbench.work.report import compose as compose_report
    from workbench.work.report import write_report
    from workbench.work.report.quality import quality_report
    from workbench.work.wafer.control import WaferControl
    from workbench.work.wafer.run import run_sequence, run_wafer
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module, attribute = _HOMES[name].split(":")
        return getattr(importlib.import_module(f"{__name__}.{module}"), attribute)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
