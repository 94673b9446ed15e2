"""A limit is loosened only by the user, and the device in the set-up stays the one under the probes."""

from dataclasses import replace

import pytest

from workbench.data import UserError
from workbench.document.filing import die_near, file_device
from workbench.measurement.bench import save_bench
from workbench.measurement.device import STRUCTURES_OF_KIND, Device, default_device
from workbench.measurement.routines import ROUTINES
from workbench.ui.bench.dialog import BenchDialog
from workbench.ui.common.preferences import preferences


def _device(user):
    return user.window.setup.device_form.value()


def _describe(user, routine="int-bjt", name="M1", **texts):
    user.window.set_up(routine)
    user.window.setup.name.setText(name)
    user.fill(user.window.setup.device_form, **texts)


def _stored(user, name, **values):
    device = Device.parse(default_device("soi").dump() | values)
    return file_device(user.project, die_near(user.project, None), device, name)


def test_the_bench_a_preset_and_a_new_project_change_nothing(user):
    _describe(user, vmax="1.2", imax="5m", L="0.13u", TYPE="p")
    before, setup = _device(user), user.window.setup
    (dialog := BenchDialog(user.window, user.window.control)).show()
    for step in (
        lambda: user.click("Use this bench", dialog),
        lambda: setup.load({}),
        user.window.new_project,
        lambda: user.window.set_up("mos-id-vg"),
        lambda: (user.window.set_up("diode-iv"), user.window.set_up("int-bjt")),
    ):
        step()
        assert (setup.name.text(), _device(user)) == ("M1", before)


def test_a_real_bench_keeps_the_limits_and_its_own_device(user, tmp_path):
    control = user.window.control
    save_bench(replace(control.bench, name="Lab"), path := tmp_path / "lab.toml")
    _describe(user, vmax="1.2")
    control.use(path)
    assert (_device(user).vmax, _device(user).L) == (1.2, None)
    _describe(user, name="Real", L="2u", TYPE="p")
    for bench in (path, None, path):
        control.use(bench)
    assert (user.window.setup.name.text(), _device(user).vmax, _device(user).L) == ("Real", 1.2, 2e-6)


def test_no_routine_loosens_a_limit(user):
    _describe(user, vmax="1.2", igmax="1n")
    for routine in ROUTINES.values():
        user.window.set_up(routine.name)
        for kind in set(routine.device_kinds) - STRUCTURES_OF_KIND.keys():
            user.pick(user.window.setup.kinds, kind)
            gated = "igmax" in user.window.setup.device_form.fields
            assert _device(user).vmax == 1.2 and gated == (kind not in ("diode", "bjt"))
            assert not gated or _device(user).igmax == 1e-9


def test_a_loose_limit_stays_with_its_kind_and_is_announced(user):
    _describe(user, "diode-iv", vmax="40")
    user.window.set_up("int-bjt")
    assert _device(user).vmax == 3.6
    _describe(user, vmax="1.2")
    user.window.set_up("diode-iv")
    assert _device(user).vmax == 40 and "SOI has a voltage limit of 1.2 V" in user.window.setup.device.note.text()


def test_limits_outlast_a_restart_even_if_the_field_was_not_left(open_window):
    user = open_window()
    _describe(user, "diode-iv")
    (field := user.window.setup.device_form.fields["vmax"]).selectAll()
    user.qtbot.keyClicks(field, "900m")
    user.window.close()
    user = open_window()
    for routine in ("diode-iv", "mos-id-vg"):
        user.window.set_up(routine)
        assert _device(user).vmax == 0.9
    user.window.wafer.open()
    assert {each.device.vmax for each in user.window.wafer.page.editor.devices.devices()} == {0.9}


def test_a_damaged_limit_is_not_replaced_by_the_default(open_window):
    preferences().setValue("limits/soi/vmax", "1.2x")
    (user := open_window()).window.set_up("int-bjt")
    assert user.window.setup.job is None and "1.2x" in user.window.setup.device_form.problem.text()


def test_selecting_a_device_tightens_but_only_offers_to_loosen(user):
    _describe(user, vmax="2")
    loose, tight = _stored(user, "Thick", vmax=5, L=1e-6), _stored(user, "Thin", vmax=1.7)
    for node, vmax in ((loose, 2), (tight, 1.7), (loose, 1.7)):
        user.window.session.select([node])
        assert _device(user).vmax == vmax
    assert _device(user).L == 1e-6 and "allowed a voltage limit of 5 V" in user.window.setup.device.note.text()
    user.click("Use its limits")
    assert _device(user).vmax == 5


def test_a_typed_name_brings_that_device_s_tighter_limit(user):
    _describe(user, name="Thin")
    node = _stored(user, "Thin", vmax=1.2)
    user.click("Run")
    assert "limit of 1.2 V" in user.banner and user.project.node(node).attrs["vmax"] == 1.2
    assert not user.project.find("measurement")


def test_the_set_up_follows_a_correction_of_its_device_but_undo_loosens_nothing(user):
    user.window.set_up("int-bjt")
    user.window.session.select([node := _stored(user, "M1")])
    user.fill(user.window.setup.device_form, vmax="2")
    user.project.rename(node, "M7")
    user.project.update(node, {"L": 3e-7, "vmax": 2.0})
    user.settle()
    assert (user.window.setup.name.text(), _device(user).L) == ("M7", 3e-7)
    user.project.undo()
    user.settle()
    assert (_device(user).L, _device(user).vmax) == (2.5e-7, 2)
    user.wait(lambda: "Joins “M7” on Wafer 1 / Die 1" in user.window.setup.device.filing.text())


def test_the_wafer_editor_keeps_limits_through_an_import_and_a_cleared_cell(user, tmp_path):
    user.window.wafer.open()
    editor = user.window.wafer.page.editor
    editor.devices.cell(0, "vmax").setText("1.2")
    (table := tmp_path / "devices.csv").write_text("Name,Kind,Vmax\nshort,NMOS,\nlong,NMOS,\nnew,NMOS,\nhv,NMOS,5\n")
    user.answers.append([table])
    editor.import_devices()
    assert [each.device.vmax for each in editor.devices.devices()] == [1.2, 3.6, 1.2, 5]
    for key, text, message in (("vmax", "", "needs one"), ("vmax", "1", ""), ("L", "0.5", r"Did you mean 0\.5 µm")):
        editor.devices.cell(0, key).setText(text)
        if message:
            with pytest.raises(UserError, match=message):
                editor.devices.devices()


def test_a_bare_length_is_refused_and_a_saved_one_is_doubted(user):
    _describe(user, L="0.5")
    setup = user.window.setup
    assert setup.job is None and "Did you mean 0.5 µm" in setup.device_form.problem.text()
    user.window.session.select([_stored(user, "Old", L=0.5)])
    assert setup.job.device.L == 0.5 and "very large" in setup.job.cautions[0]
