"""The parameters of a VBIC 1.2 card. The default of one that a step frees is where its fit starts."""

from __future__ import annotations

from workbench.extraction.core.method import ParameterSpec

_GUMMEL = "a forward Gummel plot"
_LOW = "a forward Gummel plot down to low currents"
_REVERSE = "a reverse Gummel plot, or output curves into saturation"
_SUBSTRATE = "a reverse Gummel plot with the substrate current"
_HIGH = "Gummel plots and output curves up to high currents"
_QUASI = "output curves at high currents, through quasi-saturation"
_OUTPUT = "output curves at several base voltages"
_BREAKDOWN = "the base current on output curves that approach breakdown"
_FT = "fT against current, past its peak, at several collector voltages"
_HOT = "Gummel plots and output curves at two more temperatures"
_ZENER = "the emitter junction in reverse, up to its breakdown"
_NOISE = "low-frequency noise"


def _current(name: str, text: str, default: float, settle: str) -> ParameterSpec:
    """A saturation current. Wide-gap junctions reach far below those of silicon."""
    return ParameterSpec(name, "A", text, default, (0, 1e-2), (0, 1e-4), log=True, tolerance=0.5, settle=settle)


def _ideality(name: str, text: str, settle: str) -> ParameterSpec:
    """Diffusion gives 1, and recombination in the depletion layer 2. An error of a few kelvin gives a little less."""
    return ParameterSpec(name, "", text, 1, (0.5, 4), (0.9, 2), tolerance=0.05, settle=settle, typical=(0.95, 1.2))


def _leak_ideality(name: str, text: str, settle: str) -> ParameterSpec:
    """Tunnelling through traps goes well beyond 2."""
    return ParameterSpec(name, "", text, 2, (0.8, 20), (1, 10), settle=settle, typical=(1.2, 3))


def _resistance(name: str, text: str, settle: str) -> ParameterSpec:
    return ParameterSpec(name, "Ω", text, 1, (0, 1e7), (0, 1e6), log=True, settle=settle)


def _knee(name: str, text: str, settle: str) -> ParameterSpec:
    return ParameterSpec(name, "A", f"{text}; 0 for none", 1e-2, (0, 1e4), log=True, settle=settle)


def _capacitance(name: str, text: str, settle: str) -> ParameterSpec:
    return ParameterSpec(name, "F", text, 1e-14, (0, 1e-5), log=True, settle=settle)


def _junction(letter: str, junction: str) -> tuple[ParameterSpec, ...]:
    settle = f"the {junction} capacitance from reverse into forward bias"
    return (
        ParameterSpec(f"P{letter}", "V", f"Built-in potential, {junction}", 0.75, (0.05, 5), (0.2, 2), settle=settle),
        ParameterSpec(f"M{letter}", "", f"Grading, {junction}", 0.33, (0.005, 0.99), (0.01, 0.95), settle=settle),
        _unfitted(f"AJ{letter}", "V", f"Smoothing, {junction}; above 0 for the single-piece charge", -0.5, -10, 10),
    )


def _unfitted(
    name: str, unit: str, text: str, default: float, low: float = 0, high: float = 1e6, settle: str = "", *aliases: str
) -> ParameterSpec:
    """One that starts from VBIC's own default, on a linear scale."""
    scale = {"F": 1e-15, "s": 1e-12, "1/K": 1e-4, "1/K²": 1e-6, "J/K": 1e-9, "eV": 0.05}.get(
        unit, 0.3 if not default else 0
    )
    return ParameterSpec(name, unit, text, default, (low, high), scale=scale, settle=settle, aliases=aliases)


def _energy(name: str, current: str) -> ParameterSpec:
    """From below germanium's band gap to above gallium nitride's; traps halve it."""
    text = f"Activation energy of {current}"
    return ParameterSpec(name, "eV", text, 1.12, (0, 6), (0.3, 3.6), tolerance=0.1, settle=_HOT, typical=(0.8, 1.4))


def _exponent(name: str, of: str, default: float = 0, *aliases: str) -> ParameterSpec:
    text = f"Temperature exponent of {of}"
    return ParameterSpec(name, "", text, default, (-20, 20), (-10, 10), scale=1, settle=_HOT, aliases=aliases)


_CBE, _CBC, _CCS = (f"the {name} capacitance against bias" for name in ("base-emitter", "base-collector", "substrate"))

