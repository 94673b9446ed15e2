"""Run by test_plugins.py, beside a project whose extraction is by a plug-in that is not installed."""

from pathlib import Path

from tests.ui.conftest import open_window, user  # noqa: F401


def test_the_window_shows_the_data_and_says_what_is_missing(user):  # noqa: F811
    user.window.files.open_paths([Path("lot.pwb").resolve()])
    user.settle()
    user.window.session.select([user.project.find("extraction")[0].id])
    user.settle()
    assert "plug-in" in str(user.window.analysis.view.problem) and user.drawn("measured")
