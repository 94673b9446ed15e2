from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

from tests.instruments.stations import MATRICES, PROBERS
from workbench.data.errors import UserError
from workbench.extraction import extract
from workbench.measurement.contact import check_contact
from workbench.measurement.device import default_device
from workbench.measurement.job import prepare
from workbench.measurement.runner import run
from workbench.measurement.virtual.bench import VirtualBench
from workbench.measurement.virtual.wafer import VirtualWafer
from workbench.measurement.wafer.plan import PlannedDevice, PlannedTest, circular_map, example_plan

PLAN = example_plan()
SHORT, LONG = PLAN.devices
DIE = (2, -1)


@pytest.fixture(scope="module")
def virtual():
    with VirtualBench() as bench:
        yield bench


def transfer(virtual, planned=SHORT, step=0.35):
    return run(prepare("mos-id-vg", {"step": step}, planned.device, virtual.bench)).dataset


def drive(virtual):
    return transfer(virtual)["id"][-1]


def true_drive(wafer, die, name, celsius=None):
    volts = {unit: np.array([value]) for unit, value in {"SMU1": 0.0, "SMU2": 1.2, "SMU3": 1.2, "SMU4": 0.0}.items()}
    return pytest.approx(wafer.probed((die, name), celsius).dc.currents(volts)["SMU3"][0], rel=2e-3)


def routes(bench, planned, **changed):
    return bench.routes({bench.wiring[terminal]: pin for terminal, pin in (planned.pins | changed).items()})


@contextmanager
def drivers(virtual):
    bench = virtual.wafer_bench
    with bench.connect_prober() as prober, bench.pick("matrix").connect() as matrix:
        yield bench, prober, matrix


def test_the_trend_and_the_correlation_are_the_documented_ones():
    plan = replace(PLAN, map=circular_map(0.15, 0.004))
    wafer, dies = VirtualWafer(plan), plan.map.dies
    squares = np.array([(column**2 + row**2) * (4 / 75) ** 2 for column, row in dies])
    logs = np.log([[card[name] for name in ("TOX", "NSUB", "U0")] for card in (wafer.card("mos-n", d) for d in dies)])
    slopes, offsets = np.polyfit(squares, logs, 1)
    rest = logs - squares[:, None] * slopes - offsets
    assert slopes == pytest.approx([0.08, 0.10, 0], abs=0.01)
    assert rest.std(axis=0) == pytest.approx([0.01, 0.03, 0.02], rel=0.07)
    assert np.corrcoef(rest.T)[np.triu_indices(3, 1)] == pytest.approx([0.56, -0.56, -0.64], abs=0.07)


def test_three_devices_are_dead_and_the_seed_picks_them():
    wafer = VirtualWafer(PLAN, bad_contacts=2)
    assert len(wafer.dead) == 3 and len(wafer.bad_contacts - wafer.dead) == 2
    assert wafer.dead == VirtualWafer(PLAN).dead != VirtualWafer(PLAN, seed=1).dead
    assert all(not wafer.true_parameters(*site) and wafer.true_parameters(site[0], "long") for site in wafer.dead)
    assert not VirtualWafer(replace(PLAN, map=replace(PLAN.map, dies=(DIE,)))).dead


@pytest.mark.slow
def test_the_measured_threshold_follows_the_true_one(virtual):
    wafer, measured, true = virtual.load_wafer(PLAN, dead=0), [], []
    for die in ((0, 0), DIE, (4, 0)):
        virtual.place(die, "long")
        measured.append(extract("mos-dc", [transfer(virtual, LONG, 0.025)]).values()["VTH"])
        true.append(wafer.true_parameters(die, "long")["VTH0"])
    assert true[-1] - true[0] > 0.05 and np.diff(measured) == pytest.approx(np.diff(true), abs=0.002)


@pytest.mark.slow
def test_a_retry_cures_a_bad_contact_and_not_a_dead_device(virtual):
    virtual.load_wafer(PLAN, dead=[((0, 0), "short")], bad_contacts=[(DIE, "short")])
    codes = []
    for die in ((0, 0), (0, 0), DIE, DIE):
        virtual.place(die, "short")
        codes.append(check_contact(SHORT.device, virtual.bench).code)
    assert codes == ["open", "open", "open", "good"]


