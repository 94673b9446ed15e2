"""Corrections of network data, and the corrected items that they give. `stages.STAGES` lists their kinds.

A "correction" has `kind`, `method`, `settings`, `roles` (role -> measurement) and `active`. Its `inputs` are those
measurements as the earlier stages leave them: a de-embedding takes calibrated dummies.
One that holds only for some devices lists them as `devices`.
A "corrected" item sits beside its `measurement`. Its `inputs` are the data of the stage before, and the correction.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from workbench.data.dataset import Dataset
from workbench.data.errors import UserError
from workbench.document.project import Node, Project
from workbench.document.stages import SERIES, STAGES, correct, rank
from workbench.extraction.core.method import Provides
from workbench.extraction.registry import provides
from workbench.measurement.routines import role_of

STRUCTURE_KINDS = ("dummy", "standard")
_SWEEP = ("start", "stop", "points", "spacing", "correction")


def raw_of(project: Project, item: int) -> int:
    """Return the measurement from which corrected data were made. For a measurement, return that."""
    return int(project.node(item).attrs.get("measurement", item))


def corrected_block(project: Project, item: int, block: Dataset) -> Dataset:
    """Pass one block of a measurement through the corrections that lead to `item`."""
    if (node := project.node(item)).kind != "corrected":
        return block
    source, correction = node.attrs["inputs"]
    attrs = project.node(correction).attrs
    return correct([corrected_block(project, source, block), *map(project.dataset, attrs["inputs"])], attrs)


def chain(project: Project, measurement: int) -> list[Node]:
    """A measurement's corrected items, in the order of the stages."""
    beside = project.children(project.node(measurement).parent)
    found = (n for n in beside if n.kind == "corrected" and n.attrs["measurement"] == measurement)
    return sorted(found, key=lambda node: rank(node.attrs["stage"]))


def most_corrected(project: Project, measurement: int, before: str | None = None) -> int:
    """Return a measurement's last corrected item.

    With `before`, return the item that a correction of that kind would be given.
    """
    if not project.users(measurement):
        return measurement
    steps = [n.id for n in chain(project, measurement) if before is None or rank(n.attrs["stage"]) < rank(before)]
    return steps[-1] if steps else measurement


def active_corrections(project: Project) -> list[Node]:
    """Return the corrections that new measurements pass through, in order."""
    active = {node.attrs["kind"]: node for node in project.find("correction") if node.attrs["active"]}
    return [active[kind] for kind in STAGES if kind in active]


def structure_kind(project: Project, item: int) -> str | None:
    """Return "dummy" or "standard" for data that are one or are used as one, and None for a device's data."""
    node = project.node(raw_of(project, item))
    if node.parent is not None and (kind := project.node(node.parent).attrs.get("kind")) in STRUCTURE_KINDS:
        return str(kind)
    users = (project.node(each) for each in project.dependents(node.id))
    kinds = {n.attrs["kind"] for n in users if n.kind == "correction" and node.id in n.attrs["roles"].values()}
    return "standard" if "calibration" in kinds else "dummy" if "deembedding" in kinds else None


def is_network(project: Project, measurement: int) -> bool:
    """Whether a measurement holds two-port data, or is about to."""
    if role := role_of(project.node(measurement).attrs.get("setup") or {}):
        return role == "vna"
    data = project.dataset(measurement)
    return "s" in data and "freq" in data and data["s"].shape[1:] == (2, 2)


def suits(project: Project, measurement: int, kind: str) -> bool:
    """Whether a correction of this kind is meant for a measurement. Dummies get only calibration."""
    if not is_network(project, measurement):
        return False
    if project.node(measurement).attrs.get("source") and project.dataset(measurement).meta.get(STAGES[kind].mark):
        return False
    structure = structure_kind(project, measurement)
    return structure is None or (structure, kind) == ("dummy", "calibration")


def targets(project: Project, kind: str) -> list[int]:
    """The measurements that a correction of this kind could be applied to. It reads the imported ones."""
    return [node.id for node in project.find("measurement") if suits(project, node.id, kind)]


