"""Files what was read from data files in the project tree."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from workbench.document.corrections import pass_through
from workbench.document.filing import die_near
from workbench.document.project import Project
from workbench.extraction.method import Progress, no_progress
from workbench.formats.batch import Choices, Entry, read_batch, understood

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
        place = entry.path.absolute().parent, entry.device or entry.path.stem
        namesakes = known.setdefault(place, [])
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


def _claim(name: str, taken: set[str]) -> str:
    free = next(n for k in range(1, len(taken) + 2) if (n := name if k == 1 else f"{name} ({k})") not in taken)
    taken.add(free)
    return free


def file_batch(
    project: Project, entries: Sequence[Entry], near: int | None = None, progress: Progress = no_progress
) -> list[int]:
    """Add the entries that have data under new devices, as one step of undo: all of them or, if cancelled, none."""
    if not (good := [entry for entry in entries if entry.data is not None]):
        return []
    added, devices = [], dict[str, int]()
    with project.edit(f"Import {good[0].path.name}" if len(good) == 1 else f"Import {len(good)} files"):
        die = die_near(project, near)
        taken = {child.name for child in project.children(die)}
        for number, (entry, name) in enumerate(zip(good, device_names(good), strict=True)):
            progress(number / len(good), f"Adding {entry.path.name}")
            if name not in devices:
                devices[name] = project.add("device", _claim(name, taken), die)
            assert entry.data is not None
            added.append(
                project.add_measurement(devices[name], entry.data, entry.path.name, str(entry.path.absolute()))
            )
            pass_through(project, added[-1], virtual=entry.data.virtual)
    return added


def import_files(
    project: Project,
    paths: Sequence[Path],
    near: int | None = None,
    progress: Progress = no_progress,
    choices: Choices | None = None,
) -> tuple[list[int], list[str]]:
    """Import files and folders. Returns the new measurements, and why any other file was refused."""
    entries = [understood(entry, choices or Choices()) for entry in read_batch(paths, progress).entries]
    return file_batch(project, entries, near, progress), [entry.problem for entry in entries if entry.problem]
