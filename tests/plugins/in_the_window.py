"""Run by test_plugins.py, in a process that has the example plug-in and a broken one."""

import json

import numpy as np
import pytest
from PySide6.QtGui import QAction

from tests.ui.conftest import open_window, user  # noqa: F401
from workbench.ui.bench.dialog import BenchDialog


def test_a_broken_plug_in_is_named(user):  # noqa: F811
    user.wait(lambda: "“typo” of the package shaky was skipped" in user.banner)


def test_the_format_opens_and_the_method_is_offered_and_fitted(user, tmp_path):  # noqa: F811
    v = np.linspace(-1, 1, 41)
    i = v / 470 + np.random.default_rng(0).normal(0, 1e-6, v.size)
    (tmp_path / "r.ivlog").write_text(json.dumps({"volts": v.tolist(), "amps": i.tolist()}))
    user.import_files(tmp_path / "r.ivlog")
    user.click("Extract: Resistor")
    user.settle()
    assert user.result.values()["R"] == pytest.approx(470, rel=1e-3)
    assert user.table()["R"][1].endswith("ok") and user.drawn("model")


def test_the_driver_is_offered_for_a_bench(user):  # noqa: F811
    dialog = BenchDialog(user.window, user.window.control, real=True)
    assert "Example SM-2" in [action.text() for action in dialog.findChildren(QAction)]
