"""Files what was read from data files in the project tree."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from workbench.document.corrections import pass_through
from workbench.document.filing import die_near, numbered
from workbench.document.project import Project
from workbench.extraction.core.method import Progress, no_progress
from workbench.formats.batch import Choices, Entry, read_batch, strays, understood

_IDENTITY = ("TYPE", "W", "L", "M", "TSI", "AREA", "PERIM")


@dataclass
class _Device:
    folder: Path
    name: str
    facts: dict[str, Any] = field(default_factory=dict)


def device_names(entries: Sequence[Entry]) -> list[str]:
    """The device that each entry goes under; "" for one with no data.

    Files share a device if they lie in one folder, name the same device, and contradict no fact of each other's.
    """
    known: dict[tuple[Path, str], list[_Device]] = {}
    owners: list[_Device | None] = []
    for entry in entries:
        if entry.data is None:
            owners.append(None)
            continue
        facts = {key: value for key in _IDENTITY if (value := entry.data.meta.get(key)) is not None}
        namesakes = known.setdefault(place := _place(entry), [])
        device = next((d for d in namesakes if all(d.facts.get(k, v) == v for k, v in facts.items())), None)
        if device is None:
            namesakes.append(device := _Device(*place))
        device.facts |= facts
        owners.append(device)
    folders, taken = Counter(name for _, name in known), set[str]()
    for device in (each for namesakes in known.values() for each in namesakes):
        shared = folders[device.name] > 1
        device.name = _claim(f"{device.folder.name}/{device.name}" if shared else device.name, taken)
    return [device.name if device else "" for device in owners]


def _place(entry: Entry) -> tuple[Path, str]:
    return entry.path.absolute().parent, entry.device or entry.path.stem


def _sources(project: Project, device: int) -> dict[int, Path]:
    files = (node for node in project.children(device) if node.kind == "measurement" and node.attrs.get("source"))
    return {node.id: Path(node.attrs["source"]) for node in files}


def _imported_devices(project: Project, die: int) -> dict[tuple[Path, str], list[int]]:
    """A die's devices by the folder of their files, and by their name without what was added to make it unique."""
    found: dict[tuple[Path, str], list[int]] = {}
    for device in (node for node in project.children(die) if node.kind == "device"):
        for folder in {path.parent for path in _sources(project, device.id).values()}:
            name = device.name.removeprefix(f"{folder.name}/")
            for each in {name, re.sub(r" \(\d+\)$", "", name)}:
                found.setdefault((folder, each), []).append(device.id)
    return found


def _may_join(project: Project, device: int, entries: Sequence[Entry]) -> bool:
    """Whether files may be filed under an existing device.

    They may not if a fact differs, or if the device has one of them already, whose points would then count twice.
    """
    sources = _sources(project, device)
    stated = [entry.data.meta for entry in entries if entry.data is not None]
    return not any(entry.path.absolute() in sources.values() for entry in entries) and all(
        meta.get(key) in (None, value)
        for facts in map(project.facts, sources)
        for key, value in facts.items()
        if key in _IDENTITY and value is not None
        for meta in stated
    )


def _claim(name: str, taken: set[str]) -> str:
    taken.add(free := numbered(name, taken))
    return free


def file_batch(
    project: Project, entries: Sequence[Entry], near: int | None = None, progress: Progress = no_progress
) -> list[int]:
    """Add the entries that have data, as one step of undo: all of them or, if cancelled, none.

    Files join the die's device that they would have shared had they been imported together with its files.
    """
    if not (good := [entry for entry in entries if entry.data is not None]):
        return []
    added, devices = [], dict[str, int]()
    with project.edit(f"Import {good[0].path.name}" if len(good) == 1 else f"Import {len(good)} files"):
        die = die_near(project, near)
        taken = {child.name for child in project.children(die)}
        names, earlier = device_names(good), _imported_devices(project, die)
        for number, (entry, name) in enumerate(zip(good, names, strict=True)):
            progress(number / len(good), f"Adding {entry.path.name}")
            if name not in devices:
                own = [each for each, its in zip(good, names, strict=True) if its == name] if earlier else []
                fitting = (each for each in earlier.get(_place(entry), ()) if _may_join(project, each, own))
                joined = next((each for each in fitting if each not in devices.values()), None)
                devices[name] = project.add("device", _claim(name, taken), die) if joined is None else joined
            assert entry.data is not None
            added.append(
                project.add_measurement(devices[name], entry.data, entry.path.name, str(entry.path.absolute()))
            )
            pass_through(project, added[-1], virtual=entry.data.virtual)
    return added


def import_files(
    project: Project,
    paths: Sequence[str | Path],
    near: int | None = None,
    progress: Progress = no_progress,
    choices: Choices | None = None,
) -> tuple[list[int], list[str]]:
    """Import files and folders. Returns the new measurements, and why any other file was refused."""
    entries = [understood(entry, choices or Choices()) for entry in read_batch(paths, progress).entries]
    others = strays(entries, [Path(path) for path in paths])
    added = file_batch(project, [entry for entry in entries if entry.path not in others], near, progress)
    return added, [entry.problem for entry in entries if entry.problem]
