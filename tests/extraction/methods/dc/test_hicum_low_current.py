"""hicum-low-current against ngspice's HICUM/L2, the figures of Céli's talk, and measured HBTs."""

import numpy as np
import pytest
from scipy.optimize import minimize

from workbench.data import Dataset, MissingMetadata, UserError
from workbench.extraction import extract
from workbench.extraction.core.fitting import assess
from workbench.extraction.methods.dc.hicum_low_current import SPECS
from workbench.formats import read
from workbench.models.engines.ngspice import simulate

NAME = "hicum-low-current"
VT = 1.380649e-23 * 300.15 / 1.602176634e-19
JUNCTION = {"CJE0": 20.27e-15, "VDE": 0.78, "ZE": 0.15}
INTRINSIC = JUNCTION | {"XJBE": 0.705}
KNOWN = "c10=3.1e-30 qp0=39f hjei=2 cjei0=14f vdei=0.9 zei=0.3 cjep0=6f vdep=0.9 zep=0.3 cbepar=5f hjci=0 t0=0.5p re=3"


def card_of(words, temp=27):
    return f".model dut npn level=8 tnom={temp} ibeis=0 {words}\n"


def letter(card):
    return "x" if ".subckt" in card else "q"


def gummel_of(card, sign=1, temp=27, sweep=(0.3, 0.95, 0.01)):
    span = " ".join(str(sign * v) for v in sweep)
    circuit = (
        f"vb b 0 0\nvc b c 0\n{letter(card)}1 c b 0 0 dut\n.temp {temp}\n.options reltol=1e-7 abstol=1e-18 gmin=1e-18"
    )
    [run] = simulate(f"gummel\n{card}{circuit}\n.dc vb {span}\n.end\n")
    return run["v(b)"], run["i(vc)"]


def cv_of(card, sign=1, temp=27):
    v = np.linspace(-2, 0.4, 25)
    cells = "".join(f"v{k} b{k} 0 {sign * x} ac 1\n{letter(card)}{k} b{k} b{k} 0 0 dut\n" for k, x in enumerate(v))
    [run] = simulate(f"cv\n{card}{cells}.temp {temp}\n.ac lin 1 1e6 1e6\n.end\n")
    return v, np.array([-run[f"i(v{k})"][0].imag / (2e6 * np.pi) for k in range(len(v))])


def table(v, ic, **meta):
    return Dataset({"vb": v, "vc": v, "ic": ic}, sweeps=("vb",), meta={"TEMP": 27.0} | meta, name="gummel")


def by_hand(offset, noise=0.0):
    """Equation 1 of the talk, with his junction and QP0/HJEI = `offset`."""
    v = np.linspace(0.45, 0.7, 26)
    charge = 0.705 * 20.27e-15 * 0.78 / 0.85 * (1 - (1 - v / 0.78) ** 0.85)
    ic = 7.3e-32 * np.exp(v / VT) / (offset + charge)
    return v, ic * (1 + noise * np.random.default_rng(1).standard_normal(len(v))), charge


def statuses(result, *names):
    return [str(result.parameters[name].status) for name in names]


def said(result):
    return {notice.code: notice.message for notice in result.warnings}


def card_error(result, v, ic, sign=1, temp=27):
    """The rms error of the card in ngspice, over the fit window."""
    window = result.plots[0].window
    at = (sign * v > window.low - 1e-6) & (sign * v < window.high + 1e-6)
    there, current = gummel_of(result.card, sign, temp, (0.2, 0.95, 0.01))
    simulated = np.exp(np.interp(sign * v[at], sign * there, np.log(sign * current)))
    return np.sqrt(np.mean((simulated / (sign * ic[at]) - 1) ** 2))


def test_the_split_of_the_talk():
    data = table(*by_hand(20e-15)[:2], W=0.13e-6, L=9.86e-6)
    found = extract(NAME, [data], {"rj": "17.1n"}, hold=JUNCTION).values()
    assert round(found["XJBE"], 3) == 0.705
    assert (round(found["CJEI0"] * 1e15, 2), round(found["CJEP0"] * 1e15, 2)) == (14.29, 5.98)


@pytest.mark.parametrize(("sign", "temp"), [(1, 27), (-1, 27), (1, -40), (-1, 125)])
def test_known_parameters_come_back_from_plain_tables(ngspice, tmp_path, sign, temp):
    saturation = {27: 3.1e-30, -40: 1e-35, 125: 3e-25}[temp]
    card = card_of(KNOWN.replace("3.1e-30", str(saturation)), temp)
    v, ic = sign * np.array(gummel_of(card, 1, temp, (0.2, 0.95, 0.01)))  # ngspice's HICUM has no working pnp
    np.savetxt(tmp_path / "g.csv", np.c_[v, v, ic], delimiter=",", header=f"# TEMP = {temp}\nvb,vc,ic", comments="")
    np.savetxt(tmp_path / "c.csv", np.c_[cv_of(card, 1, temp)], delimiter=",", header="v,c", comments="")
    result = extract(NAME, [read(tmp_path / "g.csv"), read(tmp_path / "c.csv")], hold={"XJBE": 0.7, "CPAR": 5e-15})
    for name, true in {"C10_HJEI": saturation / 2, "QP0_HJEI": 19.5e-15, "IS": saturation / 39e-15}.items():
        assert result.values()[name] == pytest.approx(true, rel=0.01, abs=0)
        assert statuses(result, name) == ["ok"]
    assert card_error(result, v, ic, sign, temp) < 0.002
    assert cv_of(result.card, sign, temp)[1] == pytest.approx(cv_of(card, 1, temp)[1], rel=0.003, abs=0)