# fmt: off
PARAMETERS = (
    _current("IS", "Transport saturation current", 1e-16, _GUMMEL),
    _ideality("NF", "Forward ideality", _GUMMEL),
    _ideality("NR", "Reverse ideality", _REVERSE),
    ParameterSpec("ISRR", "", "Reverse over forward saturation current", 1, (1e-4, 1e4), log=True, settle=_REVERSE,
                  aliases=("ISSR",)),
    ParameterSpec("VEF", "V", "Forward Early voltage; 0 for none", 100, (0, 1e5), log=True, settle=_OUTPUT),
    ParameterSpec("VER", "V", "Reverse Early voltage; 0 for none", 20, (0, 1e5), log=True,
                  settle="reverse output curves"),
    _knee("IKF", "Forward knee current", _HIGH),
    _knee("IKR", "Reverse knee current", "a reverse Gummel plot up to high currents"),
    ParameterSpec("NKF", "", "Exponent of the high-current roll-off", 0.5, (0.01, 2), (0.05, 1.5), settle=_HIGH),
    _unfitted("QBM", "", "Base charge: 0 for VBIC's form, 1 for Gummel-Poon's", 0, 0, 1),
    _current("IBEI", "Ideal base-emitter current", 1e-18, _GUMMEL),
    _ideality("NEI", "Ideality of IBEI", _GUMMEL),
    _current("IBEN", "Non-ideal base-emitter current", 1e-16, _LOW),
    _leak_ideality("NEN", "Ideality of IBEN", _LOW),
    _unfitted("WBE", "", "Share of the base-emitter junction that lies behind RBI", 1, 0, 1, _HIGH),
    _current("IBCI", "Ideal base-collector current", 1e-16, _REVERSE),
    _ideality("NCI", "Ideality of IBCI and IBEIP", _REVERSE),
    _current("IBCN", "Non-ideal base-collector current", 1e-15, _REVERSE),
    _leak_ideality("NCN", "Ideality of IBCN and IBENP", _REVERSE),
    ParameterSpec("AVC1", "1/V", "Avalanche factor; 0 for none", 1, (0, 1e5), log=True, settle=_BREAKDOWN),
    ParameterSpec("AVC2", "", "Avalanche exponent", 15, (0, 1e4), log=True, settle=_BREAKDOWN),
    _unfitted("VBBE", "V", "Base-emitter breakdown voltage; 0 for none", 0, -1e3, 1e3, _ZENER),
    _unfitted("NBBE", "", "Ideality of the breakdown current", 1, 0.1, 1e3, _ZENER),
    ParameterSpec("IBBE", "A", "Current at VBBE", 1e-6, (0, 1), log=True, settle=_ZENER, aliases=("IBEE",)),

    _resistance("RE", "Emitter resistance", _HIGH),
    _resistance("RBX", "Outer base resistance", f"{_HIGH}, in both directions"),
    _resistance("RBI", "Inner base resistance, which falls with the base charge", f"{_HIGH}, in both directions"),
    _resistance("RCX", "Outer collector resistance", _QUASI),
    _resistance("RCI", "Resistance of the epitaxial layer", _QUASI),
    ParameterSpec("GAMM", "", "Doping factor of the epitaxial layer", 1e-12, (0, 1e-3), log=True, settle=_QUASI,
                  tolerance=0.5, aliases=("GAMMA",)),
    ParameterSpec("VO", "V", "Voltage of velocity saturation in that layer; 0 for none", 2, (0, 1e4), log=True,
                  settle=_QUASI, aliases=("V0",)),
    ParameterSpec("HRCF", "", "High-current factor of that layer", 2, (0, 1e6), log=True, settle=_QUASI),
    _resistance("RS", "Substrate resistance", _SUBSTRATE),
    _resistance("RBP", "Base resistance of the parasitic transistor", _SUBSTRATE),
    ParameterSpec("RTH", "K/W", "Thermal resistance; 0 for no self-heating", 100, (0, 1e7), (0, 1e6), log=True,
                  settle=f"{_OUTPUT}, up to a high power"),
    _unfitted("CTH", "J/K", "Thermal capacitance", 0, 0, 1e3, "the output conductance against frequency"),

    _current("ISP", "Saturation current of the parasitic transistor", 1e-18, _SUBSTRATE),
    _ideality("NFP", "Ideality of ISP", _SUBSTRATE),
    _unfitted("WSP", "", "Share of ISP that the outer junction controls", 1, 0, 1, _SUBSTRATE),
    _knee("IKP", "Knee current of the parasitic transistor", _SUBSTRATE),
    _current("IBEIP", "Ideal current of the outer base-collector junction", 1e-18, _REVERSE),
    _current("IBENP", "Its non-ideal current", 1e-16, _REVERSE),
    _current("IBCIP", "Ideal current of the substrate junction", 1e-16, "the substrate diode"),
    _ideality("NCIP", "Ideality of IBCIP", "the substrate diode"),
    _current("IBCNP", "Non-ideal current of the substrate junction", 1e-15, "the substrate diode"),
    _leak_ideality("NCNP", "Ideality of IBCNP", "the substrate diode"),

    _capacitance("CJE", "Base-emitter capacitance at zero bias", _CBE),
    *_junction("E", "base-emitter"),
    _unfitted("CBEO", "F", "Fixed base-emitter capacitance", 0, 0, 1e-5, _CBE, "CBE0"),
    _capacitance("CJC", "Inner base-collector capacitance at zero bias", _CBC),
    _capacitance("CJEP", "Outer base-collector capacitance at zero bias", _CBC),
    *_junction("C", "base-collector"),
    _unfitted("CBCO", "F", "Fixed base-collector capacitance", 0, 0, 1e-5, _CBC, "CBC0"),
    _unfitted("VRT", "V", "Reach-through voltage of the collector; 0 for none", 0, 0, 1e4, _CBC),
    _unfitted("ART", "V", "Smoothing of reach-through", 0.1, 1e-6, 100, _CBC),
    _capacitance("CJCP", "Substrate capacitance at zero bias", _CCS),
    *_junction("S", "substrate"),
    _unfitted("CCSO", "F", "Fixed substrate capacitance", 0, 0, 1e-5, _CCS, "CCS0"),
    _unfitted("FC", "", "Share of the built-in potential at which the capacitances are limited", 0.9, 0, 0.999, _FT),

    ParameterSpec("TF", "s", "Forward transit time", 1e-11, (0, 1e-3), (1e-14, 1e-4), log=True, settle=_FT),
    _unfitted("QTF", "", "Change of TF with the base width", 0, 0, 1e3, _FT),
    ParameterSpec("XTF", "", "Rise of TF at high currents", 1, (0, 1e6), log=True, settle=_FT),
    ParameterSpec("ITF", "A", "Current of that rise", 1e-2, (0, 1e4), log=True, settle=_FT),
    ParameterSpec("VTF", "V", "Its change with the collector voltage; 0 for none", 5, (0, 1e4), log=True, settle=_FT),
    ParameterSpec("QCO", "C", "Charge of the epitaxial layer", 1e-15, (0, 1e-5), log=True, settle=_FT,
                  aliases=("QC0",)),
    ParameterSpec("TR", "s", "Reverse transit time", 1e-10, (0, 1e-2), log=True, settle="fT in saturation"),
    _unfitted("TD", "s", "Excess-phase delay", 0, 0, 1e-3, "the phase of the transconductance"),

    _energy("EA", "IS"),
    _energy("EAIE", "IBEI"),
    _energy("EAIC", "IBCI and IBEIP"),
    _energy("EAIS", "IBCIP"),
    _energy("EANE", "IBEN"),
    _energy("EANC", "IBCN and IBENP"),
    _energy("EANS", "IBCNP"),
    _energy("EAP", "ISP"),
    _unfitted("DEAR", "eV", "Activation energy of ISRR", 0, -2, 2, _HOT),
    _exponent("XIS", "IS and ISP", 3),
    _exponent("XII", "the ideal base currents", 3),
    _exponent("XIN", "the non-ideal base currents", 3),
    _exponent("XISR", "ISRR"),
    _exponent("XIKF", "IKF"),
    _exponent("XRE", "RE"),
    _exponent("XRBX", "RBX"),
    _exponent("XRBI", "RBI"),
    _exponent("XRCX", "RCX"),
    _exponent("XRCI", "RCI"),
    _exponent("XRBP", "RBP"),
    _exponent("XRS", "RS"),
    _exponent("XVO", "VO", 0, "XV0"),
    _unfitted("TNF", "1/K", "Temperature coefficient of NF and NR", 0, -0.01, 0.01, _HOT),
    _unfitted("TAVC", "1/K", "Temperature coefficient of AVC2", 0, -0.02, 0.02, _HOT),
    _unfitted("TVBBE1", "1/K", "Temperature coefficient of VBBE", 0, -0.1, 0.1, _HOT),
    _unfitted("TVBBE2", "1/K²", "Its second-order coefficient", 0, -0.01, 0.01, _HOT),
    _unfitted("TNBBE", "1/K", "Temperature coefficient of NBBE", 0, -0.1, 0.1, _HOT),

    ParameterSpec("KFN", "", "Flicker-noise factor", 0, (0, 1), scale=1e-12, settle=_NOISE),
    _unfitted("AFN", "", "Its exponent of current", 1, 0.1, 10, _NOISE),
    _unfitted("BFN", "", "Its exponent of frequency", 1, 0.1, 10, _NOISE),
)
# fmt: on
