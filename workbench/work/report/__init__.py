"""Reports on a project or a part of it, as one HTML file or as PDF. matplotlib is imported when one is written."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from workbench.data import UserError
from workbench.data.folders import write_whole
from workbench.document.corrections import structure_kind
from workbench.document.filing import lineage
from workbench.document.project import Node, Project
from workbench.extraction.core.method import Progress, no_progress, part_of
from workbench.extraction.quality.limits import Limits as QualityLimits
from workbench.work import pool
from workbench.work.report.bench import Setups, bench_part, corrections_part, raw_part
from workbench.work.report.blocks import Block, Heading, Report, Text, Verdict, counted, limited, written
from workbench.work.report.results import Details
from workbench.work.report.scope import Scope, scope_of
from workbench.work.report.summary import Limits, summarise

__all__ = ["KINDS", "Options", "Report", "check_name", "compose", "write_report"]

KINDS = {"HTML page": (".html", ".htm"), "PDF document": (".pdf",)}
_MOST_IN_FULL = 4  # of more devices, each result shows only its first plots


@dataclass(frozen=True)
class Options:
    """At most `details` devices are shown with their plots, and a long table has at most `rows` rows.

    `limits` for the yield lie over those of a wafer's plan. `left_out` says why files are not in the project.
    `quality` are limits for the cards, such as {"gds": "20 %"}, and lie over those that each card keeps.
    """

    title: str = ""
    details: int = 12
    rows: int = 200
    limits: Limits = field(default_factory=dict)
    left_out: Sequence[str] = ()
    quality: Mapping[str, object] = field(default_factory=dict)


def compose(
    project: Project, selection: Sequence[int] = (), options: Options | None = None, progress: Progress = no_progress
) -> Report:
    """The report on these items, or without any on the whole project. Results that are out of date are computed."""
    options = options or Options()
    progress(0, "Reading the project")
    scope = scope_of(project, selection)
    if not (scope.measurements or scope.extractions or any("excluded" in node.attrs for node in scope.devices)):
        raise UserError(f"There is nothing to report: {'the selection' if selection else 'the project'} has no data.")
    setups = Setups.of(scope.measurements, options.rows)
    summary, notable = summarise(project, scope, options.limits, options.rows, part_of(progress, 0, 0.6))
    judged: dict[int, Verdict] = {}
    details = list(_details(project, scope, setups, notable, options, judged, part_of(progress, 0.6, 0.95)))
    # One card's verdict moves to the first page. Several are listed there, and have their reasons in their own parts.
    opening = [replace(each, reasons=()) if len(judged) > 1 else each for each in judged.values()]
    details = [block for block in details if len(judged) > 1 or not isinstance(block, Verdict)]
    blocks = [
        *opening,
        *summary,
        *_left_out(options),
        *details,
        *bench_part(project, scope, setups),
        *corrections_part(project, scope),
        *raw_part(project, scope, setups, options.rows, part_of(progress, 0.95, 1)),
    ]
    whole = "Unsaved project" if project.unsaved else project.path.stem
    title = options.title or (project.path_of(selection[0]) if len(selection) == 1 else whole)
    counts = {"device": scope.devices, "measurement": scope.measurements, "extraction": scope.extractions}
    subtitle = (
        f"{', '.join(counted(len(nodes), noun) for noun, nodes in counts.items())}"
        f"{f', selected from {whole}' if selection else ''}. {written()}"
    )
    return Report(title, subtitle, blocks, scope.virtual, len(opening))


def _left_out(options: Options) -> Iterator[Block]:
    if options.left_out:
        yield Heading("Files left out")
        yield from limited(("Why",), [(each,) for each in options.left_out], options.rows)


def _details(
    project: Project,
    scope: Scope,
    setups: Setups,
    notable: Mapping[int, str],
    options: Options,
    judged: dict[int, Verdict],
    progress: Progress,
) -> Iterator[Block]:
    measurements: dict[int | None, list[Node]] = defaultdict(list)
    extractions: dict[int | None, list[Node]] = defaultdict(list)
    for node in scope.measurements:
        measurements[node.parent].append(node)
    for node in scope.extractions:
        extractions[device.id if (device := lineage(project, node.id).get("device")) else None].append(node)
    joint, devices = extractions[None], _chosen(project, scope, measurements, notable, options.details)
    shown = joint[-max(options.details, 1) :]
    count = len(shown) + len(devices)

    def details(number: int, brief: bool) -> Details:
        within = part_of(progress, number / count, (number + 1) / count)
        return Details(project, setups, options.rows, within, brief, QualityLimits.parse(options.quality), judged)

    if joint:
        yield Heading("Results of several devices")
    if len(shown) < len(joint):
        yield Text(f"The newest {len(shown)} of {len(joint):,}. Select the others for a report on them.", "muted")
    for number, node in enumerate(shown):
        yield from details(number, False).extraction(node, 2)
    if cards := [node for node in shown if node.id in judged]:
        # A card's part shows its devices, and Raw data lists their other files.
        drawn = details(0, False).inputs_of(cards)
        rest = [d for d in scope.devices if extractions[d.id] or not drawn & {m.id for m in measurements[d.id]}]
        scope = replace(scope, devices=rest)
        devices = _chosen(project, scope, measurements, notable, len(devices))
    if devices:
        yield Heading("Devices" if len(scope.devices) > 1 else "Device")
    if 0 < len(devices) < len(scope.devices):
        first = ", those named in the summary first" * bool(notable)
        hint = "Select any other device for a report on it."
        yield Text(f"In detail: {len(devices)} of {len(scope.devices):,} devices{first}. {hint}", "muted")
    for number, node in enumerate(devices, len(shown)):
        own = details(number, len(devices) > _MOST_IN_FULL and len(scope.devices) > options.details)
        yield from own.device(node, measurements[node.id], extractions[node.id], notable.get(node.id, ""))


def _chosen(
    project: Project, scope: Scope, measurements: Mapping[int | None, list[Node]], notable: Mapping[int, str], most: int
) -> list[Node]:
    """Dummies and standards come last. Of too many devices, those that the summary points at are shown."""
    ranks = {id: rank for rank, id in enumerate(notable)} if len(scope.devices) > most else {}

    def order(node: Node) -> tuple[int, bool]:
        own = measurements.get(node.id, [])
        return ranks.get(node.id, len(ranks)), bool(scope.corrections and own and structure_kind(project, own[0].id))

    return sorted(scope.devices, key=order)[:most]


def check_name(path: Path) -> None:
    if not any(path.suffix.lower() in endings for endings in KINDS.values()):
        raise UserError(f"Cannot write {path}: the name of a report ends in .html or .pdf.")


def write_report(report: Report, path: str | Path, progress: Progress = no_progress) -> None:
    """The extension picks the format. If this fails or is cancelled, a file that is there stays as it was."""
    check_name(path := Path(path))
    content = pool.call(_set, report, path.suffix.lower() == ".pdf", progress=progress)
    progress(1, "Writing the report")
    write_whole(path, content)


def _set(report: Report, as_pdf: bool, progress: Progress) -> bytes:
    if as_pdf:
        from workbench.work.report.pdf import to_pdf

        return to_pdf(report, progress)
    from workbench.work.report.html import to_html

    # A file name that is not Unicode must not cost the report.
    return to_html(report, progress).encode(errors="replace")
