import numpy as np
import pytest
from skrf.calibration import deembedding as theirs

from instruments.flags import Flag
from tests.rf.on_wafer import FREQ, dummies, embedded, from_y, network, over_bias, transistor
from workbench.data import Dataset, UserError
from workbench.models.engines.ngspice import simulate
from workbench.rf.deembedding import METHODS, AlreadyDeembedded, GridMismatch, deembed

BARE = from_y(transistor())["s"]


def error(data, expected=BARE):
    return np.abs(data["s"] - expected).max()


@pytest.mark.parametrize(
    ("method", "reference"),
    [("open", "Open"), ("open-short", "OpenShort"), ("short-open", "ShortOpen"), ("thru-split", "SplitPi")],
)
def test_equals_scikit_rf(method, reference):
    given, data = dummies(), embedded()
    remover = getattr(theirs, reference)(*(network(given[role]["s"]) for role in METHODS[method].dummies))
    result = deembed(data, method, given)
    assert error(result, remover.deembed(network(data["s"])).s) < 1e-9
    for other in set(METHODS) - {method}:
        assert error(deembed(data, other, given), result["s"]) > 0.05


PADS = "cp1 p1 x 45f\nrx x 0 30\ncp2 p2 0 60f\ncp3 p1 p2 4f\n"
LEADS = """r1 p1 a 3\nl1 a g 80p\nr2 p2 b 5\nl2 b d 110p\nr3 s c 1\nl3 c 0 25p\nk1 l1 l2 0.1
ci1 g s 18f\nci2 d s 25f\nci3 g d 6f\n"""
FET = "rg g i 6\ncgs i s 70f\ncgd i d 15f\ngm d s i s 60m\nrds d s 250\n"


def solved(circuit, name=""):
    """S from two AC analyses, with a 2 V source behind 50 Ω at one port and then at the other."""
    columns = []
    for first, second in ((2, 0), (0, 2)):
        ports = f"v1 e1 0 0 ac {first}\nv2 e2 0 0 ac {second}\nrs1 e1 p1 50\nrs2 e2 p2 50\n"
        (ac,) = simulate(f"fixture\n{ports}{circuit}.ac lin 30 1e9 59e9\n.end\n")
        columns.append(np.c_[ac["v(p1)"], ac["v(p2)"]])
    return Dataset({"freq": ac["frequency"].real, "s": np.stack(columns, axis=-1) - np.eye(2)}, name=name)


def test_pad_open_short_recovers_the_transistor_in_an_ngspice_circuit(ngspice):
    given = {"pad": solved(PADS), "open": solved(PADS + LEADS), "short": solved(PADS + LEADS + "va g s 0\nvb d s 0\n")}
    data, bare = solved(PADS + LEADS + FET), solved(FET + "va p1 g 0\nvb p2 d 0\nvc s 0 0\n")
    assert error(deembed(data, "pad-open-short", given), bare["s"]) < 1e-9
    assert error(deembed(data, "open-short", given), bare["s"]) > 0.05


@pytest.mark.parametrize(
    "grids", [[FREQ] * 130, [FREQ, FREQ[::-1], FREQ[:9]] * 60, [FREQ[:1]] * 3, [FREQ[[3]]], [FREQ[[0, 0, 1, 1]]]]
)
def test_any_arrangement_of_curves(grids):
    data = over_bias(*grids)
    result = deembed(data, "open-short", dummies())
    expected = np.concatenate([from_y(transistor(f, (n + 1) / 10), f)["s"] for n, f in enumerate(grids)])
    assert error(result, expected) < 1e-9
    assert result == data.with_columns({"s": result["s"]}).with_meta({"DEEMBEDDED": "open-short", "Z0": 50})


def test_ideal_dummies_change_nothing_and_real_ones_become_ideal():
    ideal = {"open": np.eye(2), "pad": np.eye(2), "short": -np.eye(2), "thru": np.eye(2)[::-1]}
    given = {role: Dataset({"freq": FREQ, "s": np.tile(s, (len(FREQ), 1, 1))}) for role, s in ideal.items()}
    for method in METHODS:
        assert error(deembed(embedded(), method, given), embedded()["s"]) < 1e-12
    for role in ("open", "short"):
        assert error(deembed(dummies()[role], "open-short", dummies()), ideal[role]) < 1e-12