@pytest.mark.parametrize("sign", [1, -1])
def test_cold_touchstone_files_give_the_capacitance(ngspice, tmp_path, sign):
    card = card_of(KNOWN.replace("re=3", "re=0"))
    freq, files = np.linspace(1e9, 10e9, 4), []
    for k, (v, c) in enumerate(np.c_[cv_of(card)][::2]):
        y = 50 * 2j * np.pi * freq[:, None, None] * np.array([[c + 8e-15, -8e-15], [-8e-15, 12e-15]])
        s = (np.eye(2) - y) @ np.linalg.inv(np.eye(2) + y)
        files.append(tmp_path / f"cold{k}.s2p")
        header = f"! VAR vb={sign * v}\n! VAR vc=0\n# Hz S RI R 50"
        np.savetxt(files[-1], np.c_[freq, s.reshape(-1, 4).view(float)], header=header, comments="")
    result = extract(NAME, [table(*sign * np.array(gummel_of(card))), *map(read, files)])
    found = [result.values()[name] for name in ("CJE0", "CPAR", "IS")]
    assert found == pytest.approx([20e-15, 5e-15, 3.1e-30 / 39e-15], rel=0.03, abs=0)


def test_noise_and_leakage_stay_out_of_the_window(ngspice):
    v, ic = gummel_of(card_of(KNOWN))
    for seed in range(5):
        a, b = np.random.default_rng(seed).standard_normal((2, len(v)))
        data = table(v, ic * (1 + 5e-4 * a) + 2e-11 * b + 5e-11)
        found = extract(NAME, [data], hold={"CJEI0": 14e-15, "VDEI": 0.9, "ZEI": 0.3}).parameters["IS"]
        assert abs(found.value - 3.1e-30 / 39e-15) < 3 * found.stderr < 0.15 * found.value


def test_only_two_ratios_are_determined():
    result = extract(NAME, [table(*by_hand(20e-15, 1e-4)[:2])], hold=INTRINSIC)
    assert statuses(result, "C10", "QP0", "HJEI") == ["undetermined"] * 3
    assert statuses(result, "C10_HJEI", "QP0_HJEI", "IS") == ["ok"] * 3
    assert "only 2 combinations of the 3" in said(result)["degenerate"]
    assert "tetrode" in said(result)["degenerate"]


@pytest.mark.parametrize("held", [{"QP0": 40e-15}, {"HJEI": 2}, {"C10": 14.6e-32}, {"QP0": 40e-15, "IS": 3.65e-18}])
def test_holding_one_determines_the_others(held):
    result = extract(NAME, [table(*by_hand(20e-15, 1e-4)[:2])], hold=INTRINSIC | held)
    assert [result.values()[name] for name in ("C10", "QP0", "HJEI")] == pytest.approx([14.6e-32, 40e-15, 2], 0.01, 0)
    assert set(statuses(result, "C10", "QP0", "HJEI")) == {"ok", "fixed"}
    assert not {"degenerate", "ratios-only", "hold-ignored"} & set(said(result))


def test_a_known_transit_time_sets_the_scale(ngspice):
    held = {"CJEI0": 14e-15, "VDEI": 0.9, "ZEI": 0.3, "RE": 3, "T0": 0.5e-12}
    result = extract(NAME, [table(*gummel_of(card_of(KNOWN)))], {"vmin": 0.5, "vmax": 0.85}, hold=held)
    assert result.values()["QP0"] == pytest.approx(39e-15, rel=0.03, abs=0)


def test_the_change_per_kelvin_is_that_of_another_temp():
    v, ic, _ = by_hand(20e-15)
    cool, warm = (extract(NAME, [table(v, ic, TEMP=t)], {"vmin": 0.45, "vmax": 0.7}, hold=INTRINSIC) for t in (27, 28))
    for name in ("C10_HJEI", "QP0_HJEI", "IS"):
        assert cool.values()[f"{name}_PER_K"] == pytest.approx(warm.values()[name] - cool.values()[name], 1e-3, 0)


