"""The parameters of a Gummel-Poon card. The default of one that a step frees is where its fit starts."""

from __future__ import annotations

from workbench.extraction.core.method import ParameterSpec

_GUMMEL = "a forward Gummel plot"
_LOW = "a forward Gummel plot down to low currents"
_REVERSE = "a reverse Gummel plot, or output curves into saturation"
_HIGH = "Gummel plots and output curves up to high currents"
_FT = "fT against current, past its peak, at several collector voltages"
_HOT = "Gummel plots at two more temperatures"
_NOISE = "low-frequency noise"


def _positive(name: str, unit: str, text: str, start: float, most: float, settle: str, *aliases: str) -> ParameterSpec:
    return ParameterSpec(name, unit, text, start, (0, most), log=True, tolerance=0.5, settle=settle, aliases=aliases)


def _ideality(name: str, text: str, settle: str) -> ParameterSpec:
    return ParameterSpec(name, "", text, 1, (0.5, 4), (0.9, 2), tolerance=0.05, settle=settle, typical=(0.95, 1.2))


def _leak_ideality(name: str, of: str, start: float, settle: str, alias: str) -> ParameterSpec:
    text = f"Ideality of {of}"
    return ParameterSpec(name, "", text, start, (0.8, 20), (1, 10), settle=settle, typical=(1.2, 3), aliases=(alias,))


def _junction(j: str, name: str, *aliases: str) -> tuple[ParameterSpec, ...]:
    settle = f"the {name} capacitance from reverse into forward bias"
    return (
        _positive(f"CJ{j}", "F", f"Zero-bias {name} capacitance", 1e-14, 1e-5, settle, *aliases),
        ParameterSpec(
            f"VJ{j}", "V", f"Its built-in voltage, {name}", 0.75, (0.2, 3), settle=settle, aliases=(f"P{j}",)
        ),
        ParameterSpec(
            f"MJ{j}", "", f"Its grading, {name}", 0.33, (0, 0.95), scale=0.1, settle=settle, aliases=(f"M{j}",)
        ),
    )


# fmt: off
PARAMETERS = (
    ParameterSpec("IS", "A", "Transport saturation current", 1e-16, (1e-80, 1e-2), log=True, tolerance=0.5,
                  settle=_GUMMEL),
    _ideality("NF", "Forward ideality", _GUMMEL),
    ParameterSpec("BF", "", "Ideal forward current gain", 100, (1e-4, 1e6), log=True, settle=_GUMMEL),
    _positive("ISE", "A", "Saturation current of the base-emitter leakage", 1e-18, 1e-2, _LOW),
    _leak_ideality("NE", "ISE", 1.5, _LOW, "NLE"),
    _ideality("NR", "Reverse ideality", _REVERSE),
    ParameterSpec("BR", "", "Ideal reverse current gain", 1, (1e-6, 1e6), log=True, settle=_REVERSE),
    _positive("ISC", "A", "Saturation current of the base-collector leakage", 1e-18, 1e-2, "a reverse Gummel plot"),
    _leak_ideality("NC", "ISC", 2, "a reverse Gummel plot", "NLC"),
    _positive("VAF", "V", "Forward Early voltage; 0 for none", 100, 1e5, "output curves at low currents", "VA"),
    _positive("VAR", "V", "Reverse Early voltage; 0 for none", 50, 1e5, "reverse output curves", "VB"),
    _positive("IKF", "A", "Forward knee current; 0 for none", 0.1, 1e4, _HIGH, "IK"),
    _positive("IKR", "A", "Reverse knee current; 0 for none", 0.1, 1e4, "a reverse Gummel plot up to high currents"),
    ParameterSpec("NKF", "", "Exponent of the high-current roll-off", 0.5, (0.05, 1), settle=_HIGH, aliases=("NK",)),
    _positive("RE", "Ω", "Emitter resistance", 1, 1e7, _HIGH),
    _positive("RB", "Ω", "Base resistance at low current", 10, 1e7, _HIGH),
    _positive("RBM", "Ω", "Base resistance at high current; RB if not given", 10, 1e7, _HIGH),
    _positive("IRB", "A", "Base current that takes RB halfway to RBM; at 0 the base charge does", 1e-4, 1e4, _HIGH),
    _positive("RC", "Ω", "Collector resistance", 1, 1e7, "output curves into saturation"),
    *_junction("E", "base-emitter"),
    *_junction("C", "base-collector"),
    *_junction("S", "collector-substrate", "CCS", "CSUB"),
    ParameterSpec("XCJC", "", "Share of CJC at the inner base", 1, (0, 1), scale=0.3, settle="fmax against current"),
    ParameterSpec("FC", "", "Share of the built-in voltage above which a capacitance is linear", 0.5, (0, 0.95),
                  scale=0.3, settle="the base-emitter capacitance far into forward bias"),
    _positive("TF", "s", "Forward transit time", 1e-11, 1e-3, _FT),
    _positive("XTF", "", "Rise of TF at high currents", 1, 1e6, _FT),
    _positive("ITF", "A", "Current of that rise", 1e-2, 1e4, _FT),
    _positive("VTF", "V", "Its change with the collector voltage; 0 for none", 5, 1e4, _FT),
    ParameterSpec("PTF", "°", "Excess phase at 1/(2π TF)", 0, (0, 180), scale=10,
                  settle="the phase of the transconductance"),
    _positive("TR", "s", "Reverse transit time", 1e-10, 1e-2, "fT in saturation"),
    ParameterSpec("EG", "eV", "Activation energy of IS", 1.11, (0.1, 4), (0.5, 3.6), tolerance=0.1, settle=_HOT),
    ParameterSpec("XTI", "", "Temperature exponent of IS", 3, (-10, 20), scale=1, settle=_HOT),
    ParameterSpec("XTB", "", "Temperature exponent of BF and BR", 0, (-10, 10), scale=0.5, settle=_HOT),
    ParameterSpec("KF", "", "Flicker-noise factor", 0, (0, 1), scale=1e-12, settle=_NOISE),
    ParameterSpec("AF", "", "Its exponent of current", 1, (0.1, 4), settle=_NOISE),
)
# fmt: on
