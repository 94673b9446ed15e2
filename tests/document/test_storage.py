import contextlib
import errno
import os
import sqlite3
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.document.samples import block, measure, snapshot
from workbench.data import UserError
from workbench.data.folders import write_whole
from workbench.document import schema
from workbench.document.cache import Cache
from workbench.document.project import Project, ProjectInUse, StorageError
from workbench.document.recent import recent_projects, recoverable_projects, remember


def sql(path, statement):
    with contextlib.closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement).fetchall()


def refused(path, message):
    before = path.read_bytes()
    with pytest.raises(StorageError, match=message):
        Project.open(path)
    assert path.read_bytes() == before
    assert not list(path.parent.glob("*.lock"))


def test_a_closed_project_is_one_file_that_reading_leaves_alone(project, device):
    run = measure(project, device)
    project.close()
    assert list(project.path.parent.iterdir()) == [project.path]
    assert sql(project.path, "PRAGMA journal_mode") == [("delete",)]
    before = project.path.read_bytes()
    with Project.open(project.path) as again:
        again.dataset(run)
    assert project.path.read_bytes() == before
    with pytest.raises(StorageError, match="closed"):
        project.add("die", "late")
    with pytest.raises(sqlite3.IntegrityError, match="never change"):
        sql(project.path, "UPDATE block SET header = ''")


def test_missing_and_existing_files(project, tmp_path):
    with pytest.raises(StorageError, match="no project file"):
        Project.open(tmp_path / "absent.pwb")
    with pytest.raises(StorageError, match="already exists"):
        Project.create(project.path)
    with pytest.raises(StorageError, match="does not exist"):
        project.save_as(tmp_path / "absent" / "a.pwb")


def test_foreign_files(tmp_path):
    path = tmp_path / "other.pwb"
    for content in (b"vd,id\n" * 500, b""):
        path.write_bytes(content)
        refused(path, "not a Probe Workbench project")
    sql(path, "CREATE TABLE node (id)")
    refused(path, "not a Probe Workbench project")


def test_newer_format(project):
    project.close()
    sql(project.path, "PRAGMA user_version = 999")
    refused(project.path, "format 999.*Update")


def test_truncated_file(project, device):
    project.add_measurement(device, block(points=9000))
    project.close()
    project.path.write_bytes(project.path.read_bytes()[:60_000])
    refused(project.path, "damaged")


def test_one_flipped_bit_is_found_and_spares_the_rest(project, device):
    good, bad = (project.add_measurement(device, block(number)) for number in (0, 1234))
    project.close()
    content = bytearray(project.path.read_bytes())
    content[content.index(block(1234)["i"].tobytes())] ^= 1
    project.path.write_bytes(content)
    with Project.open(project.path) as again:
        with pytest.raises(StorageError, match=r"damaged.*checksum"):
            again.dataset(bad)
        assert len(again.dataset(good)) == 3


def test_open_twice(project, device, tmp_path):
    run = project.begin_measurement(device, "IV", {})
    with pytest.raises(ProjectInUse, match="already open"):
        Project.open(project.path)
    with Project.open(project.path, read_only=True) as view:
        assert view.node(run).attrs["state"] == "running"
        with pytest.raises(StorageError, match="read-only"):
            view.rename(device, "D2")
        with pytest.raises(ProjectInUse):
            view.save_as(project.path)
        view.save_as(tmp_path / "mine.pwb")
        view.rename(device, "D2")
        assert view.node(run).attrs["state"] == "interrupted"
    assert project.node(device).name == "D1"


@contextlib.contextmanager
def without_privilege():
    root = os.geteuid() == 0
    try:
        if root:
            os.seteuid(65534)
        yield
    finally:
        if root:
            os.seteuid(0)


@pytest.mark.skipif(os.name != "posix", reason="uses POSIX permissions")
@pytest.mark.parametrize(("file_mode", "folder_mode"), [(0o444, 0o777), (0o666, 0o555)])
def test_write_protected_opens_read_only(project, file_mode, folder_mode):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "a.pwb")
        with Project.create(path) as made:
            run = measure(made, made.add("device", "D"))
        path.chmod(file_mode)
        path.parent.chmod(folder_mode)
        with without_privilege(), Project.open(path) as again:
            assert again.read_only and len(again.dataset(run)) == 3
            with pytest.raises(StorageError, match="read-only"):
                again.remove(run)
            with pytest.raises(StorageError, match="write-protected"):
                project.save_as(path)
            with pytest.raises(UserError, match="write-protected"):
                write_whole(path, "an export")


