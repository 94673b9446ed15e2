import pytest

from workbench.measurement.virtual.bench import VirtualBench
from workbench.ui.bench.dialog import BenchDialog


def test_the_check_asks_for_lifted_probes_and_saves_its_transcript(user, tmp_path):
    with VirtualBench() as lab:
        lab.lift()
        dialog = BenchDialog(user.window, user.window.control, real=True)
        dialog.show()
        page = dialog.pages.currentWidget()
        page.form.set_values({**page.form.texts(), "address": lab.addresses["hp4155"]})
        user.answers.append("Cancel")
        user.click("Check this instrument", dialog)
        user.settle()
        assert not lab.emulators["hp4155"].received

        user.answers += ["The probes are lifted", tmp_path / "check.jsonl"]
        user.click("Check this instrument", dialog)
        user.settle()
        assert page.verdict.text().startswith("✓ The HP 4155 ran every step")
        assert "*IDN?" in (tmp_path / "check.jsonl").read_text()
        dialog.reject()


@pytest.mark.parametrize("model", ["pna", "hp8753"])
def test_a_network_analyzer_is_added_tested_and_checked(user, tmp_path, model):
    with VirtualBench() as lab:
        lab.lift()
        instrument = lab.bench.pick("vna", model)
        dialog = BenchDialog(user.window, user.window.control, real=True)
        dialog.show()
        dialog.add(instrument)
        page = dialog.pages.currentWidget()
        user.click("Test connection", page)
        user.settle()
        assert page.verdict.text().startswith("✓ Connected")

        user.answers += ["The probes are lifted", tmp_path / "check.jsonl"]
        user.click("Check this instrument", page)
        user.settle()
        assert page.verdict.text().startswith(f"✓ The {instrument.spec.title} ran every step")
        assert not lab.emulators[model].outputs_on
        dialog.reject()
