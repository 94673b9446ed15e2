import os

import pytest

from workbench.data.defects import log_defect
from workbench.data.errors import UserError
from workbench.data.folders import user_folder, write_whole


def test_user_folder(user_home):
    assert user_folder("a", "b") == user_home / "a" / "b" and (user_home / "a" / "b").is_dir()
    (user_home / "file").touch()
    with pytest.raises(UserError, match="Cannot make the folder"):
        user_folder("file", "below")


def test_write_whole(tmp_path):
    path = tmp_path / "card.lib"
    write_whole(path, b"old")
    write_whole(path, "µ\n")
    assert path.read_bytes() == "µ\n".encode()
    (tmp_path / "folder").mkdir()
    for wrong in ("folder", "absent/card.lib"):
        with pytest.raises(UserError, match="Cannot write"):
            write_whole(tmp_path / wrong, "new")
    assert {p.name for p in tmp_path.iterdir()} == {"card.lib", "folder"}


@pytest.mark.skipif(os.name != "posix", reason="uses POSIX links and permissions")
def test_a_link_stays_a_link_and_permissions_stay(tmp_path):
    (target := tmp_path / "card.lib").touch(0o600)
    (link := tmp_path / "link.lib").symlink_to(target)
    write_whole(link, "new")
    assert link.is_symlink() and target.read_bytes() == b"new" and target.stat().st_mode & 0o777 == 0o600


def test_the_error_log_is_bounded_and_falls_back_on_the_terminal(user_home, capsys):
    for _ in range(6):
        assert str(user_home / "errors.log") in log_defect(ValueError("x" * 600_000))
    assert sum(path.stat().st_size for path in user_home.iterdir()) < 2_500_000
    (user_home / "errors.log").unlink()
    (user_home / "errors.log").mkdir()
    assert "No log could be written" in log_defect(ValueError("oops"))
    assert "ValueError: oops" in capsys.readouterr().err