def test_full_disk(project, device, tmp_path):
    run = project.begin_measurement(device, "IV", {})
    project.append_block(run, block())
    before = snapshot(project)
    project._database.run("PRAGMA max_page_count = 1")
    with pytest.raises(StorageError, match="is full"):
        project.append_block(run, block(1, points=9000))
    with pytest.raises(StorageError, match="is full"), project.edit("Import, skipping failures"):
        for points in (3, 9000, 3):
            with contextlib.suppress(StorageError):
                project.add_measurement(device, block(points=points))
    assert snapshot(project) == before and len(project.dataset(run)) == 3
    project.save_as(tmp_path / "roomy.pwb")
    project.append_block(run, block(1, points=9000))
    assert len(project.dataset(run)) == 9003


def test_a_failed_save_leaves_both_files(project, device, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    target, home = tmp_path / "old.pwb", project.path
    target.write_bytes(b"precious")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(StorageError, match="No space"):
        project.save_as(target)
    assert project.path == home and measure(project, device)
    project.close()
    assert target.read_bytes() == b"precious" and set(tmp_path.iterdir()) == {target, home}


def test_saving_moves_an_unsaved_project_during_a_run(tmp_path):
    with Project.create() as project, ThreadPoolExecutor() as pool:
        old, device, started = project.path, project.add("device", "D"), threading.Event()
        project.subscribe(lambda change: change.kind == "data" and started.set())
        running = pool.submit(measure, project, device, 40)
        assert started.wait(60) and project.unsaved
        project.save_as(tmp_path / "saved.pwb")
        run = running.result()
        assert not project.unsaved and not list(old.parent.iterdir())
    with Project.open(tmp_path / "saved.pwb") as again:
        assert len(again.dataset(run).curves()) == 40 and again.node(run).attrs["state"] == "done"


def test_migration(project, device, monkeypatch):
    run, version = measure(project, device), schema.current_version()
    project.close()
    before = project.path.read_bytes()
    monkeypatch.setattr(schema, "MIGRATIONS", [*schema.MIGRATIONS, "UPDATE node SET name = 'new'; NONSENSE;"])
    refused(project.path, "NONSENSE")
    schema.MIGRATIONS[-1] = "UPDATE node SET name = 'new';"
    with Project.open(project.path, read_only=True) as view:
        assert view.node(run).name == "new"
    assert project.path.read_bytes() == before
    with Project.open(project.path) as again:
        assert again.node(run).name == "new"
    assert sql(project.path, "PRAGMA user_version") == [(version + 1,)]
    assert Path(f"{project.path}.format{version}").read_bytes() == before


def test_reading_does_not_wait_for_a_commit(project, device, calls):
    run = measure(project, device)
    fit = project.add_extraction(device, "sum", [run])

    def read():
        labels = project.undo_label, project.redo_label
        return snapshot(project), labels, project.is_stale(fit), project.dependents(run), project.dataset(run)

    expected = read()
    with ThreadPoolExecutor() as pool, project._editor.lock, project._database.lock:
        assert pool.submit(read).result(60) == expected


def test_work_does_not_grow_with_the_project(tmp_path):
    """Counted in steps of SQLite's virtual machine."""

    def steps(devices):
        with Project.create(tmp_path / f"{devices}.pwb") as project, project.edit("Fill"):
            wafer = project.add("wafer", "W")
            for _ in range(devices):
                project.add_measurement(device := project.add("device", "D", wafer), block())
        counted = []
        with Project.open(project.path) as project:
            project._database._connection.set_progress_handler(lambda: counted.append(1), 1)
            project.children(None)
            project.dataset(measure(project, device))
        return len(counted)

    assert steps(300) == steps(3)


def test_cache_drops_the_least_recently_used():
    cache = Cache(10)
    cache.put("a", 1, 4), cache.put("b", 2, 4), cache.get("a"), cache.put("c", 3, 4)
    assert [cache.get(key) for key in "abc"] == [1, None, 3]


def test_unsaved_projects_are_offered_until_discarded():
    with Project.create() as empty, Project.create() as project:
        project.add("device", "D")
        assert recoverable_projects() == []
    assert not empty.path.exists()
    assert recoverable_projects() == [project.path]
    Project.open(project.path).discard()
    assert recoverable_projects() == []


def test_discard_never_deletes_a_saved_project(project):
    project.discard()
    assert project.path.exists()


def test_recent(tmp_path, user_home):
    (user_home / "recent.json").write_text("[oops")
    assert recent_projects() == []
    paths = [tmp_path.resolve() / f"{number}.pwb" for number in range(12)]
    for path in [*paths, paths[5]]:
        path.touch()
        remember(path)
    with Project.create() as unsaved:
        remember(unsaved.path)
        paths[11].unlink()
        assert recent_projects() == [paths[number] for number in (5, 10, 9, 8, 7, 6, 4, 3, 2)]
