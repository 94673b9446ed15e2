"""Every method can be found from data that it is meant for, and does not stand in the way of others."""

import numpy as np
import pytest
from PySide6.QtWidgets import QPushButton, QScrollArea

from workbench.data import Dataset
from workbench.extraction import METHODS, Result
from workbench.extraction.cards.registry import FOREIGN
from workbench.extraction.core.result import Notice
from workbench.extraction.offers import offered_methods
from workbench.ui.common.notices import notices_label, say_notices

V, ONE = np.linspace(0.1, 1, 10), np.ones(10)
SIZE = {"W": 1e-5, "L": 1e-6, "TEMP": 27.0}


def table(meta=None, name="data", **columns):
    return Dataset(columns, sweeps=(next(iter(columns)),), meta=SIZE | (meta or {}), name=name)


def network(ports=2, name="data", gain=2.0, **bias):
    s = np.full((10, ports, ports), 0.1 + 0j)
    s[:, 1, 0] = gain
    return table(name=name, freq=1e9 * V, s=s, **{key: value * ONE for key, value in bias.items()})


MOS = ["mos-dc", "mos1", "mos2", "mos3", "bsim1", "bsim2", "bsim3", "bsim4"]
AMPLIFIER = ["ft-fmax", "mosfet-nqs", "mosfet-quasistatic"]
BIPOLAR = ["gummel-poon", "sq3", "vbic", "hicum-l2"]
LIKELY = [
    (table({"TSI": 1e-7}, vb=V, vd=ONE, vg=-ONE, id=1e-9 * V, ib=1e-10 * V), ["soi-bjt"]),
    (table({"TSI": 1e-7}, vg=V, vd=ONE, vb=0 * V, id=1e-4 * V), [*MOS, "bsimsoi"]),
    (table(vd=-20 * V, vg=-5 * ONE, id=-1e-3 * V), [*MOS, "ldmos-dc"]),
    (table({"ROUTINE": "junction-cv"}, v=-V, c=1e-12 / (1 + V), freq=1e5 * ONE), ["junction-cv"]),
    (table({"ROUTINE": "mos-cv"}, v=-V, c=1e-12 / (1 + V), freq=1e5 * ONE), ["mos-cv"]),
    (table({"ROUTINE": "mos-cgf"}, v=-V, c=1e-12 / (1 + V), freq=1e5 * (1 + V)), ["mos-cv", "interface-traps"]),
    (table(freq=1e6 * V, c=1e-12 * V, g=1e-6 * V), ["diode-admittance"]),
    (table(v=V, i=1e-9 * V), ["diode-iv"]),
    (table(v=-20 * V, i=-1e-9 * V), ["diode-iv", "diode"]),
    (table(vb=V, vc=V, ic=1e-16 * np.exp(V / 0.03), ib=1e-9 * V), ["bjt-dc", "hicum-low-current", *BIPOLAR]),
    (table(time=100 * V, VTH=0.5 + 0.01 * V**0.25), ["drift"]),
    (network(), AMPLIFIER),
    (network(vg=1, vd=1), AMPLIFIER),
    (network(vg=3, vd=28), [*AMPLIFIER, "ldmos-small-signal"]),
    (network(vg=1, vd=0), ["series-parasitics"]),
    (network(vg=0, vd=0), ["cold-fet"]),
    (network(vb=0.8, vc=1), ["ft-fmax", *BIPOLAR]),
    (network(4), ["four-terminal"]),
]


def add(user, *datasets):
    project = user.project
    die = project.add("die", "Die", project.add("wafer", "Wafer", None))
    return [project.add_measurement(project.add("device", "Device", die), data, data.name, "") for data in datasets]


OWN = set(FOREIGN) - {"psp"}  # those that take any kind of device


