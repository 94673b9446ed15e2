"""A report as one HTML file that loads nothing else and runs no script."""

from __future__ import annotations

import base64

import jinja2

from workbench.data.plot import Plot
from workbench.data.resources import resource_path
from workbench.extraction.core.method import Progress, no_progress
from workbench.work.report.blocks import VIRTUAL, Report, Strip
from workbench.work.report.figures import render


def to_html(report: Report, progress: Progress = no_progress) -> str:
    total, done = report.pictures, 0

    def image(plot: Plot | Strip, virtual: bool) -> str:
        nonlocal done
        progress(done / total, f"Drawing plot {done + 1} of {total}")
        done += 1
        return "data:image/svg+xml;base64," + base64.b64encode(render(plot, "svg", virtual)).decode()

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.globals["virtual_note"] = VIRTUAL
    template = environment.from_string(resource_path("report", "report.html").read_text("utf-8"))
    blocks = [(type(block).__name__, block) for block in report.blocks]
    anchors = report.anchors
    return template.render(report=report, blocks=blocks, anchors=anchors, targets=set(anchors.values()), image=image)
