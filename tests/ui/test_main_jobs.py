"""The manual's SOI and C-V jobs, from the start page to a named card, on the virtual bench with its flaws."""

import pytest
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QAbstractButton


def run(user):
    user.click("Run")
    user.settle()
    assert not user.banner


def assert_true(user, names):
    truth = user.window.control.virtual.true_parameters
    for name in names.split():
        found = user.result.parameters[name]
        assert user.table()[name][1] == "ok", name
        assert abs(found.value - truth[name]) <= 3 * found.stderr, (name, found, truth[name])


def test_the_soi_job(user, tmp_path):
    user.click("INT_BJT")
    run(user)
    user.measure("soi-ic-vce")
    for length in ("0.5u", "1u"):
        user.measure("int-bjt", L=length)
        user.measure("soi-ic-vce")
    tree, die = user.window.tree, user.project.find("die")[0]
    tree.scrollToTop()
    place = tree.visualItemRect(tree.rows[die.id]).center()
    user.qtbot.mouseClick(tree.viewport(), Qt.MouseButton.LeftButton, pos=place)
    user.settle()
    buttons = user.window.results.findChildren(QAbstractButton)
    user.click(next(b for b in buttons if b.accessibleName().startswith("Extract jointly: SOI")))
    user.settle()
    assert_true(user, "ISBJT NBJT VABJT AELY AHLI NDIODE ISDIF LN")
    assert ".model nsoi_bjt nmos" in user.export_card(tmp_path / "soi.lib", "nsoi_bjt")


def test_the_junction_job(user, tmp_path):
    user.click("Junction C-V")
    run(user)
    assert_true(user, "CJ0 VJ M")
    assert ".subckt dnp " in user.export_card(tmp_path / "junction.lib", "dnp")


@pytest.mark.slow
def test_the_mos_capacitor_job(user):
    user.click("MOS capacitor")
    run(user)
    assert_true(user, "COX TOX VFB NSUB")
