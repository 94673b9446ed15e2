"""Where new measurements go in the project tree, and which extraction they join."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from workbench.document.corrections import most_corrected, raw_of, structure_kind
from workbench.document.project import Node, Project
from workbench.extraction import METHODS
from workbench.extraction.cards.registry import is_card_fit
from workbench.extraction.core.method import Provides
from workbench.extraction.core.result import Status
from workbench.extraction.registry import provides
from workbench.measurement.bench import Bench
from workbench.measurement.device import KIND_TITLES as KIND_TITLES
from workbench.measurement.device import Device
from workbench.measurement.device import device_name as device_name

OXIDE_SETTING = "tox"
_IDENTITY = ("kind", "structure", "TYPE", "W", "L", "TSI", "AREA", "PERIM")


def lineage(project: Project, node: int) -> dict[str, Node]:
    """Return a node and those above it, by kind."""
    return {each.kind: each for each in (*project.ancestors(node), project.node(node))}


def free_name(project: Project, parent: int | None, name: str) -> str:
    """`name`, with a number where a sibling has it already."""
    return numbered(name, {child.name for child in project.children(parent)})


def numbered(name: str, taken: Collection[str]) -> str:
    """`name`, with the lowest number that makes it differ from those taken."""
    return next(n for k in range(1, len(taken) + 2) if (n := name if k == 1 else f"{name} ({k})") not in taken)


def _wafer_near(project: Project, node: int | None) -> Node | None:
    above = lineage(project, node) if node is not None and node in project else {}
    return above.get("wafer") or next((n for n in reversed(project.children(None)) if n.kind == "wafer"), None)


def existing_die(project: Project, node: int | None) -> int | None:
    """The die that holds `node`; else the last one of its wafer or of the project, if there is one."""
    if node is not None and node in project and (die := lineage(project, node).get("die")):
        return die.id
    wafer = _wafer_near(project, node)
    return next((n.id for n in reversed(project.children(wafer.id)) if n.kind == "die"), None) if wafer else None


def die_near(project: Project, node: int | None) -> int:
    """Return the die that `existing_die` finds, or make one if there is none."""
    if (die := existing_die(project, node)) is not None:
        return die
    wafer = _wafer_near(project, node)
    return project.add("die", "Die 1", wafer.id if wafer else project.add("wafer", "Wafer 1", None))


def from_other_bench(project: Project, device: int, bench: Bench) -> bool:
    """Whether a device has virtual data where the bench is real, or real data where it is virtual."""
    runs = (node for node in project.children(device) if node.kind == "measurement")
    # A bench file may point at emulators, so what this same bench has measured never counts.
    others = (run for run in runs if _setup(run).get("bench") != bench.name)
    return any(run.attrs["virtual"] != bench.virtual for run in others if run.attrs["state"] in ("done", "imported"))


def find_device(
    project: Project, die: int | None, device: Device, name: str = "", bench: Bench | None = None
) -> Node | None:
    """The die's device of this name and size. With `bench`, a virtual device is never taken for a real one."""
    attrs, named = device.dump(), re.compile(rf"{re.escape(name or device_name(device))}( \(\d+\))?")
    for child in project.children(die) if die is not None else ():
        if child.kind != "device" or not named.fullmatch(child.name) or not _same_size(child.attrs, attrs):
            continue
        if not (bench and from_other_bench(project, child.id, bench)):
            return child
    return None


