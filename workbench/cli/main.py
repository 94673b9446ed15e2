"""The `workbench` command. A subcommand's module is imported only when it is asked for."""

from __future__ import annotations

import difflib
import pkgutil
import sys
import threading
from collections.abc import Sequence
from pathlib import Path

import click

from workbench import __version__
from workbench.cli import console

# Each command's line in the help. They stand here, since importing all commands would take half a second.
_COMMANDS = {
    "list": "List routines, methods, formats and instruments.",
    "emulate": "Serve the virtual bench on 127.0.0.1.",
    "measure": "Run a measurement routine.",
    "sequence": "Run a sequence of measurements, or resume it.",
    "wafer": "Measure a wafer by a plan, or resume it.",
    "convert": "Write a measurement in another format, or import many.",
    "calibrate": "Correct raw S-parameters with calibration standards.",
    "deembed": "Remove pads and leads from a two-port measurement.",
    "extract": "Extract model parameters from measurements.",
    "library": "List a SPICE library's sections, devices or tunable numbers.",
    "compare": "Fit several card models, and list their errors.",
    "quality": "Judge a model card or a library: pass or fail.",
    "statistics": "Summarise many devices: spread, yield and outliers.",
    "reextract": "Repeat every extraction of a project, on all cores.",
    "corners": "Make typical, fast and slow cards from many devices.",
    "report": "Write a report as one HTML file or as PDF.",
    "contact": "Check that the probes are in contact.",
    "correct": "Measure the LCR meter's open or short correction.",
    "check-instrument": "Test an instrument, and save a transcript.",
    "replay": "Try a driver on a transcript, or keep it as a test.",
    "off": "Switch off every output of the bench.",
}
# A command is `command` in the module of its name, but for these.
_ELSEWHERE = {
    "list": "listing:command",
    "wafer": "plans:wafer_command",
    "sequence": "plans:sequence_command",
    "contact": "checks:contact_command",
    "correct": "checks:correct_command",
    "check-instrument": "checks:check_instrument_command",
}


def _load(name: str) -> click.Command:
    command: click.Command = pkgutil.resolve_name(f"workbench.cli.{_ELSEWHERE.get(name, f'{name}:command')}")
    return command


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return _load(cmd_name) if cmd_name in _COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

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
    """Return the text that the user is shown for an error. One that is the program's own fault is also logged."""
    from instruments.errors import InstrumentError
    from workbench.data.defects import describe_defect
    from workbench.data.errors import UserError

    if isinstance(error, UserError):
        from workbench.cli.hints import with_hint

        return with_hint(error)
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror or error}."
    return str(error) if isinstance(error, InstrumentError | click.ClickException) else describe_defect(error)
