"""The `workbench` command. Each subcommand is a module here, imported only when it is asked for."""

from __future__ import annotations

import ast
import difflib
import importlib
import sys
import threading
from collections.abc import Sequence
from pathlib import Path

import click

from workbench import __version__
from workbench.cli import console

_COMMANDS = {
    "list": "listing",
    "emulate": "emulate",
    "measure": "measure",
    "wafer": "wafer",
    "convert": "convert",
    "calibrate": "calibrate",
    "deembed": "deembed",
    "extract": "extract",
    "statistics": "statistics",
    "reextract": "reextract",
    "corners": "corners",
    "report": "report",
    "contact": "contact",
    "correct": "correct",
    "check-instrument": "check_instrument",
    "off": "off",
}


def _load(module: str) -> click.Command:
    command: click.Command = importlib.import_module(f"workbench.cli.{module}").command
    return command


def _described(module: str) -> click.Command:
    """A stand-in with the command's help, read from its source: importing them all would take half a second."""
    source = Path(__file__).with_name(f"{module}.py")
    for node in ast.parse(source.read_bytes()).body if source.is_file() else ():
        if isinstance(node, ast.FunctionDef) and node.name == "command" and (text := ast.get_docstring(node)):
            return click.Command(module, help=text)
    return _load(module)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return _load(_COMMANDS[cmd_name]) if cmd_name in _COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        room = formatter.width - 6 - max(map(len, _COMMANDS))
        with formatter.section("Commands"):
            formatter.write_dl([(name, _described(each).get_short_help_str(room)) for name, each in _COMMANDS.items()])

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        word = args[0]
        if word == "help":
            if args[1:]:
                return self.resolve_command(ctx, [args[1], "--help"])
            click.echo(ctx.get_help())
            ctx.exit()
        if word in _COMMANDS or word.startswith("-"):
            return super().resolve_command(ctx, args)
        if word.lower().endswith(".pwb") or Path(word).is_file():
            return "[PROJECT]", _load("window"), args
        near = difflib.get_close_matches(word.lower(), _COMMANDS, 1)
        hint = f"Did you mean {near[0]}?" if near else f"The commands are {', '.join(_COMMANDS)}."
        raise click.UsageError(f"“{word}” is neither a command nor a project file (.pwb). {hint}", ctx)


@click.group(
    cls=_Commands,
    invoke_without_command=True,
    subcommand_metavar="[PROJECT | COMMAND [ARGS]...]",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(__version__, message="Probe Workbench %(version)s")
@click.pass_context
def _workbench(ctx: click.Context) -> None:
    """Measure devices at the probe station and extract their models.

    With no command, opens the window: on PROJECT (a .pwb file), or on a start page that offers the virtual bench.
    """
    if ctx.invoked_subcommand is None:
        ctx.invoke(_load("window"))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    console.tolerate_any_encoding()
    died = threading.Event()

    def thread_died(failure: threading.ExceptHookArgs) -> None:
        from workbench.measurement.claims import ask_all_to_stop

        died.set()
        ask_all_to_stop()
        console.error(_message(failure.exc_value or failure.exc_type()))

    usual, threading.excepthook = threading.excepthook, thread_died
    try:
        return _run(arguments) or int(died.is_set())
    finally:
        threading.excepthook = usual


def _run(arguments: Sequence[str] | None) -> int:
    try:
        status = int(_workbench.main(arguments, "workbench", standalone_mode=False) or 0)
        if sys.stdout:
            sys.stdout.flush()  # a result that cannot be delivered is a failure
        return status
    except click.UsageError as error:
        path = error.ctx.command_path.removesuffix(" [PROJECT]") if error.ctx else "workbench"
        message = error.format_message()
        if message == "Missing option '--bench'.":
            message = "Missing option '--bench': give a bench file, or --bench virtual to try it with no instruments."
        console.error(f"{message}{'' if message.endswith(('.', '?', ')')) else '.'} See `{path} --help`.")
        return error.exit_code
    except (click.Abort, KeyboardInterrupt):
        console.error("Interrupted.")
        return 130
    except BrokenPipeError:
        return 1  # the reader has gone, as `head` does
    except Exception as error:
        console.error(_message(error))
        return 1
    finally:
        console.drop_undeliverable()


def _message(error: BaseException) -> str:
    """An error that is the program's own fault is logged too."""
    from instruments.errors import InstrumentError
    from workbench.data.defects import describe_defect
    from workbench.data.errors import MissingMetadata, UserError

    if isinstance(error, MissingMetadata):
        from workbench.cli.assignments import wanted

        return f"{error} Add {wanted(error.keys)}."
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror or error}."
    return (
        str(error) if isinstance(error, UserError | InstrumentError | click.ClickException) else describe_defect(error)
    )
