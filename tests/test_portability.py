"""What Windows does differently, as far as another system can imitate it."""

import ast
import errno
import io
import os
import signal
import sys
import threading
from pathlib import Path

import pytest

from workbench.cli.main import main
from workbench.data import UserError
from workbench.data.folders import write_whole
from workbench.data.toml_file import parse_toml
from workbench.document.project import Project, StorageError
from workbench.measurement.presets import presets, save_preset
from workbench.measurement.signals import stop_on_signals

FORMAT1 = Path(__file__).parent / "document" / "format1"


def test_no_text_is_read_or_written_in_the_machines_own_encoding(pytestconfig):
    def relies_on_locale(call):
        name = getattr(call.func, "attr", None) or getattr(call.func, "id", "")
        texts = [a.value for a in call.args if isinstance(a, ast.Constant) and isinstance(a.value, str)]
        keywords = {keyword.arg for keyword in call.keywords}
        if "encoding" in keywords or any(text.startswith("utf-8") for text in texts):
            return False
        is_method = isinstance(call.func, ast.Attribute)
        if name == "open":
            return bool({"r", "w", "a"} & set(texts)) or not (is_method or any("b" in text for text in texts))
        return (is_method and name in ("read_text", "write_text")) or (name in ("run", "Popen") and "text" in keywords)

    found = [
        f"{path.name}:{node.lineno}"
        for package in ("instruments", "workbench")
        for path in (pytestconfig.rootpath / package).rglob("*.py")
        if any(word in (source := path.read_bytes()) for word in (b"open(", b"_text(", b"subprocess"))
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Call) and relies_on_locale(node)
    ]
    assert found == []


@pytest.mark.parametrize(("encoding", "micro", "ohm"), [("cp1252", "µA", "ohm"), ("ascii", "uA", "ohm")])
def test_a_console_that_lacks_some_letters(monkeypatch, encoding, micro, ohm):
    monkeypatch.setattr(sys, "stdout", stdout := io.TextIOWrapper(io.BytesIO(), encoding))
    assert main(["statistics", str(FORMAT1 / "project.pwb"), "--method", "mos-dc"]) == 0
    printed = stdout.buffer.getvalue().decode(encoding)
    assert micro in printed and ohm in printed and "sigma" in printed and "?" not in printed


def test_a_program_started_without_a_console(monkeypatch, tmp_path):
    for stream in ("stdin", "stdout", "stderr"):
        monkeypatch.setattr(sys, stream, None)
    assert main(["measure", "diode-iv", "--bench", "virtual", "-o", str(tmp_path / "d.csv")]) == 0
    assert main(["convert", str(tmp_path / "absent.csv"), "-o", str(tmp_path / "e.csv")]) == 1


def test_a_file_in_the_machines_code_page(monkeypatch):
    content = 'name = "測定表"'.encode("cp932")  # its last byte is that of a backslash
    with pytest.raises(UserError, match="save the file as UTF-8"):
        parse_toml(content.replace(b'\\"', b'\\?"'), "bench.toml", 1)
    monkeypatch.setattr("locale.getencoding", lambda: "cp932")
    assert parse_toml(content, "bench.toml", 1) == {"name": "測定表"}


@pytest.mark.skipif(not hasattr(signal, "pthread_sigmask"), reason="imitates Windows by POSIX means")
def test_ctrl_c_ends_a_wait_that_signals_do_not_interrupt():
    stop = threading.Event()
    with stop_on_signals(stop) as caught:
        threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]).start()  # it goes to that thread, not to this one
        assert stop.wait(30)
    assert caught == [signal.SIGINT]
    assert signal.set_wakeup_fd(-1) == -1


@pytest.fixture
def open_files_stay(monkeypatch):
    """No file that this process has open can be renamed, replaced or deleted."""
    if not (descriptors := Path("/proc/self/fd")).is_dir():
        pytest.skip("needs the list of open files that Linux gives")

    def guarded(function):
        def call(*paths, **options):
            if {os.path.realpath(each) for each in descriptors.iterdir()} & set(map(os.path.realpath, paths)):
                raise PermissionError(errno.EACCES, "The file is being used by another process")
            return function(*paths, **options)

        return call

    for name in ("replace", "rename", "unlink", "remove"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))


def test_projects_are_moved_and_discarded_where_open_files_stay(open_files_stay, tmp_path, user_home):
    path = tmp_path / "a.pwb"
    with Project.create() as project:
        device = project.add("device", "D")
        project.save_as(path)
        view = Project.open(path, read_only=True)
    with view:
        with Project.create() as other, pytest.raises(StorageError, match="another program has the file open"):
            other.save_as(path)
        view.save_as(path)
        view.rename(device, "Now writable")
    Project.create().discard()
    assert not list(user_home.glob("unsaved/*.pwb")) and not list(tmp_path.glob("*.part"))


def test_an_export_over_a_file_that_is_open(open_files_stay, tmp_path, monkeypatch):
    write_whole(path := tmp_path / "table.csv", "old")
    with path.open("rb") as held:
        with pytest.raises(UserError, match="another program has the file open"):
            write_whole(path, "new")
        assert path.read_bytes() == b"old" and list(tmp_path.iterdir()) == [path]
        monkeypatch.setattr("time.sleep", lambda _: held.close())  # a virus scanner lets go soon
        write_whole(path, "new")
    assert path.read_bytes() == b"new"


@pytest.mark.parametrize("name", ["CON", "nul.txt", 'a<b>:"c|?*', "..\\..\\up/", "dot. ", "Ω" * 300])
def test_a_file_named_after_what_the_user_typed(user_home, name):
    save_preset("diode-iv", name, {})
    (path,) = user_home.glob("presets/diode-iv/*")
    assert path.stem.replace("-", "").isalnum() and path.name.isascii() and 8 <= len(path.stem) < 60
    assert name.strip() in presets("diode-iv")