def inputs_for(project: Project, kind: str, roles: Mapping[str, int]) -> dict[str, Dataset]:
    """What a correction of this kind would get for these measurements, for checks and previews."""
    return {role: project.dataset(most_corrected(project, raw_of(project, i), kind)) for role, i in roles.items()}


def add_correction(
    project: Project,
    kind: str,
    method: str,
    roles: Mapping[str, int],
    settings: Mapping[str, Any] | None = None,
    *,
    apply_to: Iterable[int] = (),
    active: bool = True,
    name: str = "",
) -> int:
    """Store a correction and apply it to some measurements, in one step of undo.

    An `active` one takes over from the last of its kind, and later measurements pass through it.
    """
    rank(kind)
    raw = {role: raw_of(project, each) for role, each in roles.items()}
    name = name or f"{method.capitalize()} {STAGES[kind].title.lower()}"
    if same := sum(node.attrs["method"] == method for node in project.find("correction")):
        name = f"{name} ({same + 1})"
    attrs = {"kind": kind, "method": method, "settings": dict(settings or {}), "roles": raw, "active": False}
    with project.edit(f"Add {name}"):
        correction = project.add("correction", name, None, attrs | {"inputs": _resolved(project, kind, raw)})
        if active:
            set_active(project, correction, True)
        for each in apply_to:
            if (measurement := raw_of(project, each)) not in raw.values():
                apply_correction(project, correction, measurement)
    return correction


def set_active(project: Project, correction: int, active: bool) -> None:
    """Say whether later measurements pass through a correction. Only one of each kind is active."""
    node = project.node(correction)
    with project.edit(f"{'Use' if active else 'Stop using'} {node.name}"):
        for other in active_corrections(project) if active else ():
            if other.attrs["kind"] == node.attrs["kind"]:
                project.update(other.id, {"active": False})
        project.update(correction, {"active": active})


def apply_correction(project: Project, correction: int, measurement: int) -> int:
    """Put a correction in a measurement's chain, in place of any other of its kind. Returns the corrected item.

    Extractions that took the end of the chain take its new end.
    """
    kind, raw = project.node(correction).attrs["kind"], project.node(measurement)
    if raw.kind != "measurement":
        raise UserError(f"“{raw.name}” is not a measurement, so it cannot be corrected.")
    if is_virtual(project, project.node(correction)) and not raw.attrs["virtual"] and raw.attrs["state"] != "running":
        raise UserError(f"This correction rests on virtual data, so it cannot correct “{raw.name}”, which is real.")
    name = f"{raw.name}, {STAGES[kind].result}"
    with project.edit(f"Add {name}"):
        old_end, source = most_corrected(project, measurement), most_corrected(project, measurement, kind)
        steps = chain(project, measurement)
        attrs = {"stage": kind, "measurement": measurement, "inputs": [source, correction]}
        if (item := next((n.id for n in steps if n.attrs["stage"] == kind), None)) is not None:
            project.update(item, attrs)
            return item
        item = project.add("corrected", name, raw.parent, attrs)
        if later := next((n for n in steps if rank(n.attrs["stage"]) > rank(kind)), None):
            project.update(later.id, {"inputs": [item, later.attrs["inputs"][1]]})
        later_before_series = later is not None and later.attrs["stage"] != SERIES
        for user in project.find("correction"):
            if measurement in user.attrs["roles"].values():
                project.update(user.id, {"inputs": _resolved(project, user.attrs["kind"], user.attrs["roles"])})
        for user in map(project.node, project.users(source)):
            # A method that finds the series parasitics must never get data that are rid of them.
            finds_series = user.kind == "extraction" and provides(user.attrs["method"], Provides.SERIES_PARASITICS)
            stays = (kind == SERIES or later_before_series) if finds_series else bool(later)
            if user.kind == "extraction" and (source == old_end or finds_series) and not stays:
                project.update(user.id, {"inputs": [item if i == source else i for i in user.attrs["inputs"]]})
    return item