def test_the_black_hole_is_flagged(ngspice):
    v, ic, _ = by_hand(-0.3e-15)
    result = extract(NAME, [table(v, ic)], {"vmin": 0.45, "vmax": 0.7}, hold=INTRINSIC)
    assert result.values()["QP0_HJEI"] == pytest.approx(-0.3e-15, abs=0.05e-15)  # HICUM rounds Qjei near VDEI
    assert result.values()["QP0"] == pytest.approx(1e-20, rel=0.01, abs=0)
    assert statuses(result, "QP0", "QP0_HJEI", "IS") == ["unphysical"] * 3
    assert card_error(result, v, ic) < 0.01


@pytest.mark.parametrize("held", [{}, {"QP0": 39e-15}, {"QP0": 1e-20}])
def test_a_perfect_fit_without_hole_charge_is_flagged(held):
    result = extract(NAME, [table(*by_hand(5.3e-21)[:2])], hold=INTRINSIC | held | {"AJE": 10})
    assert result.rms < 1e-3
    assert statuses(result, "QP0_HJEI", "IS", "HJEI" if held.get("QP0") == 39e-15 else "QP0") == ["unphysical"] * 3


def test_the_guard_alone_flags_where_a_simplex_ends():
    v, ic, charge = by_hand(-0.1e-15)

    def residuals(p):
        return p["C10"] * np.exp(v / VT) / (p["QP0"] + p["HJEI"] * charge) / ic - 1

    def named(x):
        return {"C10": 1e-31 * x[0], "QP0": max(1e-14 * x[1], 1e-20), "HJEI": x[2]}

    end = named(minimize(lambda x: np.sum(residuals(named(x)) ** 2), [1.0, 1.0, 1.0], method="Nelder-Mead").x)
    judged = assess(residuals, [SPECS[name] for name in end], end)
    assert end["QP0"] == 1e-20
    assert judged.rms < 0.003
    assert judged.parameters["QP0"].status == "unphysical"


@pytest.mark.parametrize("workaround", ["split", "mcf"])
def test_a_workaround_leads_out_of_the_black_hole(ngspice, workaround):
    """A weight of Qjei that rises with bias, as HICUM/L2 has had since 2.30, is what makes the intercept negative."""
    words = "c10=3.1e-30 qp0=39f hjei=4 ahjei=5 cjei0=14f vdei=0.9 zei=0.3 hjci=0"
    v, ic = gummel_of(card_of(words))
    held, window = {"CJE0": 14e-15, "VDE": 0.9, "ZE": 0.3}, {"vmin": 0.45, "vmax": 0.7}
    trapped = extract(NAME, [table(v, ic)], window, hold=held)
    assert trapped.values()["QP0_HJEI"] < 0
    result = extract(NAME, [table(v, ic)], window | {"workaround": workaround}, hold=held | {"QP0": 39e-15})
    assert "unphysical" not in statuses(result, *result.parameters)
    assert card_error(result, v, ic) == pytest.approx(result.rms, abs=2e-4)
    assert result.rms < trapped.rms / 3
    assert {"split": "RBI", "mcf": "MCR"}[workaround] in said(result)[f"workaround-{workaround}"]
    assert result.values()["CJEI0"] == pytest.approx(1.4e-15 if workaround == "split" else 14e-15, abs=1e-20)


def test_what_is_missing_is_named():
    v, ic, _ = by_hand(20e-15)
    with pytest.raises(UserError, match="hold CJE0, VDE and ZE"):
        extract(NAME, [table(v, ic)])
    with pytest.raises(MissingMetadata):
        extract(NAME, [table(v, ic)], {"rj": 2e-8}, hold=JUNCTION)
    with pytest.raises(UserError, match="set “Fit from” and “Fit to”"):
        extract(NAME, [table(v, ic)], {"vmin": 0.9}, hold=JUNCTION)
    with pytest.raises(UserError, match="below “Fit to”, which is 500 mV"):
        extract(NAME, [table(v, ic)], {"vmin": 0.6, "vmax": 0.5}, hold=JUNCTION)
    bias = np.linspace(-1, 0.4, 15)
    capacitance = Dataset({"v": bias, "c": 2e-14 / (1 - bias / 0.9) ** 0.3})
    with pytest.raises(UserError, match=r"cv_vmin.*unless you set “C-V to”"):
        extract(NAME, [table(v, ic), capacitance], {"cv_vmin": 0.5})
    with pytest.raises(UserError, match="nowhere rises"):
        extract(NAME, [table(v, v / 1e3)], hold=JUNCTION)


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["npn13g2_T03", "npn13g2l_T01"])
def test_a_measured_hbt_from_its_whole_folder(ngspice, shared_data, folder):
    path = shared_data / "ihp-sg13g2" / "HBT" / folder
    result = extract(NAME, [read(file) for file in sorted(path.iterdir())])
    measured = read(path / "fg_vcb0_RF.mdm")
    assert statuses(result, "IS", "CPAR", "QP0") == ["ok", "undetermined", "undetermined"]
    assert card_error(result, measured["vb"], measured["ic"]) < 0.003
