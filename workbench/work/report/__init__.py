"""Reports on a project or a part of it, as one HTML file or as PDF. matplotlib is imported when one is written."""

from __future__ import annotations

from pathlib import Path

from workbench.data import UserError
from workbench.data.folders import write_whole
from workbench.extraction.core.method import Progress, no_progress
from workbench.work import pool
from workbench.work.report.blocks import Report
from workbench.work.report.contents import Options, compose

__all__ = ["KINDS", "Options", "Report", "check_name", "compose", "write_report"]

KINDS = {"HTML page": (".html", ".htm"), "PDF document": (".pdf",)}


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
