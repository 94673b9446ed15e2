"""A PSP card in the window: from the menu of cards, through the choice of the source, to a step that has run."""

import pytest
from PySide6.QtWidgets import QPushButton

from tests.extraction.cards.mos.test_mos_family import device
from tests.models.veriloga.reference import PSP, has_compiler
from tests.ui.test_own_models import _accept, _dialog, _do
from workbench.ui.common.consent import ALLOW


@pytest.mark.slow
@pytest.mark.skipif(not (PSP.exists() and has_compiler()), reason="needs OpenVAF, and PSP's source in ../shared/pdk")
def test_the_source_is_asked_for_and_the_shipped_strategy_runs(user):
    project = user.project
    node = project.add("device", "M1", None)
    user.window.session.select([project.add_measurement(node, device(sweep=sweep)) for sweep in ("vg", "vd")])
    user.settle()
    user.answers += [[PSP], ALLOW]
    buttons = user.window.results.findChildren(QPushButton)
    user.choose(next(b for b in buttons if b.text().endswith("card: MOS") and b.isVisible()).menu(), "PSP 103 card")
    dialog = _dialog(user)
    assert not dialog.terminals
    _accept(user, dialog)
    work = user.window.workspace
    user.wait(lambda: work.picture is not None)
    assert str(PSP) in work.node.attrs["files"] and len(work.node.attrs["files"]) > 5
    assert not work.fit.by_ticks and len(work.fit.strategy.steps) > 10
    work.step = 1
    _do(user, "Run step")
    (run,) = work.fit.runs
    assert run.result.rms_after < run.result.rms_before / 2, run.result.skipped
    assert "PSP103VA" in project.result(work.node.id).card
