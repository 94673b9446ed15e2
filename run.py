"""Start Probe Workbench on a machine that has only Python.

    python run.py [PROJECT]          open the window
    python run.py COMMAND ...        any `workbench` command; try --help
    python run.py test [--all] ...   run the tests; --all adds the slow ones, the rest goes to pytest
    python run.py bench [NAME ...]   run the benchmarks; try --help

The first start installs what is needed into .venv, beside this file. All messages go to stderr.
"""

# Annotations that an old Python cannot evaluate are quoted, so that it gets as far as the version check.
import ctypes
import hashlib
import importlib.util
import os
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

# Python 2 stops at this line, and prints it.
TOO_OLD: str = "Probe Workbench needs Python 3.11 or newer"
ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
SCRIPTS = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = SCRIPTS / ("python.exe" if os.name == "nt" else "python")
STAMP = VENV / "installed.txt"

# What Qt needs from Linux: library -> its package for (apt, pacman). dnf and zypper take the library's name.
QT_LIBRARIES = {
    "libEGL.so.1": ("libegl1", "libglvnd"),
    "libGL.so.1": ("libgl1", "libglvnd"),
    "libX11.so.6": ("libx11-6", "libx11"),
    "libdbus-1.so.3": ("libdbus-1-3", "dbus"),
    "libfontconfig.so.1": ("libfontconfig1", "fontconfig"),
    "libglib-2.0.so.0": ("libglib2.0-0", "glib2"),
    "libgthread-2.0.so.0": ("libglib2.0-0", "glib2"),
    "libxkbcommon.so.0": ("libxkbcommon0", "libxkbcommon"),
}
XCB_LIBRARIES = {
    "libX11-xcb.so.1": ("libx11-xcb1", "libx11"),
    "libxcb-cursor.so.0": ("libxcb-cursor0", "xcb-util-cursor"),
    "libxcb-icccm.so.4": ("libxcb-icccm4", "xcb-util-wm"),
    "libxcb-keysyms.so.1": ("libxcb-keysyms1", "xcb-util-keysyms"),
    "libxcb-randr.so.0": ("libxcb-randr0", "libxcb"),
    "libxcb-shape.so.0": ("libxcb-shape0", "libxcb"),
    "libxcb-sync.so.1": ("libxcb-sync1", "libxcb"),
    "libxcb-xfixes.so.0": ("libxcb-xfixes0", "libxcb"),
    "libxkbcommon-x11.so.0": ("libxkbcommon-x11-0", "libxkbcommon-x11"),
}


def call(command: "list[str]") -> int:
    """Run a set-up command without touching the caller's stdin and stdout."""
    return subprocess.call(command, stdin=subprocess.DEVNULL, stdout=sys.stderr)


def loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def install_system(what: str, commands: "list[list[str]]") -> None:
    """Run the package manager's commands if that needs no password; otherwise end with the line that does it."""
    root = sys.platform != "win32" and os.geteuid() == 0
    if root or (shutil.which("sudo") and subprocess.run(["sudo", "-n", "true"], capture_output=True).returncode == 0):
        print(f"Installing {what}.", file=sys.stderr)
        prefix = [*([] if root else ["sudo", "-n"]), "env", "DEBIAN_FRONTEND=noninteractive"]
        # One dead mirror fails the update of the package lists, and the install may work all the same.
        if [call(prefix + command) for command in commands][-1] == 0:
            return
    line = " && ".join(("" if root else "sudo ") + shlex.join(command) for command in commands)
    sys.exit(f"This machine lacks {what}. Run this line, then start again:\n{line}")


def apt(packages: "list[str]") -> "list[list[str]]":
    return [["apt-get", "update"], ["apt-get", "install", "-y", "--no-install-recommends", *packages]]


