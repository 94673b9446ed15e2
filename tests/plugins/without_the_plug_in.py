"""Run by test_plugins.py, beside a project whose extraction is by a plug-in that is not installed."""

from pathlib import Path

from tests.ui.conftest import open_window, user  # noqa: F401


def test_the_window_shows_the_stored_values_and_says_what_is_missing(user):  # noqa: F811
    user.window.files.open_paths([Path("lot.pwb").resolve()])
    user.settle()
    user.window.session.select([user.project.find("extraction")[0].id])
    user.settle()
    assert user.table()["R"][0].startswith("470") and user.drawn("measured")
    assert "plug-in" in user.window.results.warnings.text()