def test_other_references_are_renormalised():
    def at(data, z0):
        changed = network(data["s"])
        changed.renormalize(z0)
        return data.with_columns({"s": changed.s}).with_meta({"Z0": z0, "NOISE": {}})

    result = deembed(at(embedded(), [25, 75]), "open-short", {k: at(v, 100) for k, v in dummies().items()})
    assert error(result) < 1e-9
    assert result.meta == {"Z0": 50, "DEEMBEDDED": "open-short"}


def test_rounding_in_a_file_is_no_other_grid():
    freq = np.geomspace(1.234567e8, 4.987654e10, 41)
    rounded = {k: v.with_columns({"freq": [float(f"{f:.5g}") for f in freq]}) for k, v in dummies(freq).items()}
    assert error(deembed(embedded(freq), "open-short", rounded), from_y(transistor(freq), freq)["s"]) < 1e-9


@pytest.mark.parametrize("method", METHODS)
def test_another_grid_is_interpolated_only_on_request(method):
    other = dummies(np.linspace(0.3e9, 61e9, 200))
    with pytest.raises(GridMismatch, match="other frequencies"):
        deembed(embedded(), method, other)
    expected = deembed(embedded(), method, dummies())["s"]
    assert error(deembed(embedded(), method, other, resample=True), expected) < 2e-3


@pytest.mark.parametrize("grid", [FREQ[1:], FREQ[:-1], FREQ * 0.9995, FREQ[:1]])
def test_never_extrapolates(grid):
    with pytest.raises(UserError, match="never extrapolated"):
        deembed(embedded(), "open-short", dummies(grid), resample=True)


def test_flags_and_the_virtual_mark_carry_over():
    data, given = over_bias(FREQ, FREQ), dummies()
    data = data.replace(flags=(np.arange(len(data)) == 40) * Flag.COMPLIANCE)
    given["open"] = given["open"].replace(flags=(np.arange(35) == 2) * Flag.OVERFLOW).with_meta({"VIRTUAL": True})
    given["short"] = given["short"].with_columns(
        {"s": np.where(FREQ[:, None, None] == FREQ[7], np.nan, given["short"]["s"])}
    )
    result = deembed(data, "open-short", given)
    flagged = {k: flag for k, flag in enumerate(result.flags.tolist()) if flag}
    assert flagged == {2: 4, 37: 4, 7: 16, 42: 16, 40: 1}
    assert result.virtual
    between = deembed(embedded((FREQ[1:] + FREQ[:-1]) / 2), "open-short", given, resample=True)
    assert np.flatnonzero(between.flags).tolist() == [1, 2, 6, 7]


def test_not_twice_unasked():
    once = deembed(embedded(), "open", dummies())
    with pytest.raises(AlreadyDeembedded, match=r"fet is already de-embedded \(open\)"):
        deembed(once, "open", dummies())
    assert deembed(once, "thru-split", dummies(), again=True).meta["DEEMBEDDED"] == "open, then thru-split"


@pytest.mark.parametrize(
    ("method", "change", "message"),
    [
        ("magic", {}, "no de-embedding method"),
        ("open-short", {"short": None}, "needs the short dummy"),
        ("open-short", {"short": dummies()["open"]}, "given twice"),
        ("open", {"open": over_bias(FREQ, FREQ)}, "several sweeps"),
        ("open", {"open": embedded().select(slice(0))}, "no usable frequencies"),
        ("open", {"open": Dataset({"v": [0, 1]}, name="iv")}, "iv holds no two-port"),
    ],
)
def test_mistakes_are_named(method, change, message):
    with pytest.raises(UserError, match=message):
        deembed(embedded(), method, {role: d for role, d in (dummies() | change).items() if d is not None})
