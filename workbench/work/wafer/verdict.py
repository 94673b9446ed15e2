"""A measured device's extractions, and how it stands against the plan's limits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from workbench.data.defects import describe_defect
from workbench.data.errors import Cancelled, MissingMetadata, UserError
from workbench.data.quantity import format_quantity
from workbench.document.corrections import most_corrected
from workbench.document.filing import free_name
from workbench.document.project import Project, StorageError
from workbench.extraction import METHODS
from workbench.extraction.cards.card_method import with_strategy_text
from workbench.extraction.core.method import Progress
from workbench.extraction.core.result import Parameter, Status
from workbench.measurement.contact import Verdict
from workbench.measurement.terminals import TERMINALS
from workbench.measurement.wafer.plan import Limit, PlannedExtraction, WaferPlan
from workbench.measurement.wafer.schedule import Visit
from workbench.work.jobs import result_of

_ALIVE_AMPS = 1e-9
_CURRENTS = {current for _, current in TERMINALS.values()}


@dataclass(frozen=True)
class Finding:
    """The verdict on one device. `status` is that of a WaferEvent."""

    status: str
    message: str
    values: Mapping[str, float] = field(default_factory=dict)
    extractions: tuple[int, ...] = ()


def of_contact(verdict: Verdict) -> Finding:
    """What a failed contact check means for the device."""
    dead = verdict.lifeless or verdict.code in ("short", "shorted-gate")
    return Finding("dead" if dead else "contact", verdict.message)


def judge(
    project: Project, plan: WaferPlan, visit: Visit, device: int, measurements: Sequence[int], progress: Progress
) -> Finding:
    """Run the plan's extractions on a measured device, whose outputs are off, and compare them with its limits.

    An extraction that fails is a finding. One that the plan is to blame for raises UserError.
    """
    data = {each: project.dataset(each) for each in (most_corrected(project, raw) for raw in measurements)}
    parameters: dict[str, Parameter] = {}
    expected: set[str] = set()
    made, problems = [], []
    for planned in plan.extractions_of(visit.planned):
        method = METHODS[planned.method]
        inputs = [each for each, dataset in data.items() if method.accepts(dataset)]
        if not planned.devices and not any(method.offered(data[each]) for each in inputs):
            continue
        expected |= {spec.name for spec in method.parameters}
        if not inputs:
            problems.append(f"None of its measurements suits {method.name}.")
            continue
        made.append(_extraction(project, device, visit, planned, inputs))
        try:
            parameters |= result_of(project, made[-1], progress).parameters
        except (Cancelled, StorageError):
            raise
        except MissingMetadata as error:
            lacks = f"{method.name} needs {', '.join(error.keys)}, which {visit.planned.name} does not state."
            raise UserError(f"{lacks} Add that to the plan.") from None
        except Exception as error:
            cause = error if isinstance(error, UserError) else describe_defect(error)
            problems.append(f"{method.name} failed: {cause}")
    values = {name: p.value for name, p in parameters.items() if p.value is not None and _sound(p)}
    if expected and not any(p.status == Status.OK for p in parameters.values()):
        currents = [column for each in data.values() for name, column in each.columns.items() if name in _CURRENTS]
        if currents and visit.device.kind != "moscap" and not any((np.abs(c) > _ALIVE_AMPS).any() for c in currents):
            message = f"No current exceeds {format_quantity(_ALIVE_AMPS, 'A')}. Probes that are up look the same."
            return Finding("dead", message, {}, tuple(made))
        return Finding("failed", " ".join(problems) or "No parameter could be determined.", {}, tuple(made))
    misses = [
        _miss(Limit(name, *bounds), parameters.get(name))
        for name, bounds in plan.limits_of(visit.planned.name, visit.temperature).items()
        if name in expected
    ]
    message = " ".join(filter(None, [*misses, *problems]))
    return Finding("outside" if any(misses) else "passed", message, values, tuple(made))


def _sound(parameter: Parameter) -> bool:
    return parameter.status in (Status.OK, Status.FIXED)


def _miss(limit: Limit, parameter: Parameter | None) -> str:
    if parameter is None or parameter.value is None or not _sound(parameter):
        return f"{limit.parameter} could not be determined."
    if limit.passes(parameter.value):
        return ""
    low = limit.low is not None and parameter.value < limit.low
    value, bound = (
        format_quantity(v or 0.0, parameter.unit) for v in (parameter.value, limit.low if low else limit.high)
    )
    return f"{limit.parameter} is {value}, {'below' if low else 'above'} {bound}."


def _extraction(project: Project, device: int, visit: Visit, planned: PlannedExtraction, inputs: list[int]) -> int:
    """Return the planned extraction's id. It is made unless an earlier run of the plan has made it."""
    settings = with_strategy_text(planned.method, planned.settings)
    wanted = {"method": planned.method, "inputs": inputs, "settings": settings}
    for node in project.children(device):
        if node.kind == "extraction" and all(node.attrs[key] == value for key, value in wanted.items()):
            return node.id
    title = METHODS[planned.method].title + ("" if visit.temperature is None else f" at {visit.temperature:g} °C")
    with project.recording():
        name = free_name(project, device, title)
        return project.add_extraction(device, planned.method, inputs, planned.settings, name=name)