def on_show(user):
    """The methods that a visible button, or its menu, starts."""
    buttons = [each for each in user.window.results.findChildren(QPushButton) if each.isVisible()]
    titles = {each.accessibleName().partition(": ")[2] for each in buttons}
    listed = {action.data() for each in buttons if each.menu() for action in each.menu().actions()}
    return {name for name, method in METHODS.items() if method.title in titles or name in listed}


def test_every_method_is_in_sight_for_its_own_kind_of_data(user):
    assert {name for _, names in LIKELY for name in names} == set(METHODS) - set(FOREIGN)
    user.window.new_project()
    user.window.docks.bring_up(user.window.docks.results)
    for item, (_, names) in zip(add(user, *(data for data, _ in LIKELY)), LIKELY, strict=True):
        user.window.session.select([item])
        user.settle()
        user.wait(lambda: on_show(user))
        assert on_show(user) - set(FOREIGN) == set(names)


def test_other_methods_are_one_click_away_and_nothing_is_clipped(user):
    user.window.new_project()
    user.window.docks.bring_up(user.window.docks.results)
    user.window.session.select(add(user, network(vg=1, vd=1), network(vg=1, vd=1)))
    user.settle()
    user.click("Other methods")
    assert on_show(user) == {*AMPLIFIER, "ldmos-small-signal", "series-parasitics", "cold-fet", *OWN}
    user.settle()
    body = next(each for each in user.window.results.findChildren(QScrollArea) if each.isVisible())
    assert body.horizontalScrollBar().maximum() == 0
    assert all(each.width() >= each.sizeHint().width() for each in body.findChildren(QPushButton) if each.isVisible())


def test_dummies_beside_a_bipolar_suggest_no_mosfet():
    dummies = [network(name="open.s2p", gain=0.1), network(name="short", gain=0.1, vb=0, vc=0)]
    assert offered_methods([network(vb=0.8, vc=1), *dummies]).likely == ["ft-fmax", *BIPOLAR]
    assert "mosfet-nqs" in offered_methods([network(vb=0.8, vc=1), network(name="short_channel.s2p")]).likely


@pytest.mark.slow
@pytest.mark.parametrize("selected", ["fg_vcb0_RF.mdm", "spar_vb.mdm"])
def test_hicum_finds_the_other_measurement_itself(user, shared_data, selected):
    folder, both = shared_data / "ihp-sg13g2/HBT/npn13g2_T03", {"fg_vcb0_RF.mdm", "spar_vb.mdm"}
    user.import_files(*(folder / name for name in (*sorted(both), "fo_ib_RF.mdm")))
    user.window.session.select([each.id for each in user.project.find("measurement") if each.name == selected])
    user.settle()
    user.click("Extract: HICUM")
    user.settle()
    assert {user.project.node(each).name for each in user.window.analysis.extraction.attrs["inputs"]} == both
    assert user.result.values()["IS"] > 0


def test_only_warnings_are_marked_and_they_come_first(qapp):
    result = Result("", {}, warnings=(Notice("a", "Chosen.", "note"), Notice("b", "Doubtful.")))
    say_notices(shown := notices_label(), "", Result.from_json(result.to_stored()).warnings)
    assert shown.text().count("⚠") == 1
    assert shown.text().index("⚠") < shown.text().index("Doubtful.") < shown.text().index("Chosen.")
    assert [set(each) for each in result.to_json()["warnings"]] == [{"code", "message"}] * 2


@pytest.mark.slow
def test_a_die_is_extracted_jointly_from_the_latest_runs(user):
    results = user.window.results
    user.measure("junction-cv")
    user.measure("junction-cv")
    assert "include the cables" in results.warnings.text()
    assert not results.joint.isVisible()
    user.measure("junction-cv", AREA="2.5e-9", PERIM="5m")
    assert results.joint.isVisible() and "jointly" in results.warnings.text()
    user.window.session.select([die.id for die in user.project.find("die")])
    user.settle()
    user.click("Extract jointly: Junction")
    user.settle()
    assert user.window.analysis.extraction.attrs["inputs"] == [run.id for run in user.project.find("measurement")[1:]]
