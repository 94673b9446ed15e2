"""From each default routine on the flawed virtual bench to values that lie within three errors of the truth."""

import pytest

import workbench as wb
from workbench.data.constants import bsimsoi_thermal_voltage
from workbench.measurement.device import default_device
from workbench.measurement.routines import ROUTINES
from workbench.measurement.runner import correct_lcr


@pytest.fixture(params=[0, pytest.param(1, marks=pytest.mark.slow)])
def seed(request):
    return request.param


@pytest.fixture
def virtual(seed):
    with wb.VirtualBench(seed=seed) as bench:
        yield bench


def measure(virtual, routine, kind=None, **facts):
    device = wb.Device.parse(default_device(kind or ROUTINES[routine].device_kind).dump() | facts)
    job = wb.prepare(routine, None, device, virtual.bench)
    virtual.mount(job)
    return wb.run(job).dataset


def correct(virtual):
    for standard, place in (("open", virtual.lift), ("short", virtual.short)):
        place()
        correct_lcr(virtual.bench.pick("lcr"), standard)


def assert_true(result, truth, names):
    for name in names.split():
        found = result.parameters[name]
        assert found.status == "ok", name
        assert abs(found.value - truth[name]) <= 3 * found.stderr, (name, found, truth[name])


def test_soi_bipolar(virtual):
    lengths, routines = (0.25e-6, 0.5e-6, 1e-6), ("int-bjt", "soi-ic-vce")
    result = wb.extract("soi-bjt", [measure(virtual, routine, L=L) for L in lengths for routine in routines])
    assert_true(result, virtual.true_parameters, "ISBJT NBJT VABJT AELY AHLI NDIODE ISDIF ISREC NRECF0 LN")
    assert result.values()["RBSH"] == pytest.approx(virtual.true_flaws["R body"], rel=0.02)


@pytest.mark.parametrize(
    ("method", "routines", "names"),
    [("diode-iv", "diode-iv", "IS N RS"), ("bjt-dc", "bjt-gummel bjt-reverse-gummel bjt-output", "IS VAF")],
)
def test_junctions_at_dc(virtual, method, routines, names):
    result = wb.extract(method, [measure(virtual, routine) for routine in routines.split()])
    assert_true(result, virtual.true_parameters, names)


def test_a_mosfets_figures_are_those_of_the_ideal_bench(virtual, seed):
    def figures(bench):
        return wb.extract("mos-dc", [measure(bench, routine) for routine in ("mos-id-vg", "mos-id-vd")])

    with wb.VirtualBench(seed=seed, ideal=True) as ideal:
        assert_true(figures(virtual), figures(ideal).values(), "VTH GM_MAX SS DIBL ION IOFF RON")


@pytest.mark.parametrize(
    ("method", "routine", "names"),
    [
        ("junction-cv", "junction-cv", "CJ0 VJ M CPAR"),
        ("mos-cv", "gate-cv", "COX TOX VFB NSUB"),
        pytest.param("mos-cv", "mos-cv", "COX TOX VFB NSUB HYST RS", marks=pytest.mark.slow),
        pytest.param("interface-traps", "mos-cgf", "DIT SIGMA SPREAD TOX NSUB RS", marks=pytest.mark.slow),
    ],
)
def test_capacitance_after_the_open_and_short_correction(virtual, method, routine, names):
    correct(virtual)
    result = wb.extract(method, [measure(virtual, routine)])
    truth = virtual.true_parameters
    if "SPREAD" in truth:  # the card has it in units of kT/q
        truth["SPREAD"] *= bsimsoi_thermal_voltage(27.0)
    assert_true(result, truth, names)


@pytest.mark.parametrize(("method", "names"), [("mosfet-nqs", "CGS CGD"), ("mosfet-quasistatic", "CGS GM")])
def test_a_mosfets_circuit_after_open_and_short(virtual, method, names):
    """RS is not removed here. It lowers GM by 0.6 %, which is more than the error that mosfet-nqs gives."""
    dummies = {each: measure(virtual, "s-standard", "dummy", structure=each) for each in ("open", "short")}
    bare = wb.deembed(measure(virtual, "s-parameters"), "open-short", dummies)
    result = wb.extract(method, [bare], {"at_vgs": 1.2, "at_vds": 1.5})
    true, overlap = virtual.true_elements({"gate": 1.2, "drain": 1.5}), virtual.true_parameters["COV"]
    truth = {"CGS": true["CGS"] + true["CGB"] + overlap, "CGD": true["CGD"] + overlap, "GM": true["GM"]}
    assert_true(result, truth, names)
    # The quasi-static circuit cannot follow this long channel, which leaves its small CGD in doubt.
    assert abs(result.parameters["CGD"].value - truth["CGD"]) <= 3 * result.parameters["CGD"].stderr
