"""What a project holds of a wafer's or a sequence's run. It is the only record, so a run resumes from it alone.

A measurement counts once it is stored as done and is not `excluded`. A device's `visits` hold the verdict at each
temperature, and its `excluded` says why it is left out of the statistics, and at which `temperatures`.
"""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple

from workbench.data.errors import UserError
from workbench.document.database import to_json
from workbench.document.filing import free_name
from workbench.document.formulas import add_formulas
from workbench.document.project import Node, Project
from workbench.extraction.core.result import Status
from workbench.measurement.routines import ROUTINES
from workbench.measurement.wafer.plan import Die, WaferPlan, check_plan, parse_plan, parse_sequence, plan_text
from workbench.measurement.wafer.schedule import Visit
from workbench.work.wafer.verdict import Finding

COUNTED = ("passed", "outside")


def planned_wafers(project: Project) -> list[Node]:
    return [node for node in project.children(None) if node.kind == "wafer" and "plan" in node.attrs]


def sequences(project: Project) -> list[Node]:
    """Return the project's sequences. Each is kept as a die of its own, with its devices under it."""
    return [node for node in project.children(None) if node.kind == "die" and "sequence" in node.attrs]


def find_run(project: Project, plan: WaferPlan) -> Node | None:
    """Return the wafer or the sequence that a plan resumes."""
    if plan.on_wafer:
        return find_wafer(project, plan.name)
    return next((node for node in sequences(project) if node.name == plan.name.strip()), None)


def keep_sequence(project: Project, plan: WaferPlan) -> int:
    """Save a sequence in the project, in place of the one of its name."""
    attrs = {"sequence": plan_text(check_plan(plan))}
    with project.edit("Save sequence"):
        if (node := find_run(project, plan)) is None:
            return project.add("die", plan.name, None, attrs)
        project.update(node.id, attrs)
        return node.id


def next_run(project: Project, plan: WaferPlan) -> WaferPlan:
    """Return the plan under a name that the project does not have, so that everything is measured afresh."""
    return replace(plan, name=free_name(project, None, re.sub(r" \(\d+\)$", "", plan.name.strip())))


def find_wafer(project: Project, name: str) -> Node | None:
    """Return the run of this name, which a plan of that name resumes."""
    return next((node for node in planned_wafers(project) if node.name == name.strip()), None)


class OtherPlan(UserError):
    """The project has data under this name that were measured in another way."""


def basis_of(plan: WaferPlan, visits: Sequence[Visit]) -> dict[str, Any]:
    """Return what must stay the same for a run to go on, as JSON data."""
    work = {
        visit.planned.name: [visit.planned.device.facts(), [[j.routine.name, j.settings.dump()] for j, _ in visit.jobs]]
        for visit in visits[: len(plan.devices)]
    }
    return dict(_plain({"pitch": [plan.map.pitch_x, plan.map.pitch_y], "work": work}))


def check_same_work(project: Project, plan: WaferPlan, visits: Sequence[Visit], virtual: bool) -> None:
    """Raise OtherPlan if the project has data of this name, to which the plan cannot add."""
    if not ((run := find_run(project, plan)) and "basis" in run.attrs and project.find("measurement", run.id)):
        return
    if difference := _difference(run.attrs, {"basis": basis_of(plan, visits), "virtual": virtual}):
        advice = f"Give this {'wafer' if plan.on_wafer else 'sequence'} another name, or use another project."
        raise OtherPlan(f"The project holds “{run.name}”, measured {difference}. {advice}")


def _dies(project: Project, run: int) -> list[tuple[Die, Node]]:
    if (node := project.node(run)).kind == "die":
        return [((0, 0), node)]
    below = (each for each in project.children(run) if each.kind == "die" and "column" in each.attrs)
    return [((each.attrs["column"], each.attrs["row"]), each) for each in below]


