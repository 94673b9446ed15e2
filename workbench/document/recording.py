"""Running a job into a project."""

from __future__ import annotations

import dataclasses
import threading
from collections.abc import Callable, Mapping
from typing import Any

from instruments.link import Traffic
from workbench.data.dataset import Dataset
from workbench.data.errors import UserError
from workbench.document.corrections import pass_through, replace_structure
from workbench.document.project import Project
from workbench.document.tree import Node
from workbench.measurement.job import Job
from workbench.measurement.runner import Interrupted, Outcome, run


class Unstored(Outcome):
    """The outcome of a run that was stopped because the project could not take its data."""


def record(
    project: Project,
    device_id: int,
    job: Job,
    *,
    stop: threading.Event | None = None,
    on_block: Callable[[Dataset], None] | None = None,
    on_traffic: Callable[[Traffic], None] | None = None,
    on_start: Callable[[int], None] | None = None,
    replace: bool = True,
    station: Mapping[str, Any] | None = None,
    note: str = "",
) -> tuple[int, Outcome]:
    """Run `job` as a new measurement of the device. Each block is committed before `on_block` sees it.

    A project that cannot be written raises UserError before the instrument is touched. If it fails later, the run
    stops, the Outcome holds all that was read, and a copy goes into an unsaved project in the user's data folder.
    Network data pass through the active corrections. With `replace`, a dummy or standard whose run is complete
    takes the place of its earlier run in the corrections that use it. `station` is added to the stored set-up.
    The user's `note` is kept with the measurement.
    """
    stop = stop or threading.Event()
    device, setup = project.node(device_id), job.setup() | dict(station or {})
    id = project.begin_measurement(device_id, job.routine.title, setup)
    failures: list[UserError] = []

    def store(block: Dataset) -> None:
        if failures:
            return
        try:
            # A bench file may point at emulators, which only their replies reveal.
            revealed = block.virtual and not (job.bench.virtual or project.node(id).attrs["virtual"])
            project.append_block(id, block)
            if revealed:
                pass_through(project, id, virtual=True)
        except UserError as error:
            failures.append(error)
            stop.set()
        else:
            if on_block:
                on_block(block)

    interrupted = False
    try:
        if note:
            with project.recording():
                project.update(id, {"note": note})
        pass_through(project, id, virtual=job.bench.virtual)
        if on_start:
            on_start(id)
        outcome = run(job, stop=stop, on_block=store, on_traffic=on_traffic)
    except Interrupted as error:
        outcome, interrupted = error.outcome, True
    except BaseException as error:
        _finish(project, id, "failed" if isinstance(error, Exception) else "stopped", str(error))
        raise
    if failures:
        trouble = outcome.message if outcome.state == "failed" or not outcome.outputs_off else ""
        parts = (trouble, "The run was stopped because its data could not be stored.", failures[0])
        message = " ".join(str(part) for part in (*parts, _rescue(device, job, outcome)) if part)
        outcome = Unstored("failed", message, outcome.outputs_off, outcome.dataset)
    if problem := _finish(project, id, outcome.state, outcome.message):
        ending = "" if failures else f"All data are stored, but the end of the run is not. {problem}"
        outcome = dataclasses.replace(outcome, message=f"{outcome.message} {ending}".strip())
    elif replace and outcome.state == "done":
        try:
            replace_structure(project, id)
        except UserError as error:
            outcome = dataclasses.replace(outcome, message=f"{outcome.message} The earlier run stays in use. {error}")
    if interrupted:
        raise Interrupted(outcome)
    return id, outcome


def _finish(project: Project, id: int, state: str, message: str) -> UserError | None:
    try:
        project.finish_measurement(id, state, message)
    except UserError as error:
        return error
    return None


def _rescue(device: Node, job: Job, outcome: Outcome) -> str:
    """Save a run's points in the user's own folder, which may still work when the project's share does not."""
    if outcome.dataset is None:
        return ""
    try:
        with Project.create() as copy, copy.edit("Rescue"):
            id = copy.begin_measurement(
                copy.add("device", device.name, None, device.attrs), job.routine.title, job.setup()
            )
            copy.append_block(id, outcome.dataset)
            copy.finish_measurement(id, "failed", "Rescued from a project that could not be written.")
    except UserError:
        return "No copy could be made either, so the last points are in memory only."
    return f"Every point that was read is kept in {copy.path}."
