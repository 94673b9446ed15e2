import pytest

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