def take_off(project: Project, measurement: int) -> None:
    """Remove a measurement's corrected items. Whatever took one of them takes the measurement itself."""
    items = [node.id for node in chain(project, measurement)]
    with project.edit("Take the corrections off"):
        for user in map(project.node, {each for item in items for each in project.users(item)} - set(items)):
            project.update(user.id, {"inputs": [measurement if i in items else i for i in user.attrs["inputs"]]})
        for item in reversed(items):
            project.remove(item)


def _resolved(project: Project, kind: str, roles: Mapping[str, int]) -> list[int]:
    return [most_corrected(project, each, kind) if each in project else each for each in roles.values()]


def pass_through(project: Project, measurement: int, *, virtual: bool, asked: bool = False) -> int:
    """Send a new measurement through the active corrections, and return the end of its chain.

    Virtual and real data do not correct each other. A file may be calibrated already, so unless that is `asked` for,
    it is calibrated only if it says of the analyzer's own correction what the standards say.
    """
    wanted = [
        node.id
        for node in active_corrections(project)
        if suits(project, measurement, node.attrs["kind"])
        and virtual == is_virtual(project, node)
        and (asked or _meant_for(node, project.node(measurement)))
    ]
    if wanted and not asked and project.node(measurement).attrs.get("source"):
        own = project.dataset(measurement).meta.get("VNA_CORRECTION")
        nodes = map(project.node, wanted)
        wanted = [n.id for n in nodes if n.attrs["kind"] != "calibration" or analyzer_correction(project, n) == own]
    if wanted:
        with project.edit(f"Correct {project.node(measurement).name}"):
            for correction in wanted:
                apply_correction(project, correction, measurement)
    return most_corrected(project, measurement)


def _meant_for(correction: Node, measurement: Node) -> bool:
    """Whether a new measurement should pass through this correction.

    Series parasitics belong to one device, and are not removed from the sweeps at Vds = 0 that they are found from.
    """
    if correction.attrs["kind"] != SERIES:
        return True
    vds = (measurement.attrs.get("setup") or {}).get("settings", {}).get("vds")
    return measurement.parent in correction.attrs.get("devices", ()) and (vds is None or any(vds))


def sweep_in_use(project: Project, *, virtual: bool) -> tuple[str, dict[str, Any]]:
    """The first active correction that was measured here: its name, and the settings that later runs should share."""
    for node in (each for each in active_corrections(project) if each.attrs["kind"] != SERIES):
        setups = (project.node(i).attrs.get("setup") for i in node.attrs["roles"].values() if i in project)
        if (setup := next(filter(None, setups), None)) and is_virtual(project, node) == virtual:
            return node.name, {key: setup["settings"][key] for key in _SWEEP if key in setup["settings"]}
    return "", {}


def analyzer_correction(project: Project, correction: Node) -> str | None:
    """Whether the analyzer's own correction was "on" or "off" for a correction's inputs, if they say."""
    stated = (project.dataset(i).meta.get("VNA_CORRECTION") for i in correction.attrs["roles"].values() if i in project)
    return next((str(state) for state in stated if state), None)


def is_virtual(project: Project, correction: Node) -> bool:
    return any(project.node(i).attrs.get("virtual") for i in correction.attrs["roles"].values() if i in project)


def _probed(measurement: Node) -> object:
    """Return a key for the structure that a run was made on. It differs between virtual and real runs."""
    return (measurement.attrs.get("setup") or {}).get("device", {}).get("structure"), measurement.attrs["virtual"]


def replace_structure(project: Project, measurement: int) -> None:
    """Let a dummy or standard that was measured again take the place of its earlier run.

    A calibration that is no longer active keeps its standards, which belong to the test set as it was then.
    """
    new = project.node(measurement)
    if structure_kind(project, measurement) is None:
        return
    earlier = {n.id for n in project.children(new.parent) if n.kind == "measurement" and _probed(n) == _probed(new)}
    with project.edit(f"Use the new run of {project.ancestors(measurement)[-1].name}"):
        for node in project.find("correction"):
            kind, old = node.attrs["kind"], node.attrs["roles"]
            roles = {role: measurement if each in earlier else each for role, each in old.items()}
            if roles != old and (node.attrs["active"] or kind != "calibration"):
                project.update(node.id, {"roles": roles, "inputs": _resolved(project, kind, roles)})
