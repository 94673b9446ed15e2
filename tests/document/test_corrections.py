import numpy as np
import pytest

from workbench.data import Dataset, UserError
from workbench.document import corrections, stages
from workbench.document.corrections import add_correction, most_corrected, pass_through, replace_structure
from workbench.document.deembedding import survey
from workbench.document.filing import join_extraction, measurements_in, new_extraction
from workbench.document.project import Project
from workbench.rf.twoport import s_to_y, y_to_s

FREQ = np.linspace(1e9, 9e9, 5)


def capacitors(femtofarads, freq=FREQ, **meta):
    y = 2j * np.pi * freq[:, None, None] * femtofarads * 1e-15 * np.eye(2)
    return Dataset({"freq": freq, "s": y_to_s(y)}, sweeps=("freq",), meta=meta)


def femtofarads(project, item):
    data = project.dataset(item)
    return pytest.approx((s_to_y(data["s"])[:, 0, 0].imag / (2 * np.pi * data["freq"])).mean() * 1e15)


def halve(data, method, inputs, settings):
    return data.with_columns({"s": y_to_s(s_to_y(data["s"]) / 2)})


class Die:
    def __init__(self, project):
        self.project, self.id = project, project.add("die", "Die")
        self.device = project.add("device", "N1", self.id, {"kind": "mos"})
        self.dummy = project.add("device", "Open", self.id, {"kind": "dummy", "structure": "open"})
        self.raw = project.add_measurement(self.device, capacitors(50), "S", "s.s2p")
        self.open = project.add_measurement(self.dummy, capacitors(20), "Open", "open.s2p")

    def deembed(self):
        return add_correction(self.project, "deembedding", "open", {"open": self.open}, apply_to=[self.raw])


@pytest.fixture
def die(project):
    return Die(project)


def test_corrected_data_stand_for_their_measurement_and_survive_reopening(project, die):
    fit = new_extraction(project, "junction-cv", [die.raw, die.open])
    die.deembed()
    item = most_corrected(project, die.raw)
    assert (femtofarads(project, die.raw), femtofarads(project, item)) == (50, 30)
    assert measurements_in(project, [die.id]) == project.node(fit).attrs["inputs"] == [item]
    assert measurements_in(project, [die.dummy, die.raw]) == [die.open, die.raw]
    assert {("Used as", "open"), ("Source", "open.s2p"), ("Source", "s.s2p")} <= set(project.provenance(item))
    project.undo()
    assert not project.find("correction")
    assert measurements_in(project, [die.device]) == project.node(fit).attrs["inputs"] == [die.raw]
    project.redo()
    project.close()
    with Project.open(project.path) as again:
        assert femtofarads(again, item) == 30


def test_a_run_is_corrected_block_by_block(project, die):
    die.deembed()
    run = project.begin_measurement(die.device, "Run", {"routine": "s-parameters"})
    item, heard = pass_through(project, run, virtual=False), []
    assert project.node(join_extraction(project, run, "junction-cv")).attrs["inputs"] == [item]
    assert (len(project.dataset(item)), project.node(item).attrs["state"]) == (0, "running")
    project.subscribe(lambda change: heard.append((change.kind, change.id)))
    project.append_block(run, capacitors(70))
    assert ("data", item) in heard
    assert femtofarads(project, item) == 50
    project.finish_measurement(run, "done")
    assert project.node(item).attrs["state"] == "done"


def test_what_passes_through_unasked(project, die):
    correction = die.deembed()

    def corrected(data, device=die.device):
        added = project.add_measurement(device, data, "New", "new.s2p")
        return pass_through(project, added, virtual=data.virtual) != added

    assert corrected(capacitors(60))
    assert not corrected(capacitors(60), die.dummy)
    assert not corrected(capacitors(60, VIRTUAL=True))
    assert not corrected(capacitors(60, DEEMBEDDED="open"))
    assert not corrected(Dataset({"v": [0.0], "i": [0.0]}))
    corrections.set_active(project, correction, False)
    assert not corrected(capacitors(60))


def test_a_new_run_of_a_dummy_replaces_the_old_one(project, die):
    die.deembed()
    item = most_corrected(project, die.raw)
    assert femtofarads(project, item) == 30
    replace_structure(project, project.add_measurement(die.dummy, capacitors(25)))
    assert femtofarads(project, item) == 25
    project.undo()
    assert femtofarads(project, item) == 30


@pytest.mark.parametrize("calibration_first", [True, False])
def test_calibration_comes_first_whenever_it_is_made(project, die, monkeypatch, calibration_first):
    monkeypatch.setitem(stages.STAGES, "calibration", stages.Stage("C", "calibrated", f"{__name__}:halve", "CAL"))
    standard = project.add_measurement(project.add("device", "Thru", die.id, {"kind": "standard"}), capacitors(1))
    steps = [
        lambda: add_correction(
            project, "calibration", "trl", {"thru": standard}, apply_to=corrections.targets(project, "calibration")
        ),
        die.deembed,
    ]
    for step in steps if calibration_first else reversed(steps):
        step()
    assert [femtofarads(project, node.id) for node in corrections.chain(project, die.raw)] == [25, 15]
    assert most_corrected(project, standard) == standard


def test_removing_what_corrected_data_rest_on(project, die):
    correction = die.deembed()
    item = most_corrected(project, die.raw)
    for each in (correction, die.raw):
        project.remove(each)
        assert item not in project
        project.undo()
        assert femtofarads(project, item) == 30
    project.remove(die.dummy)
    with pytest.raises(UserError, match="An input of “Open de-embedding” has been removed"):
        project.dataset(item)


def test_other_frequencies_are_reported_and_not_resampled(project, die):
    between = project.add_measurement(die.device, capacitors(50, FREQ[:-1] + 5e8))
    project.add_measurement(die.device, capacitors(50, FREQ * 2))
    same, other, beyond = survey(project, "open", {"open": die.open})
    assert not (same.problem or same.other_grid or other.problem)
    assert "other frequencies" in other.other_grid
    assert "never extrapolated" in beyond.problem
    die.deembed()
    with pytest.raises(UserError, match="other frequencies"):
        project.dataset(pass_through(project, between, virtual=False))