def _same_size(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Whether two sizes agree to the digits that a form shows. A multiplier that is not stated is 1."""

    def identity(attrs: Mapping[str, Any]) -> list[object]:
        values = [*(attrs.get(key) for key in _IDENTITY), float(attrs.get("M") or 1)]
        return [f"{value:.9e}" if isinstance(value, float) else value for value in values]

    return identity(one) == identity(other)


def file_device(project: Project, die: int, device: Device, name: str = "", bench: Bench | None = None) -> int:
    """The die's device of this name and size, or a new one. It is given the limits of `device`.

    A device of another size is never reused, since that would change the size of what was measured on it before.
    """
    if (found := find_device(project, die, device, name, bench)) is None:
        return project.add("device", free_name(project, die, name or device_name(device)), die, device.dump())
    if limits := {key: value for key, value in device.limits().items() if found.attrs.get(key) != value}:
        project.update(found.id, limits)
    return found.id


def describe_filing(project: Project, die: int | None, device: Node | None) -> str:
    """A sentence on where the next run goes: under `device`, or under a new one on `die`."""
    place = "a new die" if die is None else project.path_of(die)
    if device is None:
        return f"A new device on {place}."
    return f"Joins “{device.name}” on {place}."


def join_extraction(project: Project, measurement: int, method: str) -> int:
    """Feed a new run to the extraction that its device already takes part in, or to a new one.

    It takes the place of the device's earlier run of the same routine. Its most corrected data are used.
    """
    new = project.node(measurement)
    assert new.parent is not None
    siblings = {n.id: n for n in project.children(new.parent) if n.kind == "measurement" and n.id != measurement}
    mates = {i for i, n in siblings.items() if _conditions(n) == _conditions(new)}
    repeated = {i for i in mates if _setup(siblings[i]).get("routine") == _setup(new).get("routine")}
    data = most_corrected(project, measurement)
    for extraction in reversed(project.find("extraction", under=project.node(new.parent).parent)):
        inputs = {i: raw_of(project, i) for i in extraction.attrs["inputs"] if i in project}
        if extraction.attrs["method"] == method and mates.intersection(inputs.values()):
            project.update(extraction.id, {"inputs": [i for i, raw in inputs.items() if raw not in repeated] + [data]})
            return extraction.id
    return new_extraction(project, method, [data])


def latest_runs(project: Project, inputs: Sequence[int]) -> list[int]:
    """Leave out each run that a later, finished one repeated on the same device with the same settings."""
    raws = {each: project.node(raw_of(project, each)) for each in inputs}
    keys = {
        raw.id: repr((raw.parent, setup.get("routine"), setup.get("settings"), _conditions(raw)))
        for raw in raws.values()
        if (setup := _setup(raw))
    }
    finished = sorted(raw.id for raw in raws.values() if raw.id in keys and raw.attrs["state"] == "done")
    latest = {keys[id]: id for id in finished}
    return [each for each, raw in raws.items() if raw.id >= latest.get(keys.get(raw.id, ""), 0)]


def _setup(measurement: Node) -> dict[str, object]:
    return dict(measurement.attrs.get("setup") or {})


def _conditions(measurement: Node) -> tuple[object, ...]:
    """Return a run's temperature and instrument. Runs that differ in these are not joined unless the user asks."""
    setup = measurement.attrs.get("setup") or {}
    return setup.get("device", {}).get("TEMP"), setup.get("bench")


def without_virtual(project: Project, inputs: Sequence[int]) -> list[int]:
    """The real data among these, or all of them if none is real."""
    return [each for each in inputs if not project.node(raw_of(project, each)).attrs.get("virtual")] or list(inputs)


def new_extraction(project: Project, method: str, inputs: Sequence[int]) -> int:
    """An extraction, filed under the lowest item that holds all its inputs.

    Dummies among devices are left out, and so are virtual data among real ones.
    """
    inputs = without_virtual(project, [each for each in inputs if not structure_kind(project, each)] or inputs)
    lineages = [lineage(project, each) for each in inputs]
    holders = ({above[kind].id if kind in above else None for above in lineages} for kind in ("device", "die", "wafer"))
    parent = next((ids.pop() for ids in holders if len(ids) == 1), None)
    joint = not is_card_fit(method) and len({above["device"].id for above in lineages}) > 1
    name = free_name(project, parent, f"Joint fit: {METHODS[method].title}" if joint else METHODS[method].title)
    settings = {OXIDE_SETTING: oxide[1]} if (oxide := measured_oxide(project, method, inputs)) else {}
    return project.add_extraction(parent, method, inputs, settings, name=name)


def measured_oxide(project: Project, method: str, inputs: Sequence[int]) -> tuple[Node, float] | None:
    """Return the up-to-date result with an oxide thickness that is nearest the inputs, and that thickness.

    The cards have no quantisation or gate depletion, so they take the electrical thickness TOXE where there is one.
    A capacitor on another wafer does not count, nor a virtual one for real devices. Among those equally near, one of
    the inputs' TYPE comes first, and then the latest.
    """
    inputs = [each for each in inputs if each in project]
    if not is_card_fit(method) or METHODS[method].bind or not METHODS[method].settings.key(OXIDE_SETTING) or not inputs:
        return None
    places, wafers = {node.id for each in inputs for node in project.ancestors(each)}, _wafers(project, inputs)
    virtual = all(project.node(raw_of(project, each)).attrs["virtual"] for each in inputs)
    found = []
    for node in project.find("extraction"):
        if not provides(node.attrs["method"], Provides.OXIDE) or project.is_stale(node.id):
            continue
        result, sources = project.stored_result(node.id), node.attrs["inputs"]
        tox = (result.parameters.get("TOXE") or result.parameters.get("TOX")) if result else None
        if not result or not tox or not tox.value or tox.status not in (Status.OK, Status.FIXED):
            continue
        if _wafers(project, sources) <= wafers and result.virtual == virtual and 3e-10 <= tox.value <= 2e-5:
            nearness = sum(each.id in places for each in project.ancestors(sources[0]))
            same_type = project.facts(sources[0]).get("TYPE") == project.facts(inputs[0]).get("TYPE")
            found.append((nearness, same_type, node.id, tox.value))
    return (project.node(max(found)[2]), max(found)[3]) if found else None


def _wafers(project: Project, items: Sequence[int]) -> set[int]:
    return {node.id for each in items for node in project.ancestors(each) if node.kind == "wafer"}


def measurements_in(project: Project, nodes: Sequence[int]) -> list[int]:
    """Return the measurements that are among these items, lie under them, or are their inputs.

    Below an item, each measurement counts once, at its most corrected. A die or wafer gives no dummies or standards.
    What a wafer run set aside or did not finish is left out, and so is a table of drift.
    """
    found: list[int] = []
    for node in map(project.node, nodes):
        if node.kind in ("extraction", "correction"):
            found += [i for i in node.attrs["inputs"] if i in project]
        elif node.kind in ("measurement", "corrected"):
            found.append(node.id)
        else:
            below = (n.id for n in project.find("measurement", node.id) if _counts(n))
            found += [
                most_corrected(project, i) for i in below if node.kind == "device" or not structure_kind(project, i)
            ]
    return list(dict.fromkeys(found))


def _counts(measurement: Node) -> bool:
    attrs = measurement.attrs
    return not attrs.get("excluded") and "drift" not in attrs and ("visit" not in attrs or attrs["state"] == "done")
