"""The quality of a card in the window: its verdict, its limits, and its report."""

import pytest

from tests.extraction.quality.flawed_cards import SIZES, card, measured
from tests.ui.user import texts
from workbench.document.card_fits import new_card_fit
from workbench.models.engines.ngspice import find_ngspice
from workbench.ui.common.tables import Table
from workbench.ui.strategy.quality_dialog import QualityDialog
from workbench.work.card_quality import kept_limits


def opened(user):
    user.click("Quality")
    dialog = user.window.findChildren(QualityDialog)[-1]
    user.wait(lambda: not dialog.lane.busy)
    return dialog


@pytest.mark.slow
def test_a_card_is_judged_in_the_pool_by_limits_that_the_project_keeps(user, tmp_path, monkeypatch):
    monkeypatch.setattr("workbench.extraction.quality.examining.run_checks", lambda *_: pytest.fail("not in the pool"))
    device = user.project.add("device", "N1")
    fit = new_card_fit(user.project, "mos1", [user.project.add_measurement(device, d) for d in measured(SIZES[:2])])
    user.window.session.select([fit])
    user.settle()
    assert not user.window.workspace_bar.quality.isEnabled()
    user.click("Run all")
    user.settle()
    dialog = opened(user)
    assert dialog.verdict.text().startswith("FAIL") and dialog.curves.view.plot.series
    (matrix,) = dialog.tabs.widget(1).findChildren(Table)
    assert [line[0] for line in texts(matrix)] == ["Limit", "10/10 µm", "10/2 µm"]

    user.type(dialog.limits.fields["gds.saturation"], "20")
    assert "Write it like" in dialog.state.text() and not kept_limits(user.project, fit).given
    user.type(dialog.limits.fields["vt.vb0"], "7 mV")
    (path := tmp_path / "limits.toml").write_text('[limits]\ncases = "off"\n')
    assert kept_limits(user.project, fit).given == {"vt.vb0": pytest.approx(0.007)}
    user.settle()
    errors = user.window.workspace_bar.errors
    tips = {(item := errors.horizontalHeaderItem(k)).text(): item.toolTip() for k in range(errors.columnCount())}
    assert tips["Vt\n"].endswith("Quality limit: 7 mV") and "peak gm\n" in tips
    user.answers.append([path])
    user.choose(dialog.files.menu(), "Open")
    for check in dialog.quality.cards[0].checks:
        user.type(dialog.limits.fields[check.name], "off")
    assert dialog.verdict.text().startswith("PASS")

    user.answers.append(report := tmp_path / "quality.html")
    user.click("Save report", dialog)
    user.wait(lambda: not dialog.lane.busy)
    assert "<strong>PASS</strong>" in report.read_text("utf-8")
    dialog.reject()
    user.settle()
    again = opened(user)
    assert again.verdict.text().startswith("PASS")
    if find_ngspice():
        (theirs := tmp_path / "theirs.lib").write_text(card())
        user.answers += [[theirs], "Allow"]
        user.choose(again.compare.menu(), "A card file")
        user.wait(lambda: not again.lane.busy)
        assert [each.title for each in again.quality.cards][1:] == ["theirs.lib"], again.state.text()
    again.reject()