@pytest.mark.parametrize(("model", "switch"), list(zip([*PROBERS, "velox"], MATRICES, strict=True)))
def test_the_prober_and_the_matrix_pick_the_device(virtual, model, switch):
    wafer = virtual.load_wafer(PLAN, prober=model, matrix=switch, dead=0)
    with drivers(virtual) as (bench, prober, matrix):
        for die, planned in ((DIE, SHORT), ((-1, 3), LONG)):
            prober.move_to(*PLAN.position(die, planned))
            prober.contact()
            matrix.connect(routes(bench, planned))
            assert drive(virtual) == true_drive(wafer, die, planned.name)
    assert virtual.station.violations == []


@pytest.mark.slow
def test_anything_but_the_right_place_and_pins_is_an_open(virtual):
    wafer = virtual.load_wafer(PLAN, dead=0, bad_contacts=[(DIE, "short")])
    with drivers(virtual) as (bench, prober, matrix):
        matrix.connect(routes(bench, SHORT))
        x, y = PLAN.position(DIE, SHORT)
        for place in ((x + 40e-6, y), PLAN.position((9, 0), SHORT), PLAN.position(DIE, LONG), (x, y)):
            prober.move_to(*place)
            prober.contact()
            assert abs(drive(virtual)) < 1e-10
        prober.separate()
        assert abs(drive(virtual)) < 1e-10
        prober.contact()
        assert drive(virtual) == true_drive(wafer, DIE, "short")
        for wrong in (routes(bench, SHORT, drain=9), {}):
            matrix.connect(wrong)
            assert abs(drive(virtual)) < 1e-10


def test_the_matrix_picks_among_devices_under_one_probe_card(virtual):
    wafer = virtual.load_wafer(replace(PLAN, devices=(SHORT, replace(LONG, y=0.0))), prober=None, dead=0)
    bench = virtual.wafer_bench
    assert not bench.has("prober")
    virtual.place(DIE, "short")
    with bench.pick("matrix").connect() as matrix:
        for planned in (LONG, SHORT):
            matrix.connect(routes(bench, planned))
            assert drive(virtual) == true_drive(wafer, DIE, planned.name)


def test_the_device_has_the_chucks_temperature(virtual):
    wafer = virtual.load_wafer(PLAN, matrix=None, dead=0)
    with virtual.wafer_bench.connect_prober() as prober:
        prober.set_temperature(125)
        prober.contact()
        assert true_drive(wafer, (0, 0), "short") != drive(virtual) == true_drive(wafer, (0, 0), "short", 125)


def test_the_meter_sees_a_diode_the_way_round_that_it_is_switched(virtual):
    diode = PlannedDevice("d", default_device("diode"), pins={"anode": 11, "cathode": 12})
    virtual.load_wafer(replace(PLAN, devices=(diode,), tests=(PlannedTest("junction-cv"),)), dead=0)
    job, farads = prepare("junction-cv", {"start": -0.4, "stop": 0.0, "step": 0.4}, diode.device, virtual.bench), []
    with drivers(virtual) as (bench, prober, matrix):
        prober.contact()
        for high, low in ((11, 12), (12, 11), (11, 13)):
            matrix.connect(bench.routes({"LCR-HIGH": high, "LCR-LOW": low}))
            farads.append(run(job).dataset["c"])
    right, swapped, lifted = farads
    assert right[0] < right[1] < swapped[0] and lifted.max() < 0.02 * right[0]


@pytest.mark.parametrize(
    ("model", "on", "off"), [("hp4284a", b"BIAS:STAT ON", b"BIAS:STAT OFF"), ("hp4142", b"CN 2;DV 2,0,1,0.001", b"CL")]
)
def test_a_move_or_a_switch_under_bias_is_recorded(virtual, model, on, off):
    virtual.load_wafer(PLAN)
    with drivers(virtual) as (bench, prober, matrix):
        virtual.emulators[model].exchange(on)
        prober.contact()
        matrix.connect(routes(bench, SHORT))
        virtual.emulators[model].exchange(off)
    assert virtual.station.violations == ["velox: move to contact under bias", "e5250a: switching under bias"]


def test_mistakes_are_named(virtual):
    with pytest.raises(UserError, match="no wafer"):
        VirtualBench().place(DIE, "short")
    virtual.load_wafer(PLAN)
    with pytest.raises(UserError, match=r"no die \(9, 9\)"):
        virtual.place((9, 9), "short")
    with pytest.raises(UserError, match="Known: velox"):
        virtual.load_wafer(PLAN, prober="hp4155")