def ensure_qt_libraries(xcb: bool) -> None:
    wanted = {**QT_LIBRARIES, **(XCB_LIBRARIES if xcb else {})} if sys.platform == "linux" else {}
    missing = {library: packages for library, packages in wanted.items() if not loads(library)}
    if not missing:
        return
    rpm = [f"{library}()(64bit)" for library in missing]
    managers = {
        "apt-get": apt(sorted({packages[0] for packages in missing.values()})),
        "dnf": [["dnf", "install", "-y", *rpm]],
        "pacman": [["pacman", "-S", "--needed", "--noconfirm", *sorted({p[1] for p in missing.values()})]],
        "zypper": [["zypper", "--non-interactive", "install", *rpm]],
    }
    manager = next(filter(shutil.which, managers), None)
    if manager is None:
        sys.exit(f"Qt needs these system libraries. Install them, then start again: {' '.join(missing)}")
    install_system("Qt's system libraries", managers[manager])


def ensure_display() -> None:
    platform = os.environ.get("QT_QPA_PLATFORM", "")
    if sys.platform == "linux" and not (platform or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        sys.exit(
            "There is no display to open the window on. The command line needs none:\n"
            "python run.py measure int-bjt --bench virtual -o int-bjt.csv\n"
            "python run.py --help"
        )
    ensure_qt_libraries(xcb="xcb" in platform or (not platform and bool(os.environ.get("DISPLAY"))))


def installed() -> "list[str]":
    """What the last finished install recorded: this folder, pyproject.toml's checksum, and what it installed."""
    return STAMP.read_text("utf-8").splitlines() if STAMP.exists() and PYTHON.exists() else []


def ensure_environment(extra: str) -> None:
    wanted = [str(ROOT), hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest(), extra]
    ready = (wanted, [*wanted[:2], "[test]"])
    if installed() in ready:
        return
    with (ROOT / ".venv.lock").open("w") as lock:
        if sys.platform != "win32":
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX)  # a second start waits for the first one's install
        before = installed()
        if before in ready:
            return
        print(f"Installing Probe Workbench's libraries into {VENV}. This happens once.", file=sys.stderr)
        STAMP.unlink(missing_ok=True)
        sound = before[:1] == wanted[:1]
        if not sound:
            if importlib.util.find_spec("ensurepip") is None and shutil.which("apt-get"):
                install_system("Python's venv module", apt([f"python3.{sys.version_info[1]}-venv"]))
            if call([sys.executable, "-m", "venv", "--clear", str(VENV)]):
                sys.exit(f"Cannot make a Python environment in {VENV}; the reason is above.")
        status = call([str(PYTHON), "-m", "pip", "install", "--disable-pip-version-check", "-e", f"{ROOT}{extra}"])
        if status > 0 and sound:
            STAMP.write_text("\n".join(before) + "\n", "utf-8")  # being offline must not cost a working environment
        if status:
            sys.exit("The install failed; pip's reason is above. Check the network connection, then start again.")
        STAMP.write_text("\n".join(wanted) + "\n", "utf-8")


def become(command: "list[str]") -> None:
    """Hand over to the program, which gets the signals and gives the exit code."""
    if os.name != "nt":
        os.execv(command[0], command)
    # Windows sends Ctrl-C to both processes. The program needs its time to switch the outputs off.
    signal.signal(signal.SIGINT, lambda *_: None)
    sys.exit(subprocess.call(command))


def main(args: "list[str]") -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"{TOO_OLD}, and this is {sys.version.split()[0]}.")
    if args[:1] == ["test"]:
        ensure_qt_libraries(xcb=False)
        ensure_environment("[test]")
        os.chdir(ROOT)
        chosen = [] if "--all" in args else ["-m", "not slow"]
        become([str(PYTHON), "-m", "pytest", "-n", "auto", *chosen, *(arg for arg in args[1:] if arg != "--all")])
    elif args[:1] == ["bench"]:
        ensure_qt_libraries(xcb=False)
        ensure_environment("[test]")
        os.chdir(ROOT)
        become([str(PYTHON), "-m", "tests.benchmarks", *args[1:]])
    else:
        if not args or (len(args) == 1 and args[0].lower().endswith(".pwb")):
            ensure_display()
        ensure_environment("")
        become([str(SCRIPTS / "workbench"), *args])


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(130)
    except OSError as error:
        sys.exit(f"Cannot start from {ROOT}: {error}")
