"""A made-up HICUM/L2 transistor: a plain core, and each further effect as the parameters that switch it on."""

import numpy as np

# fmt: off
CORE = {
    "TNOM": 27.0, "C10": 3e-30, "QP0": 4e-14, "HJEI": 0.8, "HJCI": 0.15, "IBEIS": 2e-19, "MBEI": 1.01,
    "IREIS": 2e-15, "MREI": 1.9, "IBCIS": 2e-18, "MBCI": 1.05, "RE": 3.0, "RBX": 9.0, "RBI0": 22.0, "RCX": 6.0,
    "CJEI0": 1.2e-14, "VDEI": 0.88, "ZEI": 0.24, "AJEI": 2.0, "CJCI0": 3e-15, "VDCI": 0.72, "ZCI": 0.3,
    "T0": 8e-13, "RCI0": 14.0, "VLIM": 0.6, "VCES": 0.08, "VPT": 4.0,
}
FEATURES = {
    "weights": {"AHJEI": 2.5, "RHJEI": 1.7, "HF0": 3.0, "MCF": 1.01, "DVGBE": -0.03, "ZETAHJEI": -0.5, "ZETAVGBE": 0.8},
    "perimeter": {
        "CJEP0": 3e-15, "VDEP": 0.95, "ZEP": 0.3, "AJEP": 2.2, "IBEPS": 4e-20, "MBEP": 1.02, "IREPS": 1e-15,
        "CBEPAR": 4e-15, "FBEPAR": 0.7,
    },
    "outer-collector": {"CJCX0": 5e-15, "VDCX": 0.68, "ZCX": 0.35, "CBCPAR": 2e-15, "FBCPAR": 0.55, "IBCXS": 8e-18},
    "punch-through": {"VPTCI": 2.2, "VPTCX": 3.0},
    "transit": {"DT0H": 1e-13, "TBVL": 6e-14, "TR": 2e-11, "ALT0": 1.5e-3, "KT0": 4e-6},
    "high-current": {
        "TEF0": 2e-13, "GTFE": 2.0, "THCS": 1.5e-11, "AHC": 0.08, "FTHC": 0.5, "HFE": 5.0, "HFC": 8.0, "DELCK": 1.7,
        "TBHREC": 3e-10, "ZETACI": 0.8, "ALVS": 1e-3, "ALCES": 4e-4, "VGE": 1.12, "VGC": 1.19, "VGB": 1.06,
    },
    "barrier": {"THCS": 1.5e-11, "FTHC": 0.5, "VCBAR": 0.02, "ICBAR": 0.02, "ACBAR": 0.05},
    "spreading": {"ICH": 0.3},
    "crowding": {"FGEO": 0.75, "FDQR0": 0.2, "FQI": 0.8},
    "lateral-delay": {"FCRBI": 0.2},
    "avalanche": {"FAVL": 4.0, "QAVL": 3e-14, "ALFAV": -1e-3, "ALQAV": 1e-3},
    "strong-avalanche": {"FAVL": 4.0, "QAVL": 3e-14, "KAVL": 0.7, "ALKAV": 1e-3},
    "tunnelling": {"IBETS": 2e-2, "ABET": 25.0, "CJEP0": 3e-15, "ZEP": 0.3},
    "substrate": {
        "CJS0": 5e-15, "VDS": 0.62, "ZS": 0.3, "RSU": 400.0, "CSU": 3e-15, "ISCS": 3e-17, "MSC": 1.03, "ITSS": 4e-18,
        "MSF": 1.02, "TSF": 5e-11, "CSCP0": 1e-15, "ZSP": 0.25,
    },
    "delays": {"FLNQS": 1.0, "ALIT": 0.5, "ALQF": 0.2},
    "resistor-drift": {"ZETARE": -0.6, "ZETARBX": 0.3, "ZETARBI": 0.7, "ZETARCX": 0.4},
    "self-heating": {"FLSH": 1.0, "RTH": 900.0, "ZETARTH": 0.5, "ALRTH": 1e-3},
    "all-heat": {"FLSH": 2.0, "RTH": 900.0},
}
VBE, VCE = np.array([
    (0.6, 0.6), (0.7, 1.0), (0.8, 1.0), (0.9, 1.2), (1.0, 1.2), (0.75, 2.6), (0.85, 2.0),  # forward
    (0.95, 0.5), (0.9, 0.3), (0.9, 0.05),  # saturated
    (0.0, -0.7), (-0.5, -1.3), (-1.5, 0.0), (0.0, 2.0),  # reverse, and off
]).T
# fmt: on


def card_with(*features):
    return CORE | {name: value for feature in features for name, value in FEATURES[feature].items()}
