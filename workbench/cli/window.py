"""`workbench [PROJECT]`: the window, or the reason why there can be none."""

from __future__ import annotations

import ctypes
import importlib
import importlib.util
import os
import sys
from pathlib import Path

import click

_WITHOUT = "The command line needs no window: workbench measure int-bjt --bench virtual -o out.csv (see --help)."
_LIBRARIES = (
    "On Debian or Ubuntu: sudo apt-get install libegl1 libgl1 libglib2.0-0 libdbus-1-3 libfontconfig1 "
    "libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1 libxcb-shape0."
)


@click.command(add_help_option=False)
@click.argument("project", required=False, type=click.Path(dir_okay=False, path_type=Path))
@click.pass_context
def command(ctx: click.Context, project: Path | None = None) -> None:
    linux = sys.platform.startswith("linux")
    if linux and not any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")):
        raise click.ClickException(f"There is no display to open the window on (DISPLAY is not set). {_WITHOUT}")
    try:
        if linux:
            _load_x11_plugin()
        app = importlib.import_module("workbench.ui.app")
    except (ImportError, OSError) as error:
        remedy = _LIBRARIES if linux and ".so" in str(error) else "Install Probe Workbench again."
        raise click.ClickException(f"The window cannot start: {error}. {remedy} {_WITHOUT}") from None
    ctx.exit(app.launch(project))


def _load_x11_plugin() -> None:
    """Qt aborts the process if this plug-in lacks a library. Loading it first gives an OSError that names it."""
    platform = os.environ.get("QT_QPA_PLATFORM") or ("wayland" if os.environ.get("WAYLAND_DISPLAY") else "xcb")
    package = importlib.util.find_spec("PySide6")
    if platform == "xcb" and package and package.origin:
        plugin = Path(package.origin).parent / "Qt" / "plugins" / "platforms" / "libqxcb.so"
        if plugin.is_file():
            ctypes.CDLL(str(plugin))
