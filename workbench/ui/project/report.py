"""File → Report…: the selection or the whole project as HTML or PDF, written off the window's thread."""

from PySide6.QtWidgets import QWidget

from workbench.data import UserError
from workbench.extraction.core.method import part_of
from workbench.ui.common import dialogs
from workbench.ui.common.session import Session
from workbench.ui.common.tasks import Task
from workbench.ui.project.file_commands import FileCommands

WHOLE, SELECTION = "Whole project", "Selection"


def ask_for_report(window: QWidget, session: Session, files: FileCommands) -> None:
    """Ask what to report on and where, and write the report in the background. Stop cancels that."""
    from workbench.work import report

    if not session.is_open or not session.project.children():
        raise UserError("There is nothing to report yet. Measure, or open a project or data files.")
    project, nodes = session.project, session.nodes
    if nodes:
        what = f"“{nodes[0].name}”" if len(nodes) == 1 else f"the {len(nodes)} selected items"
        question = f"Report on the whole project, or only on {what}?"
        if (answer := dialogs.choose(window, "Report", question, (WHOLE, SELECTION, "Cancel"))) == "Cancel":
            return
        nodes = nodes if answer == SELECTION else []
    name = nodes[0].name if len(nodes) == 1 else "Report" if project.unsaved else project.path.stem
    if (path := dialogs.file_to_save(window, "Report", name, report.KINDS)) is None:
        return
    report.check_name(path)

    def write(task: Task) -> None:
        content = report.compose(project, [node.id for node in nodes], None, part_of(task.progress, 0, 0.5))
        report.write_report(content, path, part_of(task.progress, 0.5, 1))

    files.lane.start(write, lambda _: files.noted.emit(f"Wrote {path}"), lambda error: session.told.emit(str(error)))