class Ledger:
    """Keeps a run's record. The constructor files the wafer, and refuses one that was measured by another plan."""

    def __init__(self, project: Project, plan: WaferPlan, visits: Sequence[Visit], virtual: bool) -> None:
        self._project = project
        later = ("temperatures", "change", "stop")  # left out where unused, so that earlier verdicts still stand
        limits = [{k: v for k, v in asdict(each).items() if v or k not in later} for each in plan.limits]
        self._criteria = _digest([[asdict(each) for each in plan.extractions], limits, *plan.formulas])
        basis = basis_of(plan, visits)
        attrs = {"plan" if plan.on_wafer else "sequence": plan_text(plan), "basis": basis, "virtual": virtual}
        if (wafer := find_run(project, plan)) and "basis" in wafer.attrs and project.find("measurement", wafer.id):
            check_same_work(project, plan, visits, virtual)
            basis["work"] = wafer.attrs["basis"]["work"] | basis["work"]
        with project.recording():
            self.wafer = wafer.id if wafer else project.add("wafer" if plan.on_wafer else "die", plan.name, None, attrs)
            project.update(self.wafer, attrs)
            add_formulas(project, plan.formulas)
        self._dies = {place: die.id for place, die in _dies(project, self.wafer)}

    def _find(self, visit: Visit) -> Node | None:
        die = self._dies.get(visit.die)
        nodes = self._project.children(die) if die in self._project else []
        return next((node for node in nodes if node.attrs.get("planned") == visit.planned.name), None)

    def device(self, visit: Visit) -> int:
        """The visit's device, filed if need be, and given the facts that the plan has gained."""
        if node := self._find(visit):
            if gained := {k: v for k, v in visit.planned.device.facts().items() if node.attrs.get(k) is None}:
                with self._project.recording():
                    self._project.update(node.id, gained)
            return node.id
        project, (column, row) = self._project, visit.die
        attrs = visit.planned.device.dump() | {"planned": visit.planned.name}
        with project.recording():
            if self._dies.get(visit.die) not in project:
                place = {"column": column, "row": row}
                self._dies[visit.die] = project.add("die", f"Die ({column}, {row})", self.wafer, place)
            return project.add("device", visit.planned.name, self._dies[visit.die], attrs)

    def _entry(self, visit: Visit) -> Mapping[str, Any]:
        node = self._find(visit)
        return dict(node.attrs.get("visits", {}).get(_key(visit), {})) if node else {}

    def status(self, visit: Visit) -> str:
        """The verdict; empty if there is none, or if it rests on other extractions or limits than the plan's."""
        entry = self._entry(visit)
        outdated = entry.get("status") in COUNTED and entry["criteria"] != self._criteria
        return "" if outdated else str(entry.get("status", ""))

    def was_closed(self, visit: Visit) -> bool:
        return bool(self._entry(visit))

    def _own(self, visit: Visit) -> list[Node]:
        """With one that a crash cut off before it could be claimed."""
        device, key = self._find(visit), _key(visit)
        below = self._project.children(device.id) if device else []
        live = (node for node in below if node.kind == "measurement" and not node.attrs.get("excluded"))
        return [n for n in live if n.attrs.get("visit", key if n.attrs["state"] == "interrupted" else None) == key]

    def measured(self, visit: Visit) -> dict[int, int]:
        """The finished measurements, by their place in the visit's jobs."""
        return {node.attrs["test"]: node.id for node in self._own(visit) if node.attrs["state"] == "done"}

    def claim(self, visit: Visit, test: int, measurement: int) -> None:
        """Say which test a measurement is, before its first point."""
        with self._project.recording():
            self._project.update(measurement, {"visit": _key(visit), "test": test})
            action = visit.actions[test]
            name = "Stress" if action.seconds else self._project.node(measurement).name
            self._project.rename(measurement, visit.name_of(name, action))

    def stressed(self, visit: Visit, tests: Collection[int]) -> float:
        """Return the seconds for which these stresses of a visit are known to have lasted, those cut off included."""
        device, seconds = self._find(visit), 0.0
        for node in self._project.children(device.id) if device else ():
            attrs = node.attrs
            if attrs.get("visit") == _key(visit) and attrs.get("test") in tests and not attrs.get("superseded"):
                seconds += float(data["time"][-1]) if len(data := self._project.dataset(node.id)) else 0.0
        return seconds

    def set_aside_unfinished(self, visit: Visit) -> None:
        unfinished = (node for node in self._own(visit) if node.attrs["state"] != "done")
        self._set_aside(unfinished, "cut off", "It did not run to its end, and is not counted.")

    def reopen(self, visit: Visit) -> None:
        """Withdraw the verdict and set the measurements aside, so that the visit is made afresh."""
        project = self._project
        with project.recording():
            self.set_aside_unfinished(visit)
            for extraction in self._entry(visit).get("extractions", ()):
                if extraction in project:
                    project.remove(extraction)
            self._set_aside(self._own(visit), "repeated", "It was set aside by Retry, and is not counted.")
            for node in project.children(device.id) if (device := self._find(visit)) else ():
                if node.attrs.get("visit") == _key(visit) and node.attrs.get("test") is not None:
                    project.update(node.id, {"superseded": True})
            self._enter(visit, None)

    def close(self, visit: Visit, finding: Finding) -> None:
        entry: dict[str, Any] = {"status": finding.status, "message": finding.message, "temperature": visit.temperature}
        entry |= {"criteria": self._criteria, "extractions": list(finding.extractions)}
        with self._project.recording():
            self.set_aside_unfinished(visit)
            formulas = {name: finding.values[name] for name in finding.formulas}
            self._enter(visit, entry | ({"formulas": formulas} if formulas else {}))

    def _set_aside(self, nodes: Iterable[Node], reason: str, message: str) -> None:
        for node in nodes:
            with self._project.recording():
                self._project.update(node.id, {"excluded": {"reason": reason, "message": message}})
                self._project.rename(node.id, f"{node.name} ({reason})")

    def _enter(self, visit: Visit, entry: Mapping[str, Any] | None) -> None:
        device = self._project.node(self.device(visit))
        visits = {key: each for key, each in (device.attrs.get("visits", {}) | {_key(visit): entry}).items() if each}
        attrs: dict[str, Any] = {"visits": visits}
        if bad := [each for each in visits.values() if each["status"] not in COUNTED]:
            attrs["excluded"] = {"reason": bad[0]["status"], "message": bad[0]["message"]}
            if temperatures := [each["temperature"] for each in bad if each["temperature"] is not None]:
                attrs["excluded"]["temperatures"] = temperatures
        elif "temperature" in (old := device.attrs.get("visits", {}).get(_key(visit), {})):
            # A mark that the user made is theirs to take away.
            attrs |= {} if old["status"] in COUNTED else {"excluded": None}
        self._project.update(device.id, attrs)


def _key(visit: Visit) -> str:
    return "ambient" if visit.temperature is None else f"{visit.temperature + 0.0:g}"


def _plain(value: object) -> Any:
    return json.loads(to_json(value))


def _digest(value: object) -> str:
    return hashlib.sha256(to_json(value, sort_keys=True).encode()).hexdigest()[:16]


def _difference(old: Mapping[str, Any], new: Mapping[str, Any]) -> str:
    """Why a run cannot go on with the new plan. Dies, temperatures, devices and facts may be added."""
    if old.get("virtual") != new["virtual"]:
        return "on the virtual bench" if old.get("virtual") else "on a real bench"
    if old["basis"]["pitch"] != new["basis"]["pitch"]:
        return "with another pitch"
    for name, (facts, tests) in new["basis"]["work"].items():
        old_facts, old_tests = old["basis"]["work"].get(name, (facts, tests))
        if not old_facts.items() <= facts.items():
            return f"with another device named {name}"
        if [_completed(*test) for test in old_tests] != tests:
            return f"with other tests of {name}"
    return ""


def _completed(routine: str, settings: Mapping[str, Any]) -> list[Any]:
    """Return a stored test with the defaults of the settings that its routine has gained since."""
    known = _plain(ROUTINES[routine].settings.parse({}).dump()) if routine in ROUTINES else {}
    return [routine, {**known, **settings}]


# Reading how far a wafer has come


class Site(NamedTuple):
    """One device on one die at one temperature."""

    die: Die
    device: str
    temperature: float | None


class Mark(NamedTuple):
    """A site's verdict. `status` is that of a WaferEvent, and `node` is the device."""

    node: int
    status: str
    message: str
    values: Mapping[str, float]


class Standing(NamedTuple):
    """How many sites of a plan are finished, and how many of those are excluded."""

    plan: WaferPlan
    finished: int
    total: int
    excluded: int


def plan_of(wafer: Node) -> WaferPlan:
    """Return the plan of a wafer or a sequence, under its present name."""
    plan = parse_plan(wafer.attrs["plan"]) if wafer.kind == "wafer" else parse_sequence(wafer.attrs["sequence"])
    return replace(plan, name=wafer.name)


def tested(plan: WaferPlan) -> list[str]:
    return [planned.name for planned in plan.devices if plan.tests_of(planned)]


def standing(project: Project, wafer: int, plan: WaferPlan) -> Standing:
    statuses = [visit["status"] for _, _, visit in _visits(project, wafer, plan)]
    total = len(plan.map.dies) * len(tested(plan)) * max(len(plan.temperatures), 1)
    return Standing(plan, len(statuses), total, sum(status not in COUNTED for status in statuses))


def marks(project: Project, wafer: int, plan: WaferPlan) -> Iterator[tuple[Site, Mark]]:
    for site, device, visit in _visits(project, wafer, plan):
        results = (project.stored_result(each) for each in visit["extractions"] if each in project)
        values = {
            name: parameter.value
            for result in results
            for name, parameter in (result.parameters.items() if result else ())
            if parameter.value is not None and parameter.status in (Status.OK, Status.FIXED)
        }
        yield site, Mark(device, visit["status"], visit["message"], values | visit.get("formulas", {}))


def _visits(project: Project, wafer: int, plan: WaferPlan) -> Iterator[tuple[Site, int, Mapping[str, Any]]]:
    dies, names, temperatures = set(plan.map.dies), set(tested(plan)), plan.temperatures or (None,)
    for place, die in _dies(project, wafer):
        if place in dies:
            for device in (each for each in project.children(die.id) if each.attrs.get("planned") in names):
                for visit in device.attrs.get("visits", {}).values():
                    if visit["temperature"] in temperatures:
                        yield Site(place, device.attrs["planned"], visit["temperature"]), device.id, visit
